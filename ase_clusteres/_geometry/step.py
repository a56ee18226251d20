"""One quasi-Newton step towards a minimum.

It depends only on the geometries so far and their forces, so a relaxation resumes exactly. It uses
no energies, since those jump when the calculator changes its basis.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ase_clusteres._geometry.chart import Chart
from ase_clusteres._geometry.model import springs
from ase_clusteres.solver.arrays import Array

_MEMORY = 20
"""Geometries. Earlier ones lie too far off to tell anything of the curvature here."""
_LEAST_MOVE = 1e-6
"""In the chart's units, √eV. The change of the forces over a shorter move is noise."""
_LARGEST_MISFIT, _TRUST = 5, 0.5
"""The model is scaled by this power of the steps' mean misfit, each counted up to this factor."""
_LEAST_CURVATURE = 0.2
"""Powell's damping: one step may soften the Hessian to this share, so that it stays positive."""
_SHIFT = 1.2
"""The factor by which the least curvature is raised until the step is short enough."""


class Visit(NamedTuple):
    """A geometry and its forces, each [atom, xyz]."""

    positions: Array
    forces: Array


def next_positions(numbers: Array, visits: Sequence[Visit], free: Array, longest: float) -> Array:
    """Where to go from the last of the ``visits``.

    The move lies in the span of ``free``, and takes no atom further than ``longest``.
    """
    here = visits[-1].positions
    chart = Chart.about(here, springs(numbers, here), free)
    path = np.array([(chart.coordinates(x), chart.gradient(x, f)) for x, f in visits[-_MEMORY:]])
    curvatures, modes = np.linalg.eigh(_hessian(path))
    slopes = path[-1, 1] @ modes

    def is_short(move: Array) -> bool:
        return bool(np.linalg.norm(move, axis=1).max() <= longest)

    while True:
        step = -modes @ (slopes / curvatures)
        positions = chart.positions(step) if is_short(chart.tangent(step)) else None
        if positions is not None and is_short(positions - here):
            return positions
        curvatures += (_SHIFT - 1) * curvatures[0]


def _hessian(path: Array) -> Array:
    """The model's, updated by BFGS along the ``path`` [visit, coordinates and gradient, u]."""
    changes = [b - a for a, b in pairwise(path) if np.linalg.norm(b[0] - a[0]) > _LEAST_MOVE]
    misfits = [np.sqrt(y @ y / (s @ s)) for s, y in changes] or [1]
    misfit = np.exp(np.log(np.clip(misfits, 1 / _LARGEST_MISFIT, _LARGEST_MISFIT)).mean())
    hessian: Array = misfit**_TRUST * np.eye(path.shape[2])
    for s, y in changes:
        expected = hessian @ s
        if (share := s @ y / (s @ expected)) < _LEAST_CURVATURE:
            y = expected + (y - expected) * (1 - _LEAST_CURVATURE) / (1 - share)
        hessian += np.outer(y, y) / (s @ y) - np.outer(expected, expected) / (s @ expected)
    return hessian
