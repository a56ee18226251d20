"""Read a pseudopotential file, whose format is recognised from its content."""

import hashlib
import re
from pathlib import Path

from ase_clusteres.solver.pseudo.elements import SYMBOLS
from ase_clusteres.solver.pseudo.model import Pseudopotential, PseudopotentialError, require
from ase_clusteres.solver.pseudo.readers import refusals
from ase_clusteres.solver.pseudo.readers.abinit import read_header, title_length
from ase_clusteres.solver.pseudo.readers.abinit_gth import read_abinit_gth
from ase_clusteres.solver.pseudo.readers.cp2k import find_entries, read_cp2k
from ase_clusteres.solver.pseudo.readers.lines import Lines, Source
from ase_clusteres.solver.pseudo.readers.psp8 import read_psp8
from ase_clusteres.solver.pseudo.readers.upf1 import read_upf1
from ase_clusteres.solver.pseudo.readers.upf2 import read_upf2
from ase_clusteres.solver.pseudo.text import TextError, decode, printable, read_bytes

_HEAD = 50_000  # Characters within which a format shows itself.

# The first of these tags decides, so that free text further on cannot mislead.
_TAGS = {
    "upf": "upf2",
    "pp_info": "upf1",
    "pp_header": "upf1",
    "!doctype html": refusals.WEB_PAGE,
    "html": refusals.WEB_PAGE,
    "paw_setup": refusals.PAW,
    "paw_dataset": refusals.PAW,
    "psml": refusals.PSML,
    "qe_pp:pseudo": refusals.QE_XML,
}
_FIRST_TAG = re.compile(rf"<({'|'.join(_TAGS)})[\s>]", re.IGNORECASE | re.ASCII)
# Vanderbilt's own format starts with a version and a date, and then a title, Z, the valence and xc.
_VANDERBILT = re.compile(r"\s*+(?:\d++\s++){6}[A-Za-z].{0,40}?(?:[ \t]++-?\d++\.\d++){3}\s*?\n")


def read_file(
    path: Path, number: int, name: str | None = None, family: str = "pade"
) -> Pseudopotential:
    """Read the pseudopotential of one element.

    Args:
        path: The file.
        number: The element's atomic number; a file for another is refused.
        name: The entry to take from a CP2K file.
        family: The GTH family whose default entry is taken if there are several and no ``name``.
    """
    try:
        data = read_bytes(path)
        source = Source(decode(data), printable(path.name), hashlib.sha256(data).hexdigest())
        pseudo = _read(source, number, name, family)
        require(
            pseudo.number == number,
            f"This file is for {pseudo.symbol}. Give {SYMBOLS[number]} a file of its own.",
        )
    except (PseudopotentialError, TextError) as error:
        raise PseudopotentialError(f"{printable(str(path), 1000)}: {error}") from None
    return pseudo


def has_known_format(path: Path) -> bool:
    """Whether a file starts like one of the formats that can be read."""
    try:
        _format(decode(read_bytes(path)))
    except (PseudopotentialError, TextError):
        return False
    return True


def _read(source: Source, number: int, name: str | None, family: str) -> Pseudopotential:
    kind = _format(source.text)
    if kind == "cp2k":
        return read_cp2k(source, number, name, family)
    require(name is None, "Only CP2K's files have named entries. Give this file without a name.")
    return {"upf1": read_upf1, "upf2": read_upf2, "abinit": _read_abinit}[kind](source)


def _format(text: str) -> str:
    require(text.strip(), refusals.EMPTY)
    head = text[:_HEAD]
    require(not _VANDERBILT.match(head), refusals.ULTRASOFT)
    lines = Lines(head)
    if title_length(lines) is not None:
        return "abinit"
    if tag := _FIRST_TAG.search(head):
        verdict = _TAGS[tag[1].lower()]
        require(verdict in ("upf1", "upf2"), verdict)
        return verdict
    require("git-lfs" not in head[:100], refusals.LFS_POINTER)
    require("PSCTR" not in head[:1000], refusals.VASP)
    require(find_entries(lines), refusals.UNKNOWN)
    return "cp2k"


def _read_abinit(source: Source) -> Pseudopotential:
    lines = Lines(source.text)
    header = read_header(lines)
    require(header.code not in (7, 17), refusals.PAW)
    require(
        header.code in (2, 3, 8, 10),
        f"ABINIT's pspcod {header.code} is not supported. Use a file with pspcod 2, 3, 8 or 10.",
    )
    return (read_psp8 if header.code == 8 else read_abinit_gth)(source, header, lines)
