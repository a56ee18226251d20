"""The few numbers that fix a basis and a grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.basis.bessel import BesselTable
from ase_clusteres.solver.basis.contraction import contracted_radii
from ase_clusteres.solver.basis.harmonics import EVERY_ORDER
from ase_clusteres.solver.basis.quadrature import radial_rule, radial_size
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup, shell_cost

LADDER_OFFSET = 0.25
"""kR = (n + this) π lies midway between the zeros of j_l for even and for odd l."""
SPARE_DEGREES = 9.9
"""The least margin of the grid over lmax. With less, frequencies depend on the orientation."""

_GROUP_OVERHEAD = 120_000
"""What one more group of shells costs in calls, in the units of ``ShellGroup.cost``."""
_IDLE_SHELLS = 10
"""The shells of a fine group share the lanes of a vector, so any group costs as so many more."""
_MOST_SHELLS, _LEAST_SHARED_POINTS = 16, 100_000
"""So many shells fill the widest vector. A larger group would fall to one thread, so it is split,
unless it has so few points that the calls cost more."""
MOST_POINTS = 1_200_000
"""In a group of the fine grid. A thread holds some ten arrays over its points."""
_VACUUM_OVERSAMPLING, _VACUUM_ONSET = 1.1, 2
"""Orbitals are smooth in the vacuum: this much serves, from this distance past the atoms."""
_VACUUM_LMAX = 7
"""The degrees that every shell keeps, for diffuse empty levels."""
_EXACT_DIGITS = 32.0
"""Minus the logarithm of a weight that is zero to rounding."""
_TURNING_WIDTH, _DEGREES_PER_DIGIT = 0.66, 0.2
"""How far past l = kr the weight of j_l(kr) lasts: Airy's law, and an allowance for small kr."""
_ROUGH_TOLERANCE = 0.05
"""The weight that a shell of the rough grid may drop. The SCF takes no more steps for it."""
_LEAST_CUT = 12
"""Below this l or |m|, a function may have too little kinetic energy to count as a short wave."""
_COUNTED_DEGREES = 200
"""The points of the midpoint rule over l that counts the basis."""
_CORE_FADES = (1.0, 3.0)
"""From the first to the second of these distances past a nucleus, its core stops mattering."""
_CORE_SPARE_DEGREES = 4
"""Near the centre, j_l(kr) outlasts l = kr by a few degrees."""


