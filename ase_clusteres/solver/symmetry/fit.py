"""The ideal structure of a given group that lies within a tolerance of every point.

Least squares come first. If they leave a point too far away, Lawson's iteration moves weight to
the worst points and so approaches the minimax fit. Its weighted mean square never exceeds the
square of the minimax distance, which ends a hopeless fit early.
"""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.group import PointGroup

_ITERATIONS = 200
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


class SymmetricFields:
    """The fields of polar vectors on the points that the group leaves unchanged."""

    def __init__(self, group: PointGroup, images: Array) -> None:
        representatives, self._orbit = np.unique(images.min(axis=0), return_inverse=True)
        # The mean of the operations that take its orbit's representative to each point.
        self._carriers = np.zeros((images.shape[1], 3, 3))
        targets = images[:, representatives]
        np.add.at(self._carriers, targets, (group.operations @ group.site_projector())[:, None])
        self._carriers /= np.maximum(np.bincount(targets.ravel()), 1)[:, None, None]
        self._carriers[abs(self._carriers) < 1e-14] = 0

    def project(self, fields: Array, weights: Array) -> Array:
        """The symmetric fields closest to ``fields[point, xyz, field]``, in weighted squares."""
        totals = np.bincount(self._orbit, weights)
        shares = weights / totals[self._orbit]
        means = np.zeros((len(totals), *fields.shape[1:]))
        np.add.at(means, self._orbit, self._carriers.mT @ fields * shares[:, None, None])
        return self._carriers @ means[self._orbit]


def _rigid_step(fields: SymmetricFields, points: Array, weights: Array) -> tuple[Array, Array]:
    """One Gauss-Newton step for the shift and rotation that make the points most symmetric."""
    columns = np.empty((len(points), 3, 7))
    columns[..., 0] = points
    columns[..., 1:4] = np.eye(3)
    columns[..., 4:] = (_GENERATORS @ points.T).T
    columns -= fields.project(columns, weights)
    rows = (columns * np.sqrt(weights)[:, None, None]).reshape(-1, 7)
    step = np.linalg.lstsq(rows[:, 1:], -rows[:, 0], rcond=1e-8)[0]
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
    fields = SymmetricFields(group, images)
    origin, weights = np.zeros(3), np.full(len(points), 1 / len(points))
    for _ in range(_ITERATIONS):
        shift, rotation = _rigid_step(fields, (points - origin) @ axes.T, weights)
        axes = rotation @ axes
        origin = origin - shift @ axes
        standard = (points - origin) @ axes.T
        ideal = fields.project(standard[..., None], weights)[..., 0]
        distances = np.linalg.norm(standard - ideal, axis=1)
        if distances.max() <= tolerance:
            # Permutations matched under heavy noise need not multiply as the matrices do.
            error = abs(ideal @ group.operations.mT - ideal[images]).max()
            if error > 1e-12 * (1 + abs(ideal).max()):
                return None
            return Fit(group, origin, axes, ideal, images, float(distances.max()))
        if weights @ distances**2 > tolerance**2 * weights.sum():
            return None
        weights = np.maximum(weights * distances / (weights @ distances), 1e-6 / len(points))
    return None
