"""Fermi-Dirac occupations."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit

from ase_clusteres.solver.arrays import Array

DEGENERATE = 1e-4
"""With no smearing, levels closer than this share their electrons equally."""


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
        return Filling(np.zeros(energies.size), float(energies.min()) - 30 * smearing, 0.0)
    if smearing == 0:
        return _fill_in_order(energies, capacities, electrons)

    def surplus(level: float, wanted: float) -> float:
        return float(capacities @ expit((level - energies) / smearing)) - wanted

    # In a gap the count is flat to rounding: find both ends of the plateau.
    low, high = energies.min() - 60 * smearing, energies.max() + 60 * smearing
    slack = min(1e-11 * electrons, electrons / 2)
    ends = [min(electrons + sign * slack, capacities.sum() - slack) for sign in (-1, 1)]
    level = float(np.mean([brentq(surplus, low, high, (end,), 1e-13 * smearing) for end in ends]))
    fractions = expit((level - energies) / smearing)
    entropy = capacities @ (entr(fractions) + entr(1 - fractions))
    return Filling(fractions, level, -smearing * float(entropy))


def _fill_in_order(energies: Array, capacities: Array, electrons: float) -> Filling:
    order = np.argsort(energies)
    last = np.searchsorted(np.cumsum(capacities[order]), electrons - 1e-9)
    top = energies[order[min(int(last), order.size - 1)]]
    full, shared = energies < top - DEGENERATE, abs(energies - top) <= DEGENERATE
    share = (electrons - capacities[full].sum()) / capacities[shared].sum()
    above = energies[~(full | shared)]
    level = (top + above.min()) / 2 if share > 1 - 1e-9 and above.size else top
    return Filling(full + shared * min(share, 1.0), float(level), 0.0)
