"""Short-ranged spherical functions on the atoms, evaluated at the points of a grid.

A model core is often too sharp for the basis of the densities. Only exchange and correlation see
it, and only at the points of the fine grid, so it is never expanded.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.elementary import sqrt
from ase_clusteres.solver.compiled.flow import loop, when
from ase_clusteres.solver.compiled.kernel import Record, kernel
from ase_clusteres.solver.compiled.tensors import Tensor
from ase_clusteres.solver.compiled.values import (
    Value,
    Variable,
    dot,
    maximum,
    minimum,
    truncated,
    where,
)
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup

_STEP = 0.01
_RADII = np.arange(0, 12, _STEP)
"""Where a core is sampled: the mesh of the pseudopotentials' tables, past any core."""
_NEGLIGIBLE = 1e-9
"""A function ends where it has fallen to this. The step moves an energy by under 1e-8 Ha."""


@dataclass(frozen=True, eq=False)
class Profile:
    """f(r) as a spline in r², whose derivatives need no division by r at the nucleus."""

    spline: CubicSpline
    extent: float
    """The radius beyond which it is zero."""

    @classmethod
    def through(cls, r: Array, values: Array) -> Self:
        """The radii ``r`` must be ``_STEP`` apart."""
        kept = slice(np.flatnonzero(abs(values) > _NEGLIGIBLE).max(initial=0) + 2)
        return cls(CubicSpline(r[kept] ** 2, values[kept]), float(r[kept][-1]))

    def __call__(self, r: Array) -> Array:
        return np.where(r < self.extent, self.spline(r**2), 0.0)

    @cached_property
    def pieces(self) -> Array:
        """[piece, the first r² and the coefficients of the powers of the rest, highest first]."""
        return np.vstack([self.spline.x[:-1], self.spline.c]).T.copy()


@lru_cache(maxsize=128)
def core_profile(pseudo: Pseudopotential) -> Profile | None:
    """The density of the model core, if there is one."""
    return Profile.through(_RADII, pseudo.core(_RADII)) if pseudo.core else None


def tau_profile(pseudo: Pseudopotential) -> Profile | None:
    """Its kinetic energy density, if that is known."""
    return Profile.through(_RADII, pseudo.core_tau(_RADII)) if pseudo.core_tau else None


@dataclass(frozen=True, eq=False)
class PointwiseSum:
    """Σ_atoms f(|r - r_a|) on a grid, one group of shells at a time."""

    grid: Grid
    positions: Array
    """Of all the atoms, not only the distinct ones: the grid lacks their symmetry."""
    profiles: Sequence[Profile | None]
    """For each atom, if it has one."""

    def on(self, group: ShellGroup, with_gradient: bool) -> tuple[Array, Array]:
        """The group's points that any atom reaches, and there the sum, [value and xyz, point]."""
        total = np.zeros((4 if with_gradient else 1, self._size(group)))
        for _, atom in self._near(group):
            _add(*atom, total, components=len(total))
        reached = np.flatnonzero(total[0])
        return reached, total.take(reached, axis=1)

    def gradient(self, group: ShellGroup, reached: Array, factors: Array) -> Array:
        """∂/∂r_a Σ ``factors`` times what ``on`` gives at the points ``reached``, [atom, xyz]."""
        gradient, places = (
            np.zeros_like(self.positions, order="C"),
            np.zeros(self._size(group), np.int32),
        )
        places[reached] = np.arange(1, reached.size + 1)
        factors = np.pad(factors, [(0, 0), (1, 0)])
        for index, atom in self._near(group):
            _add_gradient(*atom, places, factors, gradient[index], components=len(factors))
        return gradient

    def _size(self, group: ShellGroup) -> int:
        return self.grid.spans[group].stop - self.grid.spans[group].start

    def _near(self, group: ShellGroup) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """The atoms that reach the group, each with what ``_points`` takes."""
        radii = self.grid.r[group.shells]
        rays = _Rays(radii, np.ascontiguousarray(self.grid.directions(group)))
        gaps = abs(radii - np.linalg.norm(self.positions, axis=1)[:, None]).min(axis=1)
        for atom, profile in enumerate(self.profiles):
            if profile and gaps[atom] < profile.extent:
                yield atom, (rays, self.positions[atom].copy(), profile.pieces, profile.extent)


@dataclass(frozen=True, eq=False)
class _Rays(Record):
    radii: Array
    directions: Array
    """[octant, θφ, xyz]."""


@kernel
def _add(
    rays: Any, position: Tensor, pieces: Tensor, extent: Value, total: Tensor, components: int
) -> None:
    for point, offset, (value, slope, _) in _points(rays, position, pieces, extent):
        total[0, point] += value
        for axis in range(components - 1):
            total[1 + axis, point] += 2 * slope * offset[axis]


@kernel
def _add_gradient(
    rays: Any,
    position: Tensor,
    pieces: Tensor,
    extent: Value,
    places: Tensor,
    factors: Tensor,
    gradient: Tensor,
    components: int,
) -> None:
    totals = [Variable(gradient[axis]) for axis in range(3)]
    for point, offset, (_, slope, curvature) in _points(rays, position, pieces, extent):
        by_value, *by_slope = (factors[row, places[point]] for row in range(components))
        along = 2 * slope * by_value + 4 * curvature * dot(by_slope, offset[: len(by_slope)])
        for axis, total in enumerate(totals):
            total += -(along * offset[axis] + 2 * slope * (by_slope[axis] if by_slope else 0))
    for axis, total in enumerate(totals):
        gradient[axis] = total


def _points(
    rays: Any, position: Tensor, pieces: Tensor, extent: Value
) -> Iterator[tuple[Value, list[Value], tuple[Value, Value, Value]]]:
    """Each point within reach of an atom, r - r_a, and f with two derivatives by its square."""
    (octants, angles, _), shells = rays.directions.shape, rays.radii.shape[0]
    centre = [position[axis] for axis in range(3)]
    excess = extent * extent - dot(centre, centre)
    for octant in loop(0, octants):
        for angle in loop(0, angles):
            direction = [rays.directions[octant, angle, axis] for axis in range(3)]
            along = dot(direction, centre)
            # The ray is within reach where (r - along)² is less than this.
            room, nearest = excess + along * along, maximum(rays.radii[0] - along, 0)
            for shell in loop(0, where(nearest * nearest < room, shells, 0)):
                r = rays.radii[shell]
                with when((r - along) * (r - along) < room):
                    offset = [r * n - x for n, x in zip(direction, centre, strict=True)]
                    point = (octant * shells + shell) * angles + angle
                    yield point, offset, _spline(pieces, dot(offset, offset))


def _spline(pieces: Tensor, square: Value) -> tuple[Value, Value, Value]:
    """The knots are evenly spaced in r, so none has to be searched for."""
    index = truncated(maximum(sqrt(square) - sqrt(pieces[0, 0]), 0) * (1 / _STEP))
    knot, a, b, c, d = (pieces[minimum(index, pieces.shape[0] - 1), field] for field in range(5))
    x = square - knot
    return ((a * x + b) * x + c) * x + d, (3 * a * x + 2 * b) * x + c, 6 * a * x + 2 * b
