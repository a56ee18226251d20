"""Primitive internal coordinates, and Wilson's matrix B of their derivatives.

Each formula takes the positions [coordinate, its atom, xyz], and gives [coordinate, component].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import TINY, Array

_STEP = 1e-5
"""In Å, of the central differences that give B to ten digits."""


def position(points: Array) -> Array:
    """The Cartesian coordinates of one atom."""
    return points[:, 0]


def closeness(points: Array) -> Array:
    """1/r² of two atoms. A bond's energy is far nearer to a parabola in this than in r."""
    apart = points[:, 1] - points[:, 0]
    return 1 / _dot(apart, apart)


def angle(points: Array) -> Array:
    """At the first atom, between the two others. It has a cusp at π."""
    a, b = _arms(points)
    return 2 * np.arctan2(_length(a - b), _length(a + b))


def straight_angle(points: Array) -> Array:
    """The sum of the same angle's unit arms, whose length is π less the angle to first order."""
    a, b = _arms(points)
    return a + b


def pyramid(points: Array) -> Array:
    """The volume spanned by the unit vectors from the first atom to three others."""
    a, b, c = _arms(points)
    return _dot(a, np.cross(b, c))


def dihedral(points: Array) -> Array:
    """Of a chain of four atoms, about its middle link."""
    a, b, c = np.diff(points, axis=1).swapaxes(0, 1)
    first, second = np.cross(a, b), np.cross(b, c)
    return np.arctan2(_length(b) * _dot(a, second), _dot(first, second))


@dataclass(frozen=True, eq=False)
class Primitives:
    """Coordinates of one kind. Their components are flattened."""

    formula: Callable[[Array], Array]
    atoms: Array
    """[coordinate, its atom]."""
    stiffness: Array
    """The force constant of each coordinate, in eV and Å."""

    def change(self, start: Array, end: Array) -> Array:
        """From the positions ``start`` [atom, xyz] to ``end``, times the root of the stiffness."""
        return self._difference(start[self.atoms], end[self.atoms]).ravel()

    def slopes(self, positions: Array) -> csr_array:
        """The derivatives of ``change`` by the positions, as [component, 3 · atom + xyz]."""
        points = positions[self.atoms]
        shifts = _STEP * np.eye(3 * points.shape[1]).reshape(-1, *points.shape[1:])
        values = np.stack([self._difference(points - s, points + s) for s in shifts], axis=-1)
        places = (3 * self.atoms[..., None] + np.arange(3)).reshape(-1, 1, len(shifts))
        starts = np.arange(0, values.size + 1, len(shifts))
        entries = values.ravel() / (2 * _STEP), np.broadcast_to(places, values.shape).ravel()
        return csr_array((*entries, starts), (starts.size - 1, positions.size))

    def _difference(self, start: Array, end: Array) -> Array:
        difference = self.formula(end) - self.formula(start)
        if self.formula is dihedral:
            difference = (difference + np.pi) % (2 * np.pi) - np.pi
        return np.sqrt(self.stiffness)[:, None] * difference


def _arms(points: Array) -> Array:
    """The unit vectors from the first atom to each of the others, [arm, coordinate, xyz]."""
    arms = (points[:, 1:] - points[:, :1]).swapaxes(0, 1)
    return arms / (_length(arms) + TINY)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...x,...x->...", a, b)[..., None]


def _length(vectors: Array) -> Array:
    return np.sqrt(_dot(vectors, vectors))
