"""The three lines that start each of ABINIT's formats."""

from dataclasses import dataclass

from ase_clusteres.solver.pseudo.elements import SYMBOLS
from ase_clusteres.solver.pseudo.readers.functionals import from_abinit
from ase_clusteres.solver.pseudo.readers.lines import Lines, is_number, to_count


@dataclass(frozen=True)
class Header:
    """``zatom, zion`` and ``pspcod, pspxc, lmax, lloc, mmax``."""

    number: int
    valence: float
    code: int
    xc: str | None
    lmax: int
    lloc: int
    mesh: int


def title_length(lines: Lines) -> int | None:
    """How many lines of title precede the header; None if this is not an ABINIT file."""
    for ahead in range(6):
        atom, kind = lines.peek(ahead)[:3], lines.peek(ahead + 1)[:6]
        whole = all(word.lstrip("-").isdecimal() for word in kind[:2])
        if len(atom) == 3 and len(kind) == 6 and whole and all(map(is_number, atom[:2] + kind)):
            return ahead
    return None


def read_header(lines: Lines) -> Header:
    """Read up to the first line that depends on ``pspcod``."""
    for _ in range(title_length(lines) or 0):
        lines.words("the title")
    zatom, zion = lines.numbers("zatom, zion", 2)
    code, xc, lmax, lloc, mesh = lines.numbers("pspcod, pspxc, lmax, lloc, mmax", 5)
    return Header(
        number=to_count(zatom, "zatom", len(SYMBOLS) - 1, least=1),
        valence=zion,
        code=int(code),
        xc=from_abinit(int(xc)),
        lmax=to_count(lmax, "lmax", 9, least=-1),
        lloc=int(lloc),
        mesh=int(mesh),
    )
