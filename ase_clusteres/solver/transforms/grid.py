"""The real-space grid: radial shells in groups, each group with its own angular grid.

A shell near the centre can hold only small l, and far outside the atoms only small l is left, so
few shells need the full angular grid. With mirror symmetry only the distinct octants are stored.
Values on the grid are one flat array: group after group, each laid out as [octant, shell, θφ].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import EVERY_ORDER
from ase_clusteres.solver.basis.quadrature import octant_rule

_POINT_COST = 16
"""The work at a point besides its sums over the harmonics, as so many more degrees."""


def shell_cost(lmax: Array | int, size: Array | int, mmax: int, meridians: int) -> Array:
    """The work of one shell's transform: its points, times the orders that are summed at each."""
    return size * np.minimum(size, meridians) * (np.minimum(lmax, mmax) + _POINT_COST)


def parity_sign(parity: int, flip: int) -> int:
    """The sign that a function of a parity class takes when the axes in ``flip`` are reversed."""
    return -1 if (parity & flip).bit_count() % 2 else 1


@dataclass(frozen=True, eq=False)
class ShellGroup:
    """Neighbouring shells with one angular grid: an octant has ``size`` latitudes."""

    shells: slice
    orbital_lmax: int
    size: int
    orbital_mmax: int = EVERY_ORDER
    most_meridians: int = EVERY_ORDER

    @property
    def meridians(self) -> int:
        """The values of φ in an octant. They are fewer than the latitudes if m is cut."""
        return min(self.size, self.most_meridians)

    @property
    def angles(self) -> int:
        """The points in an octant of one shell."""
        return self.size * self.meridians

    @property
    def rule(self) -> tuple[Array, Array, Array]:
        return octant_rule(self.size, self.meridians)

    @property
    def count(self) -> int:
        return self.shells.stop - self.shells.start

    @property
    def density_lmax(self) -> int:
        """The highest l that the angular grid resolves, where densities and potentials are cut."""
        return 2 * self.size - 1

    @property
    def density_mmax(self) -> int:
        return 2 * self.meridians - 1

    @property
    def orbital_cut(self) -> tuple[int, int]:
        return self.orbital_lmax, self.orbital_mmax

    @property
    def density_cut(self) -> tuple[int, int]:
        return self.density_lmax, self.density_mmax

    @property
    def cost(self) -> int:
        """Proportional to the work of one transform."""
        return self.count * int(
            shell_cost(self.orbital_lmax, self.size, self.orbital_mmax, self.meridians)
        )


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
            spans[group] = slice(start, start + len(self.octants) * group.count * group.angles)
            start = spans[group].stop
        return spans

    @property
    def size(self) -> int:
        return self.spans[self.groups[-1]].stop

    def view(self, values: Array, group: ShellGroup) -> Array:
        """One group's part of an array [..., point], as [..., octant, shell, θφ]."""
        shape = len(self.octants), group.count, group.angles
        return values[..., self.spans[group]].reshape(*values.shape[:-1], *shape)

    @cached_property
    def weights(self) -> Array:
        """Σ weights f is the integral over the whole sphere of a mirror-symmetric f."""
        weights = np.empty(self.size)
        for group in self.groups:
            angular = len(self.flips) * group.rule[2].ravel()
            self.view(weights, group)[:] = self.radial_weights[group.shells, None] * angular
        return weights

    def directions(self, group: ShellGroup) -> Array:
        """The unit vectors of one group's angular grid, [octant, θφ, xyz]."""
        cos, phi, _ = group.rule
        sin = np.sqrt(1 - cos**2)
        unit = [np.outer(sin, np.cos(phi)), np.outer(sin, np.sin(phi)), np.outer(cos, phi**0)]
        signs = np.array([[parity_sign(axis, o) for axis in (1, 2, 4)] for o in self.octants])
        return signs[:, None] * np.reshape(unit, (3, -1)).T

    def points(self, group: ShellGroup) -> Array:
        """The positions of one group's points, [point, xyz]."""
        return (self.r[group.shells, None, None] * self.directions(group)[:, None]).reshape(-1, 3)
