"""Text files as people save them: any common encoding or line ending, gzipped or not."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

SIZE_LIMIT = 32 * 2**20
"""The most bytes in a file, before or after gzip; norm-conserving files have under one million."""

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")


class TextError(ValueError):
    """A file is too large, or is not text."""


def read_text(path: Path, limit: int = SIZE_LIMIT) -> str:
    """The content of a file, passed through ``decode``."""
    return decode(read_bytes(path, limit), limit)


def read_bytes(path: Path, limit: int = SIZE_LIMIT) -> bytes:
    """The bytes of a regular file of at most ``limit`` bytes."""
    size = path.stat().st_size
    if not path.is_file():
        raise TextError("This is not a regular file.")
    _check_size(size, limit)
    return path.read_bytes()


def decode(data: bytes, limit: int = SIZE_LIMIT) -> str:
    """Text with Unix line endings, plain spaces and minus signs, and no byte-order mark."""
    if data.startswith(b"\x1f\x8b"):
        data = _inflate(data, limit)
    text = _characters(data)
    if "\0" in text:
        raise TextError("The file is binary, not text. If it is an archive, unpack it first.")
    if not text.isascii():
        text = _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text)).replace("\u2212", "-")
    # DOS editors end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def printable(text: str, width: int = 200) -> str:
    """Text from outside, made fit for one line of a message or a log."""
    clipped = text if len(text) <= width else text[: width - 3] + "..."
    return "".join(character if character.isprintable() else "?" for character in clipped)


def _characters(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero that accompanies each ASCII character.
    for encoding, high, low in [("utf-16-le", 1, 0), ("utf-16-be", 0, 1)]:
        if 2 * data[high:512:2].count(0) > len(data[high:512:2]) and 0 not in data[low:512:2]:
            return data.decode(encoding, errors="replace")
    # Byte by byte, because one file can hold both UTF-8 and Latin-1.
    text = data.decode("utf-8", errors="surrogateescape")
    return text if text.isascii() else _STRAY_BYTE.sub(lambda m: chr(ord(m[0]) - 0xDC00), text)


def _inflate(data: bytes, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            content = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise TextError("The gzip data is truncated or damaged. Fetch the file again.") from error
    _check_size(len(content), limit)
    return content


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise TextError(
            f"The file holds more than the limit of {limit / 2**20:g} MiB. "
            "Check that it is the one you meant."
        )
