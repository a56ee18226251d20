"""Anderson mixing for the small SCF of a spherical atom."""

from collections.abc import Sequence

import numpy as np

from ase_clusteres.solver.arrays import Array

_RIDGE = 1e-8
"""Keeps the equations solvable when two residuals are parallel."""


def anderson_step(
    inputs: Sequence[Array], residuals: Sequence[Array], weights: Array, beta: float
) -> Array:
    """The mean of the ``inputs`` with the least Σ weights residual², plus ``beta`` of that."""
    recent = np.array(residuals)
    overlap = (recent * weights) @ recent.T
    overlap += _RIDGE * np.diag(np.diag(overlap))
    mix = np.linalg.solve(overlap, np.ones(len(recent)))
    return mix / mix.sum() @ (np.array(inputs) + beta * recent)
