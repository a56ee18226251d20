"""Short-ranged spherical functions on the atoms, evaluated at the points of a grid.

A model core is often too sharp for the basis of the densities. Only exchange and correlation see
it, and only at the points of the fine grid, so it is never expanded.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from ase_clusteres.solver.arrays import Array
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

    def derivatives(self, squares: Array, count: int) -> list[Array]:
        """f and its first ``count`` - 1 derivatives by r², within the extent.

        The knots are evenly spaced in r, so none has to be searched for.
        """
        knots = self.spline.x
        pieces = ((np.sqrt(squares) - np.sqrt(knots[0])) / _STEP).astype(int)
        x = squares - knots[:-1].take(pieces, mode="clip")
        a, b, c, d = self.spline.c.take(pieces, axis=1, mode="clip")
        a *= x
        found = [((a + b) * x + c) * x + d, (3 * a + 2 * b) * x + c]
        return found[:count] if count < 3 else [*found, 6 * a + 2 * b]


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
        span = self.grid.spans[group]
        total = np.zeros((4 if with_gradient else 1, span.stop - span.start))
        for _, profile, points, offsets, squares in self._near(group):
            values, slopes = profile.derivatives(squares, 2)
            total[0][points] += values
            for component, offset in zip(total[1:], offsets, strict=False):
                component[points] += 2 * slopes * offset
        reached = np.flatnonzero(total[0])
        return reached, total.take(reached, axis=1)

    def gradient(self, group: ShellGroup, reached: Array, factors: Array) -> Array:
        """∂/∂r_a Σ ``factors`` times what ``on`` gives at the points ``reached``, [atom, xyz]."""
        gradient, span = np.zeros_like(self.positions), self.grid.spans[group]
        whole = np.zeros((len(factors), span.stop - span.start), factors.dtype)
        whole[:, reached] = factors
        by_value, by_slope = whole[0], whole[1:]
        for atom, profile, points, offsets, squares in self._near(group):
            _, slopes, curvatures = profile.derivatives(squares, 3)
            first = 2 * slopes
            along = first * by_value[points]
            if by_slope.size:
                vectors = by_slope.take(points, axis=1)
                along += 4 * curvatures * np.einsum("xp,xp->p", vectors, offsets)
                gradient[atom] -= vectors @ first
            gradient[atom] -= offsets @ along
        return gradient

    def _near(self, group: ShellGroup) -> Iterator[tuple[int, Profile, Array, Array, Array]]:
        """Each atom, its profile, the points in its reach, r - r_a [xyz, point], and its square."""
        directions = np.ascontiguousarray(self.grid.directions(group).reshape(-1, 3).T)
        octant, angle = np.divmod(np.arange(directions.shape[1]), group.angles)
        radii, first_points = self.grid.r[group.shells], octant * group.count * group.angles + angle
        for atom, (position, profile) in enumerate(zip(self.positions, self.profiles, strict=True)):
            if profile is None:
                continue
            distance = np.linalg.norm(position)
            shells = np.flatnonzero(abs(radii - distance) < profile.extent)
            if not shells.size:
                continue
            # A point r n̂ is within reach if n̂ · r_a exceeds this.
            least = (radii[shells] ** 2 + distance**2 - profile.extent**2) / (2 * radii[shells])
            projections = position @ directions
            rays = np.flatnonzero(projections > least.min())
            shell, ray = np.nonzero(projections[rays] > least[:, None])
            shell, ray = shells[shell], rays[ray]
            offsets = radii[shell] * directions.take(ray, axis=1) - position[:, None]
            points = first_points[ray] + shell * group.angles
            yield atom, profile, points, offsets, np.einsum("xp,xp->p", offsets, offsets)
