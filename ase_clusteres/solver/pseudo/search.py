"""Find an element's file in a directory."""

import re
from pathlib import Path

from ase_clusteres.solver.pseudo.elements import SYMBOLS
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.readers.detect import has_known_format
from ase_clusteres.solver.pseudo.text import printable

_LISTED = 20


def find_file(directory: Path, number: int) -> Path:
    """The one file named for an element, in any letter case.

    The name is the symbol, perhaps after the atomic number, up to the first ``.``, ``_`` or ``-``:
    ``Si.psp8``, ``Si_ONCV_PBE-1.2.upf``, ``si.pz-vbc.UPF``, ``Si-q4``, ``14si.4.hgh``.
    """
    symbol = SYMBOLS[number]
    pattern = re.compile(rf"(0*{number}[._-]?)?{symbol}([._-]|$)", re.IGNORECASE)
    files = sorted(path for path in directory.iterdir() if path.is_file())
    matches = [path for path in files if pattern.match(path.name)]
    if len(matches) > 1:
        # Tables come with inputs, reports and structures under the same names.
        matches = [path for path in matches if has_known_format(path)] or matches
    if len(matches) == 1:
        return matches[0]
    place = printable(str(directory), 1000)
    if matches:
        problem = f"{place} has several files for {symbol}: {_listing(matches)}."
    else:
        problem = f"{place} has no file named for {symbol}; it holds {_listing(files)}."
    raise PseudopotentialError(
        f"{problem} Name the one to use: {{'{symbol}': file or 'gth', 'default': directory}}."
    )


def _listing(files: list[Path]) -> str:
    names = ", ".join(printable(path.name) for path in files[:_LISTED]) or "no files"
    return names if len(files) <= _LISTED else f"{names} and {len(files) - _LISTED} more"
