"""Only the first rank writes a restart file, and hosts need not share a disk."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ase_clusteres.solver.parallel.communicator import Communicator

_PORTION = 1 << 24
"""The bytes that are sent at a time."""
_TAIL = 1 << 16
"""A zip file ends with its members' checksums, so these last bytes tell it from any other."""


@contextmanager
def on_every_rank(path: Path, world: Communicator) -> Iterator[Path]:
    """The first rank's file: ``path`` where a rank sees the same one, and else a temporary copy."""
    marks = world.collect(_mark(path)) if world.size > 1 else [None]
    if marks[0] is None or len(set(marks)) == 1:
        yield path
        return
    with ExitStack() as stack:
        lacking = marks[world.rank] != marks[0]
        if lacking:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
        with path.open("wb" if lacking else "rb") as file:
            while portion := world.broadcast(None if world.rank else file.read(_PORTION)):
                if lacking:
                    file.write(portion)
        yield path


def _mark(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL, 0))
            return hashlib.sha256(file.read()).digest()
    except OSError:
        return None
