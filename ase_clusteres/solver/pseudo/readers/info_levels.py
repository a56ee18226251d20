"""The table of levels that most generators print in a UPF file's free text."""

import re

from ase_clusteres.solver.pseudo.model import MAX_L, ReferenceLevel
from ase_clusteres.solver.pseudo.readers.lines import Lines

_HEADING = re.compile(r"nl\s++pn\s++l\s++occ\s++Rcut\s++Rcut US\s++E pseu[^\n]*+", re.IGNORECASE)
_DECIMAL = re.compile(r"-?[0-9]{1,4}(?:\.[0-9]*+)?")
_LONGEST = 5_000
"""The characters within which the table ends."""


def printed_levels(text: str) -> list[ReferenceLevel]:
    """The rows ``label n l occupation radius radius energy``; none where there is no such table."""
    heading = _HEADING.search(text)
    lines = Lines(text[heading.end() : heading.end() + _LONGEST] if heading else "")
    levels: list[ReferenceLevel] = []
    while len(words := lines.peek(len(levels))) == 7 and all(map(_DECIMAL.fullmatch, words[1:])):
        l, occupation, energy = (float(words[i]) for i in (2, 3, 6))
        if l not in range(MAX_L + 1):
            return []
        levels.append(ReferenceLevel(int(l), occupation, energy))
    return levels
