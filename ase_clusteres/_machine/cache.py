"""The user's cache folder. It only saves time, so nothing that goes wrong with it is an error.

Each file starts with the checksum of the rest, and is replaced whole. So it may be missing, damaged
or read-only, and any number of processes may share it.
"""

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

_LARGEST_FILE = 10**7
"""In bytes. A potential has about a hundredth of this."""


def load(name: str) -> bytes | None:
    """What was stored under ``name``, if it is still whole."""
    with suppress(OSError, RuntimeError):
        path = _folder() / name
        if path.is_file() and path.stat().st_size < _LARGEST_FILE:
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum == _checksum(name, content):
                return content
    return None


def store(name: str, content: bytes) -> None:
    with suppress(OSError, RuntimeError):
        _folder().mkdir(parents=True, exist_ok=True)
        temporary = _folder() / f".{secrets.token_hex(8)}"
        try:
            temporary.write_bytes(_checksum(name, content) + b"\n" + content)
            temporary.replace(_folder() / name)
        finally:
            temporary.unlink(missing_ok=True)


def _folder() -> Path:
    """Raises ``RuntimeError`` for a user with no home."""
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (root if root.is_absolute() else Path.home() / ".cache") / "ase-clusteres"


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()
