"""The ideal structure of a given group that lies within a tolerance of every point.

Least squares come first. If they leave a point too far away, Lawson's iteration moves weight to
the worst points and so approaches the minimax fit. Its weighted mean square never exceeds the
square of the minimax distance, which ends a hopeless fit early.
"""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.group import EXACT, PointGroup

SUMMED_ROUNDING = 1e-12
"""The relative error that a sum over a group's operations leaves in a position."""
_ITERATIONS = 200
"""Lawson's iteration converges linearly. Only a fit at the edge of its tolerance needs them all."""
_LEAST_WEIGHT = 1e-6
"""Relative to the mean. A point whose weight reached zero could never regain any."""
_FREE_MOTION = 1e-8
"""A shift or rotation with a smaller singular value leaves the symmetry as it is."""
# _GENERATORS[k] @ x is the cross product of the kth unit vector with x.
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).mT


@dataclass(frozen=True, eq=False)
class Fit:
    """Points ≈ origin + ideal @ axes, each within ``deviation``; ``images[operation, point]``."""

    group: PointGroup
    origin: Array
    axes: Array
    ideal: Array
    images: Array
    deviation: float


class SymmetricVectors:
    """The sets of polar vectors, one on each point, that the group leaves unchanged."""

    def __init__(self, group: PointGroup, images: Array) -> None:
        representatives, self._orbit = np.unique(images.min(axis=0), return_inverse=True)
        # The mean of the operations that take its orbit's representative to each point.
        self._carriers = np.zeros((images.shape[1], 3, 3))
        targets = images[:, representatives]
        np.add.at(self._carriers, targets, (group.operations @ group.site_projector())[:, None])
        self._carriers /= np.maximum(np.bincount(targets.ravel()), 1)[:, None, None]
        self._carriers[abs(self._carriers) < EXACT] = 0

    def project(self, vectors: Array, weights: Array) -> Array:
        """The symmetric sets closest to ``vectors[point, xyz, set]``, in weighted squares."""
        totals = np.bincount(self._orbit, weights)
        shares = weights / totals[self._orbit]
        means = np.zeros((len(totals), *vectors.shape[1:]))
        np.add.at(means, self._orbit, self._carriers.mT @ vectors * shares[:, None, None])
        return self._carriers @ means[self._orbit]


def _rigid_step(symmetric: SymmetricVectors, points: Array, weights: Array) -> tuple[Array, Array]:
    """One Gauss-Newton step for the shift and rotation that make the points most symmetric."""
    columns = np.empty((len(points), 3, 7))
    columns[..., 0] = points
    columns[..., 1:4] = np.eye(3)
    columns[..., 4:] = (_GENERATORS @ points.T).T
    columns -= symmetric.project(columns, weights)
    rows = (columns * np.sqrt(weights)[:, None, None]).reshape(-1, 7)
    step = np.linalg.lstsq(rows[:, 1:], -rows[:, 0], rcond=_FREE_MOTION)[0]
    # Cayley's form is orthogonal for a step of any size.
    half = np.einsum("k,kij->ij", step[3:] / 2, _GENERATORS)
    return step[:3], np.eye(3) + 2 * (half + half @ half) / (1 + step[3:] @ step[3:] / 4)


def fit_ideal(
    points: Array, group: PointGroup, axes: Array, images: Array, tolerance: float
) -> Fit | None:
    """Fit the centred ``points[point, xyz]``, starting from ``axes``; None if nothing fits."""
    representatives = images.min(axis=0)
    if (representatives[images] != representatives).any():
        return None
    symmetric = SymmetricVectors(group, images)
    origin, weights = np.zeros(3), np.full(len(points), 1 / len(points))
    for _ in range(_ITERATIONS):
        shift, rotation = _rigid_step(symmetric, (points - origin) @ axes.T, weights)
        axes = rotation @ axes
        origin = origin - shift @ axes
        standard = (points - origin) @ axes.T
        ideal = symmetric.project(standard[..., None], weights)[..., 0]
        distances = np.linalg.norm(standard - ideal, axis=1)
        if distances.max() <= tolerance:
            # Permutations matched under heavy noise need not multiply as the matrices do.
            error = abs(ideal @ group.operations.mT - ideal[images]).max()
            if error > SUMMED_ROUNDING * (1 + abs(ideal).max()):
                return None
            return Fit(group, origin, axes, ideal, images, float(distances.max()))
        if weights @ distances**2 > tolerance**2 * weights.sum():
            return None
        weights = np.maximum(
            weights * distances / (weights @ distances), _LEAST_WEIGHT / len(points)
        )
    return None
