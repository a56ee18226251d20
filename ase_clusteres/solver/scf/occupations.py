"""Fermi-Dirac occupations."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit

from ase_clusteres.solver.arrays import ROUNDING, Array

DEGENERATE = 1e-4
"""With no smearing, levels closer than this share their electrons equally."""
_FAR_BELOW = 30
"""In kT. With no electrons, μ is put this far below the lowest level."""
_BRACKET = 60
"""In kT. This far beyond all the levels, they are all empty or all full."""
_COUNT_TOLERANCE = 1e-11
"""The relative error in the count of electrons that still stands out from rounding."""
_LEVEL_TOLERANCE = 1e-13
"""In kT. μ is found so closely that it adds nothing to that error."""


@dataclass(frozen=True, eq=False)
class Filling:
    """How a set of levels is filled."""

    fractions: Array
    """The occupation of each level, from 0 to 1."""
    fermi_level: float
    entropy_term: float
    """-TS."""


def fill(energies: Array, capacities: Array, electrons: float, smearing: float) -> Filling:
    """Put ``electrons`` into levels that hold ``capacities`` each. In a gap, μ is at its middle."""
    if electrons <= 0:
        return Filling(np.zeros(energies.size), float(energies.min()) - _FAR_BELOW * smearing, 0.0)
    if smearing == 0:
        return _fill_in_order(energies, capacities, electrons)

    def surplus(level: float, wanted: float) -> float:
        return float(capacities @ expit((level - energies) / smearing)) - wanted

    # In a gap, a whole range of μ gives the right count of electrons: take its middle.
    low, high = energies.min() - _BRACKET * smearing, energies.max() + _BRACKET * smearing
    slack = min(_COUNT_TOLERANCE * electrons, electrons / 2)
    ends = [min(electrons + sign * slack, capacities.sum() - slack) for sign in (-1, 1)]
    roots = [brentq(surplus, low, high, (end,), _LEVEL_TOLERANCE * smearing) for end in ends]
    level = float(np.mean(roots))
    fractions = expit((level - energies) / smearing)
    entropy = capacities @ (entr(fractions) + entr(1 - fractions))
    return Filling(fractions, level, -smearing * float(entropy))


def _fill_in_order(energies: Array, capacities: Array, electrons: float) -> Filling:
    order = np.argsort(energies)
    last = np.searchsorted(np.cumsum(capacities[order]), electrons - ROUNDING)
    top = energies[order[min(int(last), order.size - 1)]]
    full, shared = energies < top - DEGENERATE, abs(energies - top) <= DEGENERATE
    share = (electrons - capacities[full].sum()) / capacities[shared].sum()
    above = energies[~(full | shared)]
    level = (top + above.min()) / 2 if share > 1 - ROUNDING and above.size else top
    return Filling(full + shared * min(share, 1.0), float(level), 0.0)
