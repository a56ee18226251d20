"""The user's cache folder. It only saves time, so nothing that goes wrong with it is an error.

Each file starts with the checksum of the rest, and is replaced whole. So it may be missing, damaged
or read-only, and any number of processes may share it.
"""

import hashlib
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

_LARGEST_FILE = 10**7
"""In bytes. A potential has about a hundredth of this."""


def load(name: str, private: bool = False) -> bytes | None:
    """What was stored under ``name``, if it is still whole.

    A ``private`` file, such as machine code, is taken only if no other user can have written it.
    """
    with suppress(OSError, RuntimeError):
        path = _folder() / name
        if path.is_file() and path.stat().st_size < _LARGEST_FILE:
            with path.open("rb") as file:
                trusted = not private or _is_private(os.fstat(file.fileno()))
                checksum, _, content = file.read().partition(b"\n")
            if trusted and checksum == _checksum(name, content):
                return content
    return None


def store(name: str, content: bytes) -> None:
    with suppress(OSError, RuntimeError):
        _folder().mkdir(parents=True, exist_ok=True)
        temporary = _folder() / f".{secrets.token_hex(8)}"
        try:
            temporary.touch(0o644)
            temporary.write_bytes(_checksum(name, content) + b"\n" + content)
            temporary.replace(_folder() / name)
        finally:
            temporary.unlink(missing_ok=True)


def _folder() -> Path:
    """Raises ``RuntimeError`` for a user with no home."""
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (root if root.is_absolute() else Path.home() / ".cache") / "ase-clusteres"


def _is_private(status: os.stat_result) -> bool:
    """Windows has no such owners and modes, and keeps each user's home to that user."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()
