"""A smooth function between its evenly spaced samples."""

import math

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop, when
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor
from ase_clusteres.solver.compiled.values import truncated

_NODES = range(-3, 5)
"""Lagrange's polynomial passes through these, counted from the last sample before the point. With
16 samples in a period, it gives a wave to 6e-7."""


def between_samples(samples: Array, parity: int, x: Array) -> Array:
    """At ``x`` ≥ 0, for ``samples`` at 0, 1, 2, ... of a function with f(-x) = ``parity`` f(x).

    It is zero where too few samples follow.
    """
    mirrored = np.concatenate([parity * samples[-_NODES[0] : 0 : -1], samples])
    points = np.array(x, float, order="C")
    values = np.zeros_like(points)
    _interpolate(mirrored, points.reshape(-1), values.reshape(-1))
    return values


@kernel
def _interpolate(samples: Tensor, points: Tensor, values: Tensor) -> None:
    for i in loop(0, points.shape[0]):
        with when(points[i] > -1), when(points[i] < samples.shape[0] - len(_NODES) + 1):
            first = truncated(points[i])
            offsets = {node: points[i] - first - node for node in _NODES}
            for place, node in enumerate(_NODES):
                others = [other for other in _NODES if other != node]
                term = samples[first + place] * (1 / math.prod(node - other for other in others))
                values[i] += math.prod((offsets[other] for other in others), start=term)
