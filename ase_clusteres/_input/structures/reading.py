"""What the readers return, and the pieces that they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from scipy.constants import value

from ase_clusteres._input.foreign import NO_GHOSTS
from ase_clusteres.solver.pseudo.text import printable

T = TypeVar("T")

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_HEAVY_HYDROGEN = {
    2: value("deuteron mass in u") + value("electron mass in u"),
    3: value("triton mass in u") + value("electron mass in u"),
}
_LABEL = re.compile(r"([A-Za-z]{1,2})(?:[-_:]?\d\w*|_\w*)?['*]*")
"""A symbol, and what tells one atom from the next: O1, H2a, C_ar, Fe:1, C1'."""
_GHOST = re.compile(r"(?i)@\w+|gh[(:_-].*|ghost.*|\w+[:]|(?:\w+-)?bq\d*(?:-.*)?")
"""As Psi4, PySCF, ORCA and Gaussian mark them."""


@dataclass
class Reading:
    """A structure, with its ``charge`` and ``multiplicity`` in ``info`` if the file gives them."""

    atoms: Atoms
    taken: list[str] = field(default_factory=list)
    """What else was read besides the elements and the positions in Å, as short phrases."""
    doubts: list[str] = field(default_factory=list)
    """Sentences to warn with."""

    def set_isotopes(self, isotopes: Sequence[float | None]) -> None:
        """Take each atom's mass or mass number, where it has one.

        Beyond hydrogen, a mass number serves as the mass, which is right to 0.2%.
        """
        if not any(isotopes):
            return
        masses = self.atoms.get_masses()
        for atom, isotope in enumerate(isotopes):
            if isotope:
                known = _HEAVY_HYDROGEN if self.atoms.numbers[atom] == 1 else {}
                masses[atom] = known.get(isotope, isotope)  # type: ignore[call-overload]
        self.atoms.set_masses(masses)
        self.taken.append(f"the isotope of {sum(map(bool, isotopes))} atom(s)")


def element(label: str) -> tuple[str, int | None]:
    """The symbol that a label or an atomic number stands for, and the mass number of D or T."""
    if label.isdecimal() and int(label) < len(chemical_symbols):
        return chemical_symbols[int(label)], None
    if _GHOST.fullmatch(label):
        raise ValueError(f"{quoted(label)} is a ghost atom. {NO_GHOSTS}")
    symbol = match[1].capitalize() if (match := _LABEL.fullmatch(label)) else None
    if symbol in ("D", "T"):
        return "H", 2 if symbol == "D" else 3
    if symbol not in atomic_numbers:
        raise ValueError(f"{quoted(label)} is not an element's symbol or number")
    return str(symbol), None


def coordinates(words: Sequence[str], line: str) -> list[float]:
    """Three numbers, which come from ``line``."""
    if len(words) != 3 or not all(re.fullmatch(NUMBER, word) for word in words):
        raise ValueError(f"{quoted(line)} is not an atom with three coordinates")
    return [float(word) for word in words]


def frame(frames: Sequence[T], index: int) -> tuple[T, list[str]]:
    """One of a file's structures and, if there is a choice, a phrase that says which."""
    if not -len(frames) <= index < len(frames):
        raise ValueError("it holds no such structure")
    which = f"structure @{index % len(frames)} of {len(frames)}"
    return frames[index], [which] if len(frames) > 1 else []


def quoted(text: str) -> str:
    return repr(printable(text.strip(), 60))
