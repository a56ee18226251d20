"""Curvilinear coordinates about one geometry, in which the model's Hessian is the identity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cholesky, orth, solve_triangular
from scipy.sparse import csr_array, vstack

from ase_clusteres._geometry.coordinates import Primitives
from ase_clusteres.solver.arrays import Array

_RIGID = 10
"""In eV/Å², against moving as a whole. A field can ask for that, but the forces' noise must not."""
_ALLOWED = 1e-6
"""A rigid motion of which the constraints forbid less than this is free."""
_ITERATIONS, _REACHED = 20, 1e-7
"""Of Newton's search for the positions that have given coordinates."""


@dataclass(frozen=True, eq=False)
class Chart:
    """u(x) = Aᵀ Bᵀ K [q(x) - q(origin)], with the springs K and Wilson's B at the origin.

    The axes A make Aᵀ Bᵀ K B A = 1. A straight line in u turns a group of atoms without stretching
    its bonds, which a straight line in x cannot.
    """

    origin: Array
    springs: Sequence[Primitives]
    slopes: csr_array
    """√K B."""
    rigid: Array
    """The same for the free translations and rotations, as [motion, 3 · atom + xyz]."""
    axes: Array
    """A, as [3 · atom + xyz, coordinate]."""

    @classmethod
    def about(cls, origin: Array, springs: Sequence[Primitives], free: Array) -> Self:
        """The columns of ``free`` are orthonormal, and span the moves that are allowed."""
        slopes, rigid = _slopes(springs, origin), np.sqrt(_RIGID) * _rigid_motions(origin, free)
        hessian = free.T @ ((slopes.T @ slopes).toarray() + rigid.T @ rigid) @ free
        axes = solve_triangular(cholesky(hessian, lower=True), free.T, lower=True).T
        return cls(origin, springs, slopes, rigid, axes)

    def coordinates(self, positions: Array) -> Array:
        """u(x)."""
        changes = np.concatenate([kind.change(self.origin, positions) for kind in self.springs])
        as_a_whole = self.rigid @ (positions - self.origin).ravel()
        return (changes @ self.slopes + as_a_whole @ self.rigid) @ self.axes

    def gradient(self, positions: Array, forces: Array) -> Array:
        """∂E/∂u at ``positions``, given the forces there."""
        return np.linalg.solve(self._jacobian(positions).T, -forces.ravel() @ self.axes)

    def tangent(self, coordinates: Array) -> Array:
        """The move [atom, xyz] to these coordinates, to first order."""
        return (self.axes @ coordinates).reshape(-1, 3)

    def positions(self, coordinates: Array) -> Array | None:
        """x(u), or None if that lies beyond the chart's edge."""
        positions, last = self.origin + self.tangent(coordinates), np.inf
        for _ in range(_ITERATIONS):
            missing = coordinates - self.coordinates(positions)
            if (distance := float(np.linalg.norm(missing))) < _REACHED:
                return positions
            if distance > last:
                break
            positions = positions + self.tangent(
                np.linalg.solve(self._jacobian(positions), missing)
            )
            last = distance
        return None

    def _jacobian(self, positions: Array) -> Array:
        """∂u/∂x A."""
        product = (self.slopes.T @ _slopes(self.springs, positions)).toarray()
        return self.axes.T @ (product + self.rigid.T @ self.rigid) @ self.axes


def _slopes(springs: Sequence[Primitives], positions: Array) -> csr_array:
    return vstack([kind.slopes(positions) for kind in springs], format="csr")


def _rigid_motions(positions: Array, free: Array) -> Array:
    arms = positions - positions.mean(axis=0)
    shifts, turns = np.tile(np.eye(3), len(arms)), np.cross(np.eye(3)[:, None], arms).reshape(3, -1)
    motions = orth(np.concatenate([shifts, turns]).T, _ALLOWED)
    _, forbidden, combinations = np.linalg.svd(motions - free @ (free.T @ motions), False)
    return combinations[forbidden < _ALLOWED] @ motions.T