@dataclass(frozen=True)
class Resolution:
    """The sphere's radius, the basis and the grid."""

    radius: float
    lmax: int
    ecut: float | None
    nradial: int | None
    """In place of ``ecut``: this many radial functions for every l."""
    oversampling: float
    quadrature: str
    reach: float = np.inf
    """The radius that holds the atoms and their cores. Beyond it the angular grids thin out."""
    tolerance: float = 1e-8
    """The relative weight of the harmonics that a shell may drop."""
    xc_oversampling: float = 1.0
    """The least oversampling of the grid on which exchange and correlation are summed."""
    core_kmax: float = 0.0
    """The wave number that this grid must also resolve near the nuclei (``planning.cores``)."""
    core_reach: float = 0.0
    """How far from the centre the atoms that have model cores may lie."""
    mmax: int = EVERY_ORDER
    """The highest |m| about z, in the orbitals."""
    meridians: int = EVERY_ORDER
    """The most values of φ in an octant of the grid. Densities are cut at twice this |m|."""
    fine_meridians: int = EVERY_ORDER
    """The same for the fine grid."""
    contraction: float = 0.0
    """The threshold of ``RadialBasis.contracted``; zero keeps every wave."""
    pair_oversampling: float = 2.0
    """The most oversampling of the grid on which exact exchange is summed."""

    @property
    def cuts_m(self) -> bool:
        return self.mmax < self.lmax

    @cached_property
    def kmax(self) -> float:
        """The largest wave number in the basis."""
        if self.nradial is None:
            assert self.ecut is not None
            return float(np.sqrt(2 * self.ecut))
        bound = np.pi * (self.nradial + self.lmax / 2) + 1
        l, x = BesselTable(self.lmax + 1, bound).zeros(self.lmax)
        return float(x[l == self.lmax][self.nradial - 1] / self.radius)

    @property
    def basis_size(self) -> float:
        """The number of basis functions, from the asymptotic count of each j_l's zeros."""
        if self.nradial is not None:
            return float(self.nradial * self.harmonics)
        if not self.contraction:
            return self._waves_below(self.kmax * self.radius)
        inner, long = contracted_radii(self.radius, self.reach)
        long = min(long, self.kmax)
        in_vacuum = self._waves_below(long * self.radius) - self._waves_below(long * inner)
        return self._waves_below(self.kmax * inner) + in_vacuum

    def _waves_below(self, x: float) -> float:
        l = np.minimum((np.arange(_COUNTED_DEGREES) + 0.5) / _COUNTED_DEGREES * (self.lmax + 1), x)
        zeros = (np.sqrt((x - l) * (x + l)) - l * np.arccos(l / x)) / np.pi
        return float(np.mean(np.minimum(2 * l, 2 * self.mmax + 1) * zeros) * (self.lmax + 1))

    @property
    def harmonics(self) -> int:
        """The number of pairs l, m."""
        dropped = max(self.lmax - self.mmax, 0)
        return (self.lmax + 1) ** 2 - dropped * (dropped + 1)

    @property
    def lowest_cutoff(self) -> float:
        """The wave number up to which every l is complete."""
        return (
            self.kmax
            if self.nradial is None
            else (self.nradial + LADDER_OFFSET) * np.pi / self.radius
        )

    @property
    def density_kmax(self) -> float:
        """Where densities and potentials are cut."""
        return self.oversampling * self.kmax

    @property
    def fine_kmax(self) -> float:
        """The wave number that the shells of the fine grid resolve."""
        factor = max(self.xc_oversampling / self.oversampling, 1)
        return max(factor * self.density_kmax, self.core_kmax)

    @property
    def shells(self) -> int:
        return radial_size(self.quadrature, self.radius, self.density_kmax)

    def grid(self, flips: tuple[int, ...] = (0,)) -> Grid:
        """The grid under a subgroup of D2h."""
        r, weights = radial_rule(self.quadrature, self.radius, self.shells)
        overhead = _GROUP_OVERHEAD * len(flips) / 8
        groups = _grouped(*self.needs(r), self.mmax, self.meridians, overhead)
        return Grid(r, weights, groups, flips)

    def fine_grid(self, grid: Grid) -> Grid:
        """The grid for exchange and correlation, which takes its densities from ``grid``."""
        factor = max(self.xc_oversampling / self.oversampling, 1)
        shells = radial_size(self.quadrature, self.radius, self.fine_kmax)
        r, weights = radial_rule(self.quadrature, self.radius, shells)
        size = np.minimum(self.needs(r)[1], max(group.size for group in grid.groups))
        finer = np.ceil(size * np.where(r < self.reach, factor, 1) - ROUNDING).astype(int)
        finer = np.maximum(finer, self._sizes_for_cores(r))
        overhead, cuts = 2 * _GROUP_OVERHEAD * len(grid.flips) / 8, 2 * self.meridians - 1
        groups = _grouped(2 * size - 1, finer, cuts, self.fine_meridians, overhead, _IDLE_SHELLS)
        return Grid(r, weights, _in_pieces(groups, 8 // len(grid.flips)), grid.flips)

    def cut_at(self, mmax: int, core_spread: float) -> Self:
        """With this ``mmax``, and the grids to match, for cores up to ``core_spread`` from z."""
        if mmax >= self.lmax:
            return replace(
                self, mmax=EVERY_ORDER, meridians=EVERY_ORDER, fine_meridians=EVERY_ORDER
            )
        resolved = max(self.oversampling * (mmax + 1), mmax + 1 + SPARE_DEGREES)
        finer = max(
            resolved * max(self.xc_oversampling / self.oversampling, 1),
            self.core_kmax * core_spread + _CORE_SPARE_DEGREES,
        )
        meridians, fine = (math.ceil(orders / 2 - ROUNDING) for orders in (resolved, finer))
        return replace(self, mmax=mmax, meridians=meridians, fine_meridians=fine)

    def for_corrections(self, share: float = 1.0) -> Self:
        """A ``share`` of each cutoff, with the least grid that holds that basis."""
        lmax, mmax = (max(int(share * n), min(n, _LEAST_CUT)) for n in (self.lmax, self.mmax))
        return replace(
            self,
            ecut=(share * self.kmax) ** 2 / 2,
            nradial=None,
            lmax=lmax,
            mmax=mmax if self.cuts_m else EVERY_ORDER,
            meridians=min(self.meridians, mmax // 2 + 1) if self.cuts_m else self.meridians,
            oversampling=1.0,
            tolerance=_ROUGH_TOLERANCE,
        )

    def for_pairs(self) -> Self:
        """With the grid of exact exchange."""
        q = min(self.oversampling, self.pair_oversampling)
        orders = max(q * (self.mmax + 1), self.mmax + 1 + SPARE_DEGREES)
        meridians = min(self.meridians, math.ceil(orders / 2 - ROUNDING))
        return replace(self, oversampling=q, meridians=meridians)

    def about_an_axis(self) -> Self:
        """For a linear molecule. Its density does not depend on φ, so a few meridians are exact."""
        meridians = min(self.lmax, self.mmax) // 2 + 1
        return replace(self, meridians=meridians, fine_meridians=1)

    def _sizes_for_cores(self, r: Array) -> Array:
        """The octants whose points are as close as ``core_kmax`` asks, wherever a core may be."""
        if not self.core_kmax:
            return np.zeros(r.size, int)
        fading = np.interp(r - self.core_reach, _CORE_FADES, [1, 0])
        degrees = self.core_kmax * np.minimum(r, self.core_reach) + _CORE_SPARE_DEGREES
        return np.ceil(fading * degrees / 2).astype(int)

    def needs(self, r: Array) -> tuple[Array, Array]:
        """The orbitals' highest l on each shell, and the size of its octant."""
        q, digits = self.oversampling, -np.log(self.tolerance)
        if q >= 2:
            # Exact in angle: only what is zero to rounding is left out.
            digits = _EXACT_DIGITS
        # Inside, j_l(kr) dies out past l = kr, over a range of l that goes as the cube root.
        x = self.kmax * r
        turning = _TURNING_WIDTH * digits ** (2 / 3) * np.cbrt(x)
        lmax = np.minimum(x + turning + _DEGREES_PER_DIGIT * digits, self.lmax)
        resolved = q * (lmax + 1)
        if q < 2 and self.reach < r[-1]:
            # Outside, the part of an orbital with degree l falls off as (reach / r)^l.
            outside = np.log(np.maximum(r / self.reach, 1 + ROUNDING))
            lmax = np.minimum(lmax, _VACUUM_LMAX + 0.5 * digits / outside)
            smooth = np.interp(
                r - self.reach, [0, _VACUUM_ONSET], [q, min(q, _VACUUM_OVERSAMPLING)]
            )
            resolved = np.minimum(resolved, np.maximum(smooth * (lmax + 1), q * (_VACUUM_LMAX + 1)))
        lmax = np.minimum(lmax.astype(int) | 1, self.lmax)
        return lmax, np.maximum(np.ceil(resolved / 2 - ROUNDING).astype(int), lmax // 2 + 1)


def _grouped(
    lmax: Array, size: Array, mmax: int, meridians: int, overhead: float, idle: int = 0
) -> tuple[ShellGroup, ...]:
    return tuple(
        ShellGroup(slice(a, b), int(lmax[a:b].max()), int(size[a:b].max()), mmax, meridians)
        for a, b in pairwise(_cheapest_cuts(lmax, size, mmax, meridians, overhead, idle))
    )


def _in_pieces(groups: tuple[ShellGroup, ...], octants: int) -> tuple[ShellGroup, ...]:
    """The same shells, in groups that are small enough to share out."""
    pieces = []
    for group in groups:
        shells = max(MOST_POINTS // (octants * group.angles), 1)
        if octants * group.count * group.angles > _LEAST_SHARED_POINTS:
            shells = min(shells, _MOST_SHELLS)
        count = math.ceil(group.count / shells)
        edges = group.shells.start + group.count * np.arange(count + 1) // count
        pieces += [replace(group, shells=slice(a, b)) for a, b in pairwise(edges.tolist())]
    return tuple(pieces)


def _cheapest_cuts(
    lmax: Array, size: Array, mmax: int, meridians: int, overhead: float, idle: int = 0
) -> list[int]:
    """Where to cut the shells into groups, so that the padding and the overhead cost least."""
    costs, previous = np.zeros(lmax.size + 1), [0]
    for stop in range(1, lmax.size + 1):
        back = slice(stop - 1, None, -1)
        largest = np.maximum.accumulate(lmax[back]), np.maximum.accumulate(size[back])
        each = shell_cost(*largest, mmax, meridians)
        total = costs[back] + each * (np.arange(1, each.size + 1) + idle)
        best = int(total.argmin())
        costs[stop] = total[best] + overhead
        previous.append(stop - 1 - best)
    cuts = [lmax.size]
    while cuts[-1]:
        cuts.append(previous[cuts[-1]])
    return cuts[::-1]
