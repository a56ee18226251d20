"""Where the log goes, and its clock."""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ase_clusteres._errors import ClusterESWarning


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

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.times[name] += time.perf_counter() - start


def _printable(line: str) -> str:
    """A file's name or a label cannot start a line of its own or drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
