"""What a symmetry must keep besides the atoms."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.group import PointGroup


@dataclass(frozen=True, eq=False)
class Markers:
    """Points that an operation may exchange only within a kind, and vectors that it must keep."""

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    """[point, xyz]."""
    kinds: Array = field(default_factory=lambda: np.empty(0, int))
    """A number from zero up for each point."""
    vectors: Array = field(default_factory=lambda: np.empty((0, 3)))
    """[vector, xyz]. They are polar, and none is zero."""

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Those of all the ``parts``, whose kinds stay apart."""
        whole = cls()
        for part in parts:
            whole = cls(
                np.concatenate([whole.points, part.points]),
                np.concatenate([whole.kinds, part.kinds + whole.kinds.max(initial=-1) + 1]),
                np.concatenate([whole.vectors, part.vectors]),
            )
        return whole

    def __bool__(self) -> bool:
        return bool(len(self.points) or len(self.vectors))

    def some(self, chosen: Array) -> Self:
        """With the ``chosen`` points alone."""
        return replace(self, points=self.points[chosen], kinds=self.kinds[chosen])

    def in_frame(self, origin: Array, axes: Array) -> Self:
        return replace(self, points=(self.points - origin) @ axes.T, vectors=self.vectors @ axes.T)

    def misfits(self, group: PointGroup, tolerance: float, excused: Array) -> Array:
        """Some points, not ``excused``, that break the group in its standard frame; or none."""
        off_axis = np.linalg.norm(self.points[:, : 2 if group.linear else 3], axis=1) > tolerance
        if group.infinite and (found := np.flatnonzero(off_axis & ~excused)).size:
            return found
        # A point and its partner may each be off by the tolerance. The kind is a fourth coordinate,
        # in which no other kind lies that near.
        reach, tested = 2 * tolerance, np.flatnonzero(~excused)
        heights = self.kinds * (1 + 2 * reach)
        tree = KDTree(np.column_stack([self.points, heights]))
        for operation in group.operations[1:]:
            images = np.column_stack([self.points[tested] @ operation.T, heights[tested]])
            distances, partners = tree.query(images, distance_upper_bound=reach)
            # Two points in one place need two partners.
            crowded = np.bincount(partners, minlength=1)[partners] > 1
            if (found := tested[np.isinf(distances) | crowded]).size:
                return found
        return tested[:0]
