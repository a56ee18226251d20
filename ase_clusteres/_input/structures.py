"""Structure files as people save them."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms
from ase.calculators.calculator import ReadError
from ase.io.formats import UnknownFileTypeError, filetype, ioformats, parse_filename

from ase_clusteres._errors import InputError
from ase_clusteres.solver.pseudo.text import TextError, printable, read_text

_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+\.\d*|\.\d+)[dD](?=[-+]?\d+(?![\w.]))")
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ATOM = re.compile(rf"\s*\w+(?:\s+{NUMBER}){{3}}(?:\s|$)")


def read_structure(name: str) -> Atoms:
    """The last structure of a file in any of ASE's formats, or the one that ``name@n`` selects."""
    file, index = (name, None) if Path(name).exists() else parse_filename(name)
    path = Path(file)
    if not path.exists():
        raise InputError(f"There is no file {file!r}.")
    if not isinstance(index, int | None):
        raise InputError(f"{name!r} selects several structures: give one index, as in {file}@0.")
    try:
        return _read(path, index)
    except ReadError:
        raise
    except UnknownFileTypeError as error:
        raise InputError(
            f"Cannot tell the format of {file!r} ({error}). 'ase info --formats' lists them."
        ) from error
    except Exception as error:  # ASE's readers raise whatever their parsing runs into.
        problem = str(error).rstrip(".") or "it holds no such structure"
        raise InputError(f"Cannot read a structure from {file!r}: {problem}.") from error


def _read(path: Path, index: int | None) -> Any:
    text = _text(path)
    if text is None:
        return ase.io.read(path, index, do_not_split_by_at_sign=True)
    text = _FORTRAN_EXPONENT.sub(r"\1E", text).rstrip() + "\n"
    with tempfile.TemporaryDirectory() as folder:
        # The name is kept, since ASE tells many formats by it.
        clean = Path(folder, re.sub(r"(?i)(?<=.)\.gz$", "", path.name))
        clean.write_text(text, errors="replace")
        if filetype(str(clean)) in ("xyz", "extxyz"):
            clean.write_text("\n".join(_xyz_lines(text)) + "\n", errors="replace")
        return ase.io.read(clean, index, do_not_split_by_at_sign=True)


def _text(path: Path) -> str | None:
    """The decoded content, or None for a file that ASE must open itself."""
    if path.is_dir() or path.suffix in (".bz2", ".xz"):
        return None
    known = ioformats.get(filetype(str(path)))
    if known and known.isbinary and known.name != "cif":
        return None
    try:
        return read_text(path)
    except TextError:
        if path.suffix == ".gz":
            raise
        return None


def _xyz_lines(text: str) -> Iterator[str]:
    """The frames without blank lines, other than an empty comment."""
    rows = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()][::-1]
    while rows:
        number, line = rows.pop()
        if line.lstrip().startswith("VEC"):
            yield line
            continue
        if not line.strip().isdecimal():
            found = printable(line.strip(), 40)
            raise ValueError(f"line {number} should be the number of atoms, not {found!r}")
        count = int(line)
        commented = rows and (rows[-1][0] == number + 1 or not _ATOM.match(rows[-1][1]))
        yield from (str(count), rows.pop()[1] if commented else "")
        if len(rows) < count:
            raise ValueError(
                f"line {number} announces {count} atoms, but {len(rows)} follow the comment line"
            )
        yield from (rows.pop()[1] for _ in range(count))
