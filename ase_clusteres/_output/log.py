"""The log: it listens to a calculation, keeps its clock, and knows where the lines go."""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ase_clusteres._errors import ClusterESWarning
from ase_clusteres._output import report
from ase_clusteres.solver.events import Event, Timed
from ase_clusteres.solver.system import System


class Log:
    """Lines for standard output, an open file, or a path, which is open only while writing."""

    def __init__(self) -> None:
        self._target: Any = None
        self._started: set[Path] = set()
        self._said: set[str] = set()
        self._begun = time.perf_counter()
        self.times: defaultdict[str, float] = defaultdict(float)

    def begin(self, txt: Any, directory: str) -> None:
        """Start a calculation's log. A file is emptied the first time, and added to afterwards."""
        self._target = Path(directory, txt) if isinstance(txt, str) and txt != "-" else txt
        if isinstance(self._target, Path) and self._target not in self._started:
            self._target.write_text("")
            self._started.add(self._target)
        self._begun = time.perf_counter()
        self.times.clear()

    def introduce(self, system: System, remarks: Iterable[str | Warning]) -> None:
        """Say what is to be computed."""
        self.write(report.system_lines(system))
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
            self.write(report.event_lines(event, self.elapsed))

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


def _printable(line: str) -> str:
    """A file's name or a label cannot start a line of its own or drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
