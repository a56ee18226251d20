"""Writing a file so that no reader ever sees a part of it."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_NAME_KEPT = 48
"""How many of the last characters of the target's name the temporary one repeats."""


def is_full_disk(error: OSError) -> bool:
    """Whether the path is sound, and only the room or the quota has run out."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def checked_target(path: str | os.PathLike[str]) -> Path:
    """The file that ``path`` leads to. It need not exist, but its folder must."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {os.fspath(path)!r}: there is no folder {str(target.parent)!r}. "
            "Create it first."
        )
    if target.exists() and not target.is_file():
        kind = IsADirectoryError if target.is_dir() else OSError
        raise kind(f"Cannot write {os.fspath(path)!r}: it is not a regular file. Name a file.")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty file beside ``path``, with its suffix, that takes its place if the block succeeds.

    After a failure the temporary file is gone and ``path`` is as it was.
    """
    target = checked_target(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}.{target.name[-_NAME_KEPT:]}")
    try:
        # Not tempfile, whose files only their owner may read.
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
