"""The log: it listens to a calculation, keeps its clock, and knows where the lines go."""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ase_clusteres._errors import ClusterESWarning
from ase_clusteres._output import problems, report
from ase_clusteres._output.atomic import is_full_disk
from ase_clusteres._output.changes import Changes
from ase_clusteres.solver.events import Event, Planned, Timed
from ase_clusteres.solver.system import System


class Log:
    """Lines for standard output, an open file, or a path, which is open only while writing.

    A target that is wrong from the start is an error. Later failures cost only a warning.
    """

    def __init__(self) -> None:
        self._target: Any = None
        self._started: set[Path] = set()
        self._said: set[str] = set()
        self._changes = Changes()
        self._failing = False
        self._begun = time.perf_counter()
        self.times: defaultdict[str, float] = defaultdict(float)

    def begin(self, txt: Any, directory: str) -> None:
        """Start a calculation's log. A file is emptied the first time, and added to afterwards."""
        target = _target(txt, directory)
        if target != self._target or target is None:
            self._open(target)
            self._target, self._changes, self._failing = target, Changes(), False
        self._begun = time.perf_counter()
        self.times.clear()

    def _open(self, target: Any) -> None:
        try:
            if isinstance(target, Path) and target not in self._started:
                target.write_text("")
            elif hasattr(target, "write"):
                target.write("")
        except OSError as error:
            if not is_full_disk(error):
                raise
        if isinstance(target, Path):
            self._started.add(target)

    def still_goes_to(self, txt: Any, directory: str) -> bool:
        """Whether ``txt`` is the last calculation's target, and the user has not closed it."""
        return _target(txt, directory) == self._target and not getattr(txt, "closed", False)

    def introduce(self, system: System, remarks: Iterable[str | Warning]) -> None:
        """Say what is to be computed."""
        if self.active:
            self._changes = self._changes.followed_by(system)
            self.write(self._changes.heading())
        for remark in remarks:
            if isinstance(remark, Warning):
                self.warn(str(remark))
            else:
                self.note(remark)

    def listen(self, event: Event) -> None:
        """Write what there is to say of an event of the solver."""
        if isinstance(event, Timed):
            self.times[event.task] += event.seconds
        else:
            self.write(self._changes.event_lines(event, self.elapsed))
        if isinstance(event, Planned):
            for doubt in problems.smearing_doubts(event.plan):
                self.warn(doubt)

    def end(self) -> None:
        """Say where the time went."""
        self.write(report.time_lines(self.times, self.elapsed))

    @property
    def active(self) -> bool:
        return self._target is not None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._begun

    def write(self, lines: Iterable[str]) -> None:
        """Write and flush. A generator of lines is not even run when there is no log."""
        if not self.active:
            return
        text = "".join(f"{_printable(line)}\n" for line in lines)
        if not text:
            return
        try:
            self._send(text)
        except (OSError, ValueError) as error:  # The second comes from a closed stream.
            # Every line is tried, since room may be made, but one warning is enough.
            warned, self._failing = self._failing, True
            if not warned:
                message = f"The log cannot be written, and the calculation goes on: {error}"
                warnings.warn(message, ClusterESWarning, stacklevel=2)

    def _send(self, text: str) -> None:
        if isinstance(self._target, Path):
            with self._target.open("a", encoding="utf-8") as file:
                file.write(text)
            return
        stream = sys.stdout if isinstance(self._target, str) else self._target
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(text.encode(encoding, "replace").decode(encoding))
        if hasattr(stream, "flush"):
            stream.flush()

    def note(self, remark: str) -> None:
        """Something that is worth saying once in a calculator's life."""
        if self.active and remark not in self._said:
            self._said.add(remark)
            self.write([f"Note: {remark}"])

    def warn(self, message: str) -> None:
        self.write([f"Warning: {message}"])
        warnings.warn(message, ClusterESWarning, stacklevel=2)


def _target(txt: Any, directory: str) -> Any:
    return Path(directory, txt) if isinstance(txt, str) and txt != "-" else txt


def _printable(line: str) -> str:
    """A file's name or a label cannot start a line of its own or drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
