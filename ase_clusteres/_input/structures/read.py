"""Reading a structure file: its encoding, its format, and what to say of it."""

import bz2
import lzma
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO

import ase.io
from ase import Atoms
from ase.calculators.calculator import ReadError
from ase.io.formats import UnknownFileTypeError, filetype, ioformats, parse_filename

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._input.info import stated_in
from ase_clusteres._input.structures import gaussian, molfile, pdb, turbomole, xyz
from ase_clusteres._input.structures.reading import Reading
from ase_clusteres.solver.pseudo.text import SIZE_LIMIT, TextError, decode, printable, read_text

_READERS: dict[str, Callable[[str, int | None], Reading]] = {
    "xyz": xyz.read,
    "extxyz": xyz.read,
    "gaussian-in": gaussian.read,
    "gaussian-out": gaussian.read_output,
    "mol": molfile.read,
    "sdf": molfile.read,
    "proteindatabank": pdb.read,
    "turbomole": turbomole.read,
}
"""By ASE's name for the format. ASE reads all the others."""
_SUFFIXES = {"coord": "turbomole", "tmol": "turbomole", "ent": "proteindatabank", "sd": "sdf"}
"""Those that ASE does not know."""
_PACKED: dict[str, Callable[[Path], IO[bytes]]] = {".bz2": bz2.BZ2File, ".xz": lzma.LZMAFile}
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+\.\d*|\.\d+)[dD](?=[-+]?\d+(?![\w.]))")


def read_structure(name: str) -> tuple[Atoms, str]:
    """A file's structure, or the one that ``name@n`` selects, and a line on what was read."""
    file, index = (name, None) if Path(name).exists() else parse_filename(name)
    path = Path(file)
    if not path.exists():
        raise InputError(f"There is no file {file!r}.")
    if not isinstance(index, int | None):
        raise InputError(f"{name!r} selects several structures: give one index, as in {file}@0.")
    try:
        reading = _read(path, index)
        if not len(reading.atoms):
            raise ValueError("it holds no atoms")
    except ReadError:
        raise
    except UnknownFileTypeError as error:
        raise InputError(
            f"Cannot tell the format of {file!r} ({error}). 'ase info --formats' lists them."
        ) from error
    except Exception as error:  # ASE's readers raise whatever their parsing runs into.
        problem = printable(str(error), 400).rstrip(".") or "it holds no such structure"
        raise InputError(f"Cannot read a structure from {file!r}: {problem}.") from error
    for doubt in reading.doubts:
        warnings.warn(f"{printable(file)}: {doubt}", ClusterESWarning, stacklevel=2)
    return reading.atoms, f"Read {printable(file)}: {_description(reading)}"


def _description(reading: Reading) -> str:
    atoms, parts = reading.atoms, []
    for key, value in stated_in(atoms.info).items():
        if isinstance(value, float):
            parts.append(f"{key} {value:{'+g' if key == 'charge' and value else 'g'}}")
    if atoms.get_initial_charges().any():
        parts.append("initial charges")
    if atoms.get_initial_magnetic_moments().any():
        parts.append("initial moments")
    parts = parts or ["no charge or spin"]
    if atoms.constraints:
        parts.append("constraints")
    return "; ".join([atoms.get_chemical_formula(), *parts, *reading.taken])


def _read(path: Path, index: int | None) -> Reading:
    text = _text(path)
    if text is None:
        return _read_with_ase(path, index)
    text = _FORTRAN_EXPONENT.sub(r"\1E", text).rstrip() + "\n"
    with tempfile.TemporaryDirectory() as folder:
        # The name is kept, since ASE tells many formats by it.
        clean = Path(folder, re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name))
        clean.write_text(text, errors="replace")
        kind = _SUFFIXES.get(clean.name.lower().rpartition(".")[2]) or filetype(str(clean))
        return _READERS[kind](text, index) if kind in _READERS else _read_with_ase(clean, index)


def _read_with_ase(path: Path, index: int | None) -> Reading:
    atoms = ase.io.read(path, index, do_not_split_by_at_sign=True)
    assert isinstance(atoms, Atoms)
    return Reading(atoms)


def _text(path: Path) -> str | None:
    """The decoded content, or None for a file that ASE must open itself."""
    if path.is_dir():
        return None
    if not path.stat().st_size:
        raise ValueError("it is empty")
    try:
        known = ioformats.get(filetype(str(path)))
    except UnknownFileTypeError:
        known = None  # Its content may tell, once that is decoded.
    if known and known.isbinary and known.name != "cif":
        return None
    try:
        if opener := _PACKED.get(path.suffix):
            with opener(path) as file:
                data = file.read(SIZE_LIMIT + 1)
            return decode(data) if len(data) <= SIZE_LIMIT else None
        return read_text(path)
    except TextError:
        # ASE can read a long trajectory or output, and binary formats that are not marked so.
        small = path.stat().st_size <= SIZE_LIMIT
        if path.suffix == ".gz" or (small and known and known.name in _READERS):
            raise
        return None
