"""The oversampling of each grid: the orbitals', the fine one, and that of exact exchange."""

import numpy as np

from ase_clusteres.solver.discretization.resolution import SPARE_DEGREES
from ase_clusteres.solver.planning import prediction
from ase_clusteres.solver.planning.request import Request
from ase_clusteres.solver.system import Structure, System

_TIGHT_ACCURACY = 1e-4
"""Below this, the grid is made finer for the sake of the forces."""
_RIPPLE, _RIPPLE_LAG = 3, 0.05
"""The grid's error ripples as an atom moves. So no atom may have more than this multiple of the
mean share, even on a grid whose oversampling is lower by the second number."""
_CENTRAL = 1.0
"""Nearer to the centre, the ripples of all directions add up. There that lag is doubled."""
_OVERSAMPLINGS = tuple(q / 20 for q in range(25, 40))
"""In steps, so that nearby geometries get the same grid. At 2 the density is exact."""
_LEAST_TIGHT_OVERSAMPLING, _TIGHT_GGA_EXTRA = 1.4, 0.4
"""At a tight accuracy: the least of them, and what a GGA adds to that of its own grid."""
_LIGHT_VALENCE, _LEAST_FOR_TAU = 8, 1.8
"""A d or semicore level gives τ much weight near twice the cutoff. On the density's grid that would
cost silver 30 meV per atom, so a meta-GGA gets this oversampling if an atom has more electrons."""
_USUAL_ACCURACY = 0.01 / 27.2
_PAIR_OVERSAMPLING, _PAIR_PER_DIGIT = 1.15, 0.15
"""That of exact exchange at the usual accuracy, and what each further digit of accuracy adds."""
_SHARP_OVERSAMPLING, _SHARP_PER_DIGIT, _MOST_SHARP_OVERSAMPLING = 2.8, 1.7, 4.0
"""The same for the fine grid of a sharp functional. At 2, its forces would ripple by 0.1 eV/Å."""
_SMALL = 3.0
"""If every atom is this near the centre, the ripples are largest and the finest grid is cheap."""


def for_orbitals(
    structure: Structure, request: Request, kmax: float, lmax: int, budget: float
) -> float:
    """The least that keeps the energy within its ``budget``, and the forces from rippling."""
    system = structure.system
    least = _LEAST_TIGHT_OVERSAMPLING if request.accuracy < _TIGHT_ACCURACY else 1
    if system.functional.is_meta and system.valences.max() > _LIGHT_VALENCE:
        least = _LEAST_FOR_TAU
    # With a cutoff of the user's own, the forces' error is mostly that cutoff's.
    ripple = np.inf if request.fixes("cutoff") else _RIPPLE * budget / len(system.positions)
    curves = []
    for pseudo, atoms in system.species.items():
        oversamplings, errors = prediction.grid_errors(system.atom(pseudo), kmax)
        central = structure.distances[atoms].min() < _CENTRAL
        curves.append((oversamplings + _RIPPLE_LAG * (1 + central), errors))
    for q in _OVERSAMPLINGS:
        if (
            q >= least
            and (q - 1) * (lmax + 1) >= SPARE_DEGREES
            and prediction.grid_error(system, kmax, q) <= budget
            and all(np.interp(q, *curve) <= ripple for curve in curves)
        ):
            return q
    return 2.0


def for_pairs(request: Request, lmax: int) -> float:
    """The Coulomb kernel damps the short waves of a product, so it needs less than a density."""
    least = _PAIR_OVERSAMPLING + _PAIR_PER_DIGIT * _more_digits(request)
    return min(round(max(least, 1 + SPARE_DEGREES / (lmax + 1)), 2), 2.0)


def for_xc(structure: Structure, request: Request) -> float:
    system = structure.system
    if is_sharp(system):
        if is_small(structure):
            return _MOST_SHARP_OVERSAMPLING
        needed = _SHARP_OVERSAMPLING + _SHARP_PER_DIGIT * _more_digits(request)
        return min(round(needed, 1), _MOST_SHARP_OVERSAMPLING)
    return 2.0 + _TIGHT_GGA_EXTRA * (
        system.functional.is_gga and request.accuracy < _TIGHT_ACCURACY
    )


def is_sharp(system: System) -> bool:
    """A hybrid is, too, in the hole that a potential with no model core leaves at its nucleus."""
    hole = any(pseudo.number > 2 and not pseudo.core for pseudo in system.species)
    return system.functional.is_sharp or (hole and system.functional.exact_exchange is not None)


def is_small(structure: Structure) -> bool:
    return bool(structure.distances.max() < _SMALL)


def alike(first: System, second: System) -> bool:
    """Whether their functionals get the same grids."""
    if first.functional.has_own_cores or second.functional.has_own_cores:
        return first.functional == second.functional
    return is_sharp(first) == is_sharp(second)


def _more_digits(request: Request) -> float:
    return max(float(np.log10(_USUAL_ACCURACY / request.accuracy)), 0.0)
