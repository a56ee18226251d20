"""The input that ONCVPSP echoes into its UPF and psp8 files."""

import re

from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.readers.lines import Lines, to_count, to_floats


def echoed_configuration(text: str) -> list[tuple[int, float]]:
    """(l, electrons) of each valence subshell; empty where no such input can be made out."""
    start = re.search(r"(?i)#\s*+atsym\b", text)
    if start is None:
        return []
    lines = Lines(text[start.start() : start.start() + 10_000])
    try:
        sizes = to_floats(lines.words("the atom", 4)[2:4], "the atom")
        core, valence = (to_count(size, "the subshells", 30) for size in sizes)
        subshells = lines.table("the subshells", core + valence, 3)[core:]
    except PseudopotentialError:
        # The echo is a comment, which people edit and no code needs.
        return []
    return [(int(l), float(electrons)) for _, l, electrons in subshells]
