"""The container: a zip of ``header.json`` and the ``.npy`` arrays that the header refers to."""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np
from ase.calculators.calculator import CalculatorError, ReadError
from numpy.lib import format as npy
from numpy.typing import NDArray

from ase_clusteres import __version__

FORMAT, VERSION = "ase-clusteres", 3
PLAIN_KINDS = "biufcSU"
"""The kinds of array that are stored: never Python objects."""

Record = dict[str, Any]

_HEADER = "header.json"
_GREATEST_DEFLATION = 1032
_SIGNS_OF_DAMAGE = (
    *(BadZipFile, zlib.error, struct.error, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError),
)


class Writer:
    """Adds arrays to an archive. With no file it only runs through them, as most ranks must.

    It does the same after a ``failure`` to write, so that the ranks stay in step.
    """

    def __init__(self, archive: ZipFile | None) -> None:
        self._zip = archive
        self.failure: OSError | None = None

    def store(self, name: str, tree: Any) -> Any:
        """``tree``, with a reference in place of each array in it."""
        if isinstance(tree, np.ndarray):
            return self.stream(name, tree.shape, tree.dtype, [tree], ZIP_DEFLATED)
        if isinstance(tree, dict):
            return {key: self.store(f"{name}/{key}", part) for key, part in tree.items()}
        if isinstance(tree, list | tuple):
            return [self.store(f"{name}/{i}", part) for i, part in enumerate(tree)]
        return tree

    def stream(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        parts: Iterable[NDArray],
        compression: int = ZIP_STORED,
    ) -> Record:
        """Store an array that comes a few rows at a time, and return the reference to it."""
        name, dtype = f"{name}.npy", dtype.newbyteorder("<")
        remaining = iter(parts)
        if self._zip and not self.failure:
            entry = _entry(name, compression, math.prod(shape) * dtype.itemsize)
            layout = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            try:
                with self._zip.open(entry, "w") as member:
                    npy.write_array_header_1_0(member, layout)
                    for part in remaining:
                        member.write(part.astype(dtype, copy=False).tobytes())
            except OSError as error:
                self.failure = error
        for _ in remaining:
            pass
        return {"npy": name, "dtype": dtype.str, "shape": list(shape)}


@contextmanager
def writing(file: Path | IO[bytes] | None, header: Record) -> Iterator[Writer]:
    """An archive that ends with ``header``, as the block leaves it."""
    if file is None:
        yield Writer(None)
        return
    with ZipFile(file, "w") as archive:
        yield (writer := Writer(archive))
        if writer.failure:
            raise writer.failure
        stamp = {"format": FORMAT, "version": VERSION, "release": __version__}
        text = json.dumps(stamp | header, indent=1, default=plain)
        archive.writestr(_entry(_HEADER, ZIP_DEFLATED, len(text)), text)


def plain(value: Any) -> Any:
    """NumPy's arrays and scalars as Python's, for JSON."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not plain data")


def _entry(name: str, compression: int, size: int) -> ZipInfo:
    entry = ZipInfo(name)
    # The size tells zipfile whether the member needs ZIP64.
    entry.compress_type, entry.file_size, entry.external_attr = compression, size, 0o644 << 16
    return entry


class Archive:
    """A restart file that is open for reading. No array is allocated that the file cannot fill."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file = file
        file.seek(0)
        start, size = file.read(2), file.seek(0, os.SEEK_END)
        foreign = ReadError(f"{name} is not a ClusterES restart file. Write one with calc.write().")
        if not b"PK".startswith(start):
            raise foreign
        require(size, "it is empty")
        try:
            self._zip = ZipFile(file)
        except BadZipFile:
            raise ValueError("its table of contents is missing") from None
        for entry in self._zip.infolist():
            limit = min(entry.compress_size, size) * _GREATEST_DEFLATION
            require(entry.file_size <= limit, "a part claims more data than the file holds")
        header = json.loads(self._zip.read(_HEADER)) if _HEADER in self._zip.namelist() else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        if header["version"] > VERSION:
            raise ReadError(
                f"{name} has format version {header['version']}, from a newer ase-clusteres; "
                f"this one, {__version__}, reads up to version {VERSION}. Upgrade it."
            )
        self.header: Record = header

    def load(self, tree: Any) -> Any:
        """``tree``, with the array in place of each reference in it."""
        if isinstance(tree, dict) and isinstance(tree.get("npy"), str):
            return self.array(tree)
        if isinstance(tree, dict):
            return {key: self.load(part) for key, part in tree.items()}
        return [self.load(part) for part in tree] if isinstance(tree, list) else tree

    def array(self, reference: Record) -> NDArray:
        with self._zip.open(reference["npy"]) as member:
            shape, dtype = self._layout(member, reference)
            return (
                np.frombuffer(member.read(), dtype).reshape(shape).astype(dtype.newbyteorder("="))
            )

    def columns(self, reference: Record, own: slice) -> NDArray:
        """``array[:, own]`` of an uncompressed array. The rest is not read, so see ``verify``."""
        entry = self._zip.getinfo(reference["npy"])
        require(entry.compress_type == ZIP_STORED, "its orbitals have been compressed")
        with self._zip.open(entry) as member:
            (rows, width), dtype = self._layout(member, reference)
            start = member.tell()
        # A member's 30-byte header ends with the lengths of the two fields that follow it.
        self._file.seek(entry.header_offset + 26)
        start += entry.header_offset + 30 + sum(struct.unpack("<HH", self._file.read(4)))
        result = np.empty((rows, own.stop - own.start), dtype.newbyteorder("="))
        for index, row in enumerate(result):
            self._file.seek(start + (index * width + own.start) * dtype.itemsize)
            row[:] = np.frombuffer(self._file.read(row.nbytes), dtype)
        return result

    def verify(self) -> None:
        """Check every part against its checksum."""
        damaged = self._zip.testzip()
        require(damaged is None, f"{damaged!r} fails its checksum")

    def _layout(self, member: IO[bytes], reference: Record) -> tuple[tuple[int, ...], np.dtype]:
        """Read an array's own header, and check it against the reference and the member's size."""
        npy.read_magic(member)
        shape, transposed, dtype = npy.read_array_header_1_0(member)
        size = self._zip.getinfo(reference["npy"]).file_size - member.tell()
        require(
            [list(shape), dtype.str, transposed] == [reference["shape"], reference["dtype"], False]
            and dtype.kind in PLAIN_KINDS
            and math.prod(shape) * dtype.itemsize == size,
            f"{reference['npy']!r} is not the array that the header describes",
        )
        return shape, dtype


def require(condition: object, problem: str) -> None:
    """Within ``reading``, report the file as damaged unless ``condition`` holds."""
    if not condition:
        raise ValueError(problem)


@contextmanager
def reading(source: Path | IO[bytes]) -> Iterator[Archive]:
    """An open archive. Whatever in the block cannot make sense of it ends in a ``ReadError``."""
    name = repr(str(source if isinstance(source, Path) else getattr(source, "name", "<memory>")))
    with ExitStack() as stack:
        try:
            file = stack.enter_context(source.open("rb")) if isinstance(source, Path) else source
        except OSError as error:
            raise ReadError(f"Cannot read the restart file {name}: {error.strerror}.") from error
        try:
            yield Archive(file, name)
        except CalculatorError:
            raise
        except _SIGNS_OF_DAMAGE as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise ReadError(
                f"The restart file {name} is truncated or damaged: {problem.rstrip('.')}. "
                "Copy it again, or repeat the calculation."
            ) from error
