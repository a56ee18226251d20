"""The density of states, in all and by element and angular momentum."""

import numpy as np
from ase.units import Hartree

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.ground_state import GroundState

_REACH = 4
"""In widths. Beyond this a level's Gaussian is under a millionth of its peak."""
_POINTS_PER_WIDTH = 8
"""Enough for a smooth curve."""
_LEAST_STATES = 0.02
"""A part that holds fewer states in all would be a flat line that only crowds the legend."""


def density_of_states(found: GroundState, width: float) -> tuple[Array, dict[str, Array]]:
    """Energies in eV, and the states per eV there as [spin, energy]: ``total``, ``O p``, ...

    Each listed level is exp(-(E - ε)²/width²) / (√π width), as in ``ase.dft.DOS``, times the
    electrons that it can hold. The energies are evenly spaced, but skip the empty stretches.
    """
    spins, symbols = range(found.system.spins), [p.symbol for p in found.system.pseudos]
    levels = np.array([found.levels(spin).energies for spin in spins]) * Hartree
    step, reach = width / _POINTS_PER_WIDTH, _REACH * _POINTS_PER_WIDTH
    energies = step * np.unique(np.rint(levels / step)[..., None] + np.arange(-reach, reach + 1))
    peaks = np.exp(-(((energies - levels[..., None]) / width) ** 2))
    peaks *= 2 / len(spins) / (np.sqrt(np.pi) * width)

    character = np.array([found.orbital_character(spin) for spin in spins])
    curves = {"total": peaks.sum(axis=1)}
    for symbol in dict.fromkeys(symbols):
        of_element = character[:, :, np.array(symbols) == symbol].sum(axis=2)
        for letter, weights in zip("spdf", np.moveaxis(of_element, 2, 0), strict=True):
            if weights.sum() >= _LEAST_STATES:
                curves[f"{symbol} {letter}"] = np.einsum("sb,sbe->se", weights, peaks)
    return energies, curves
