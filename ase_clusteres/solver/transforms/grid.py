"""The real-space grid: radial shells in groups, each group with its own angular grid.

A shell near the centre can hold only small l, and far outside the atoms only small l is left, so
few shells need the full angular grid. With mirror symmetry only the distinct octants are stored.
Values on the grid are one flat array: group after group, each laid out as [octant, shell, θφ].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import legendre
from ase_clusteres.solver.basis.quadrature import octant_rule

POINT_COST = 16
"""The work at a point besides its sums over the harmonics, as so many more degrees."""


def parity_sign(parity: int, flip: int) -> int:
    """The sign that a function of a parity class takes when the axes in ``flip`` are reversed."""
    return -1 if (parity & flip).bit_count() % 2 else 1


@dataclass(frozen=True, eq=False)
class ShellGroup:
    """Neighbouring shells with one angular grid, of ``size`` x ``size`` points in an octant."""

    shells: slice
    orbital_lmax: int
    size: int

    @property
    def count(self) -> int:
        return self.shells.stop - self.shells.start

    @property
    def field_lmax(self) -> int:
        """The highest l that the angular grid resolves, where densities and potentials are cut."""
        return 2 * self.size - 1

    @property
    def cost(self) -> int:
        """Proportional to the work of one transform."""
        return self.count * self.size**2 * (self.orbital_lmax + POINT_COST)

    @cached_property
    def _orbital_legendre(self) -> Array:
        return legendre(self.orbital_lmax | 1, octant_rule(self.size)[0])

    def legendre(self, lmax: int) -> Array:
        """P[l, m, θ] up to ``lmax`` at least. Every block needs the orbitals' table: it is kept."""
        if lmax <= self.orbital_lmax | 1:
            return self._orbital_legendre
        return legendre(lmax, octant_rule(self.size)[0])


@dataclass(frozen=True, eq=False)
class Grid:
    """Radial nodes ``r`` with their weights, the groups of shells, and the mirror symmetry."""

    r: Array
    radial_weights: Array
    groups: tuple[ShellGroup, ...]
    flips: tuple[int, ...] = (0,)
    """The subgroup of D2h. Bits 0, 1 and 2 of each operation say that it reverses x, y and z."""

    @cached_property
    def octants(self) -> tuple[int, ...]:
        """The stored octants, each as the flip that leads there from x, y, z > 0."""
        return tuple(sorted({min(octant ^ flip for flip in self.flips) for octant in range(8)}))

    def classes(self, signs: Array | None = None) -> tuple[int, ...]:
        """The parity classes that take these signs under the flips; by default +1 under all."""
        wanted = [1] * len(self.flips) if signs is None else list(signs)
        return tuple(c for c in range(8) if [parity_sign(c, f) for f in self.flips] == wanted)

    @cached_property
    def spans(self) -> dict[ShellGroup, slice]:
        """Where each group lies in a flat array."""
        spans, start = {}, 0
        for group in self.groups:
            spans[group] = slice(start, start + len(self.octants) * group.count * group.size**2)
            start = spans[group].stop
        return spans

    @property
    def size(self) -> int:
        return self.spans[self.groups[-1]].stop

    def view(self, values: Array, group: ShellGroup) -> Array:
        """One group's part of a flat array, as [octant, shell, θφ]."""
        return values[self.spans[group]].reshape(len(self.octants), group.count, -1)

    @cached_property
    def weights(self) -> Array:
        """Σ weights f is the integral over the whole sphere of a mirror-symmetric f."""
        weights = np.empty(self.size)
        for group in self.groups:
            angular = len(self.flips) * octant_rule(group.size)[2].ravel()
            self.view(weights, group)[:] = self.radial_weights[group.shells, None] * angular
        return weights

    def directions(self, group: ShellGroup) -> Array:
        """The unit vectors of one group's angular grid, [octant, θφ, xyz]."""
        cos, phi, _ = octant_rule(group.size)
        sin = np.sqrt(1 - cos**2)
        unit = [np.outer(sin, np.cos(phi)), np.outer(sin, np.sin(phi)), np.outer(cos, phi**0)]
        signs = np.array([[parity_sign(axis, o) for axis in (1, 2, 4)] for o in self.octants])
        return signs[:, None] * np.reshape(unit, (3, -1)).T

    def points(self, group: ShellGroup) -> Array:
        """The positions of one group's points, [point, xyz]."""
        return (self.r[group.shells, None, None] * self.directions(group)[:, None]).reshape(-1, 3)
