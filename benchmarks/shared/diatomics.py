"""Bonds and binding energies of oxides and dimers, with any table of potentials."""

from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii

from ase_clusteres.solver.pseudo.elements import SYMBOLS, ground_state
from benchmarks.shared.records import Records
from benchmarks.shared.solving import solved

ELEMENTS = (*SYMBOLS[1:58], *SYMBOLS[71:85], "Rn")
BOND, BINDING = 0.01, 0.1
"""The differences that are allowed."""
NOBLE = ("He", "Ne", "Ar", "Kr", "Xe", "Rn")
_WEAK = ("Be", "Mg", "Ca", "Sr", "Ba", "Zn", "Cd", "Hg", "Mn", "Cr")
"""Their dimers are so soft that the length tells nothing. Their hydrides stand in."""
_ACCURACY = 0.005
_SETTLED, _FIRST_STEP, _LONGEST_STEP = 0.03, 0.08, 0.25
REFERENCES = Records("diatomics.json")


@dataclass(frozen=True)
class Bond:
    length: float
    binding: float
    stiffness: float


def molecules(symbol: str) -> list[tuple[str, str]]:
    """A short polar bond, and one to the element's own kind. Noble gases bind a proton."""
    if symbol in NOBLE:
        return [(symbol, "H")]
    return list(dict.fromkeys([(symbol, "O"), (symbol, "H" if symbol in _WEAK else symbol)]))


def unpaired(symbol: str) -> int:
    return sum(min(n, 4 * l + 2 - n) for (_, l), n in ground_state(atomic_numbers[symbol]).items())


def with_moment(atoms: Atoms, potentials: Any, moment: int, charge: int = 0) -> Atoms:
    """With equal shares in a degenerate level, so that every table finds the same state."""
    state = {"charge": charge, "magmom": moment or None, "smearing": 0.1, "open_shell": "shared"}
    return solved(atoms, xc="PBE", pseudopotentials=potentials, accuracy=_ACCURACY, **state)


def _measure(pair: tuple[str, str], length: float, potentials: Any) -> tuple[float, float]:
    """The energy, and the force that stretches the bond."""
    first, second = map(unpaired, pair)
    noble = pair[0] in NOBLE
    # The spins of the bond pair up. An oxide with no spin to spare, and a dimer, are singlets.
    moment = 0 if noble else abs(first - second) if first >= second else (first + second) % 2
    atoms = with_moment(Atoms(pair, [[0, 0, 0], [0, 0, length]]), potentials, moment, int(noble))
    forces = atoms.get_forces()
    return atoms.get_potential_energy(force_consistent=True), (forces[1, 2] - forces[0, 2]) / 2


def _apart(pair: tuple[str, str], potentials: Any) -> float:
    symbols = pair[:1] if pair[0] in NOBLE else pair
    own = potentials if isinstance(potentials, dict) else {"default": potentials}
    return sum(_atom(symbol, own.get(symbol, own["default"])) for symbol in symbols)


@cache
def _atom(symbol: str, potential: Any) -> float:
    return with_moment(Atoms(symbol), potential, unpaired(symbol)).get_potential_energy(True)


@cache
def spin_energy(symbol: str, potential: Any) -> float:
    """What the atom gains by Hund's rule."""
    paired = with_moment(Atoms(symbol), potential, 0).get_potential_energy(True)
    return paired - _atom(symbol, potential)


def relaxed(pair: tuple[str, str], potentials: Any) -> Bond:
    """By secant steps on the force."""
    lengths = [
        sum(covalent_radii[atomic_numbers[s]] for s in pair) * (1 - 0.13 * (pair[0] != pair[1]))
    ]
    energy, force = _measure(pair, lengths[0], potentials)
    step = np.copysign(_FIRST_STEP, force)
    while True:
        lengths.append(lengths[-1] + step)
        last, (energy, force) = force, _measure(pair, lengths[-1], potentials)
        stiffness = (last - force) / step
        step = force / stiffness if stiffness > 0 else np.copysign(_LONGEST_STEP, force)
        if abs(step) < _SETTLED and abs(lengths[-1] - lengths[-2]) <= 1.5 * _FIRST_STEP:
            break
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    # One more point, so that the last step is too short for the bond's anharmonicity to matter.
    length = lengths[-1] + step
    energy, force = _measure(pair, length, potentials)
    binding = _apart(pair, potentials) - energy + force**2 / (2 * stiffness)
    return Bond(*(round(float(x), 5) for x in (length + force / stiffness, binding, stiffness)))


def reference(pair: tuple[str, str], dojo: str) -> Bond:
    return Bond(**REFERENCES.get(" ".join(pair), lambda: asdict(relaxed(pair, dojo))))


def differences(pair: tuple[str, str], potentials: Any, bond: Bond) -> tuple[float, float]:
    """How much longer, and how much stronger, the bond is with these potentials."""
    energy, force = _measure(pair, bond.length, potentials)
    binding = _apart(pair, potentials) - energy + force**2 / (2 * bond.stiffness)
    return force / bond.stiffness, binding - bond.binding
