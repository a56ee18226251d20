"""Whether a potential from a file describes its own atom, or has a ghost state or is damaged.

A tabulated file holds the valence density of the atom that it was made from. Screened by that
density, the potential must give back that atom's levels and its density. A ghost
state, which is a spurious level of the separable form, takes electrons from a true level and so
changes the density. With no density in the file, only a ghost deeper than any true level is found.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.elements import occupations_by_l
from ase_clusteres.solver.pseudo.model import MAX_L, Pseudopotential
from ase_clusteres.solver.pseudo.radial_problem import RadialProblem

_RADIUS, _OVERSAMPLING, _KMAX_RANGE = 16.0, 1.5, (15.0, 40.0)
"""The atom's sphere in bohr, its grid and its basis. They give the levels to about 1 mHa."""
_MISSING, _TOLERANCE = 0.01, 5e-3
"""If a file's density lacks more electrons, as a short table does, an SCF of this tolerance makes
the screening instead."""
_TABULATED = 3.0
"""In bohr. The densities are compared within this radius, which holds a ghost and any table."""
_DEEPEST_PER_CHARGE = 1.0
"""In Ha. With 1s in the core, no true level lies deeper than this times the valence."""
_BELOW_OCCUPIED = 0.5
"""In Ha. An empty channel's true level, as of 4f or 3d, never lies so far below the highest one."""
_MISPLACED = 0.5
"""The electrons by which the density may differ from the file's. A ghost moves a whole level."""
_LEVEL_TOLERANCE = 0.03
"""In Ha. Sound files meet their printed levels ten times better than this."""
_UNITS = (0.5, 1.0, 1 / 27.211386)
"""In Ha. Levels should be printed in Ry, but converters have left them in Ha or in eV."""


@dataclass(frozen=True)
class Ghost:
    """A level that the true atom does not have."""

    l: int
    energy: float


@dataclass(frozen=True)
class WrongLevel:
    """The level that lies farthest from the energy that the file prints."""

    l: int
    energy: float
    printed: float


@dataclass(frozen=True)
class WrongDensity:
    """The lowest levels do not make the file's density: a shallow ghost, or damage."""

    electrons: float


Flaw = Ghost | WrongLevel | WrongDensity


@lru_cache(maxsize=128)
def find_flaw(pseudo: Pseudopotential, functional: Functional) -> Flaw | None:
    """The most telling flaw. ``functional`` should be the one that the potential was made for."""
    made_in = occupations_by_l((level.l, level.occupation) for level in pseudo.made_from)
    known = pseudo.density is not None and sum(made_in) > 0
    electrons = made_in if known else pseudo.occupations
    electrons += (0.0,) * (MAX_L + 1 - len(electrons))
    kmax = float(np.clip(pseudo.kmax, *_KMAX_RANGE))
    problem = RadialProblem(pseudo, functional, electrons, _RADIUS, kmax, _OVERSAMPLING)
    stated = 4 * np.pi * pseudo.density(problem.r) if pseudo.density else np.zeros_like(problem.r)
    whole = known and abs(stated @ problem.weights - sum(electrons)) < _MISSING
    potential = problem.solve(math.inf if whole else _TOLERANCE).potential
    channels = [problem.eigenpairs(l, problem.matrix(l, potential)) for l in range(MAX_L + 1)]
    energies = [channel[1] for channel in channels]
    if (ghost := _ghost(pseudo, electrons, energies)) or not known:
        return ghost
    if pseudo.xc == functional.name and (wrong := _wrong_level(pseudo, energies)):
        return wrong
    density = sum(n @ (c @ problem.functions[l]) ** 2 for l, (n, _, c) in enumerate(channels))
    misplaced = float(abs(density - stated) @ (problem.weights * (problem.r < _TABULATED)))
    return WrongDensity(misplaced) if misplaced > _MISPLACED else None


def _ghost(
    pseudo: Pseudopotential, electrons: tuple[float, ...], energies: list[Array]
) -> Ghost | None:
    """A level that is too deep to be true. Only a channel with projectors can have one."""
    all_electrons = pseudo.valence > pseudo.number - 1
    deepest = -(pseudo.number**2 / 2 if all_electrons else _DEEPEST_PER_CHARGE * pseudo.valence)
    highest = max(levels[-1] for levels, count in zip(energies, electrons, strict=True) if count)
    ghosts = [
        Ghost(l, float(energies[l][0]))
        for l in {projector.function.l for projector in pseudo.projectors}
        if energies[l][0] < (deepest if electrons[l] else max(highest - _BELOW_OCCUPIED, deepest))
    ]
    return min(ghosts, key=lambda ghost: ghost.energy, default=None)


def _wrong_level(pseudo: Pseudopotential, energies: list[Array]) -> WrongLevel | None:
    pairs = []
    for l, found in enumerate(energies):
        own = [level.printed for level in pseudo.made_from if level.l == l and level.occupation > 0]
        if all(printed < 0 for printed in own):
            pairs += [
                (l, float(e), printed) for e, printed in zip(found, sorted(own), strict=False)
            ]

    def worst(unit: float) -> WrongLevel:
        l, energy, printed = max(pairs, key=lambda pair: abs(pair[1] - unit * pair[2]))
        return WrongLevel(l, energy, unit * printed)

    if not pairs or any(abs(w.energy - w.printed) < _LEVEL_TOLERANCE for w in map(worst, _UNITS)):
        return None
    return worst(_UNITS[0])
