"""A model of what one step of the SCF costs the busiest rank. ``docs/scaling.md`` checks it.

It is for one block in single precision, with no band converged, in a metal. An operation in double
precision counts twice.
"""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.shells import divide_shells
from ase_clusteres.solver.discretization.sizes import DOUBLE, SINGLE
from ase_clusteres.solver.eigen.chebyshev import usual_degree
from ase_clusteres.solver.eigen.distributed import panels
from ase_clusteres.solver.parallel.processes import band_batches
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.shares import channels_per_rank, groups_by_rank

RATE, BANDWIDTH, LATENCY = 30e9, 1e9, 2e-6
"""The machine: operations and bytes a second for each rank, and seconds for each message."""
ITERATIONS = 2
"""Of the eigensolver, in most steps."""
_RITZ_OPERATIONS = 14
"""Times the order cubed: the factor and its inverse, three products, and the eigenproblem."""
_RITZ_NUMBERS, _RITZ_MESSAGES = 6.0, 3.0
"""What ScaLAPACK sends for that: times order² log₂P / √P, and times order log₂P, by a fit."""
_OFF_THE_POLES = 0.88
"""The share of the angular products that is left, since high orders vanish near the poles."""
_SCREENING_STEPS = 3
"""Each takes a potential to the grid and back."""
_PER_POINT, _PER_FINE_POINT = 600, 1500
"""The operations that would take as long as the work at each point of the grid, which every rank
repeats, and as an LDA at each point of the fine grid."""


@dataclass(frozen=True)
class Cost:
    """``operations`` are those of the products with orbitals, and ``other`` all the rest."""

    bytes: float = 0.0
    messages: float = 0.0
    operations: float = 0.0
    other: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __rmul__(self, factor: float) -> "Cost":
        return Cost(*(factor * part for part in astuple(self)))

    @property
    def seconds(self) -> float:
        work = (self.operations + self.other) / RATE
        return work + self.bytes / BANDWIDTH + self.messages * LATENCY


@dataclass(frozen=True, eq=False)
class Grids:
    """Those of one resolution, which many models share."""

    resolution: Resolution
    flips: tuple[int, ...] = (0,)

    @cached_property
    def main(self) -> Grid:
        return self.resolution.grid(self.flips)

    @cached_property
    def rough(self) -> Grid | None:
        rough = self.resolution.for_corrections()
        return rough.grid(self.flips) if self.resolution.contraction else None

    @cached_property
    def fine(self) -> Grid:
        return self.resolution.fine_grid(self.main)


@dataclass(frozen=True)
class Model:
    """A block of ``bands`` on ``rows`` x ``columns`` ranks."""

    grids: Grids
    counts: Array
    """The number of radial functions for each l."""
    share: float
    """The block's share of the basis."""
    projectors: int
    bands: int
    rows: int = 1
    columns: int = 1
    scalapack_speed: float = 0.0
    """That of its arithmetic, relative to LAPACK's; zero not to use it."""

    @property
    def ranks(self) -> int:
        return self.rows * self.columns

    @property
    def width(self) -> int:
        """A rank's slice of the basis."""
        orders = np.minimum(np.arange(self.counts.size), self.grids.resolution.mmax)
        return math.ceil(self.share * self.counts @ (2 * orders + 1) / self.ranks)

    def step(self, eigensolver: str = "lobpcg") -> Cost:
        bands = self.lobpcg() if eigensolver == "lobpcg" else self.chebyshev()
        return bands + self.density() + self._overlaps() + self.scalars()

    def product(self, rough: bool = False) -> Cost:
        """H times all the bands."""
        grid = self.grids.rough if rough and self.grids.rough else self.grids.main
        projectors = self._overlaps() + Cost(operations=self._overlaps().operations)
        return 2 * self._to_grid(grid) + projectors

    def density(self) -> Cost:
        """The bands to the grid, their squares summed, and those as a density."""
        grid = self.grids.main
        return self._to_grid(grid) + self._summed(grid.size, DOUBLE) + self._scalar(grid, DOUBLE)

    def scalars(self) -> Cost:
        """The potential to the grids, the residual, its screening, and exchange and correlation."""
        main, rough, fine = self.grids.main, self.grids.rough, self.grids.fine
        whole = self._summed(main.size, DOUBLE)
        cost = (2 + 2 * _SCREENING_STEPS) * self._scalar(main, DOUBLE) + (
            1 + _SCREENING_STEPS
        ) * whole
        if rough:
            cost += self._scalar(rough, SINGLE) + self._summed(rough.size, SINGLE)
        own = groups_by_rank(fine, self.ranks)
        points = max(sum(group.count * group.angles for group in groups) for groups in own)
        work = _PER_POINT * main.size + _PER_FINE_POINT * len(fine.octants) * points
        return cost + 2 * self._scalar(fine, SINGLE) + Cost(other=work)

    def lobpcg(self) -> Cost:
        cost = self.product() + self.rayleigh_ritz(1, 2, 1) + self._summed(self.bands, DOUBLE)
        for iteration in range(ITERATIONS):
            last = iteration == ITERATIONS - 1
            cost += self._summed(self.bands, DOUBLE) + self.product(rough=True)
            cost += self.rayleigh_ritz(min(iteration + 2, 3), 2 - last, 2 * (not last))
        return cost

    def chebyshev(self) -> Cost:
        products = 1 + ITERATIONS * usual_degree(self.grids.resolution.kmax**2 / 2)
        return products * self.product() + (1 + ITERATIONS) * self.rayleigh_ritz(1, 2, 0)

    def rayleigh_ritz(self, blocks: int, arrays: int, kept: int) -> Cost:
        """In so many ``blocks`` of the bands' size: the newest one's overlaps, the eigenproblem,
        the rotation of some ``arrays``, and that of the matrices to the ``kept`` blocks."""
        bands, order, rows, ranks = self.bands, blocks * self.bands, kept * self.bands, self.ranks
        # Without ScaLAPACK, only half of the newest block's symmetric overlaps are formed.
        whole = not self.scalapack_speed or ranks == 1
        cost = Cost(operations=self.width * bands * ((4 + 2 * arrays) * order - 2 * bands * whole))
        dense = 2 * (_RITZ_OPERATIONS * order**3 + 4 * rows * order * (rows + order))
        if whole:
            solution = Cost(DOUBLE * bands * (order + 1), math.log2(ranks))
            return (
                cost
                + self._summed(2 * bands * order, DOUBLE)
                + (ranks > 1) * solution
                + Cost(other=dense)
            )
        count = len(panels(bands, ranks))
        cost += self._summed(2 * bands * order, DOUBLE, 2 * count)
        # Unless this is the last rotation, the part along the bands is gathered a second time.
        numbers = bands * (order + bands * (blocks > 1 and kept > 0))
        cost += arrays * self._summed(numbers, SINGLE, 2 * count)
        return (
            cost + self.inside_scalapack(blocks) + Cost(other=dense / ranks / self.scalapack_speed)
        )

    def inside_scalapack(self, blocks: int) -> Cost:
        """Its own messages for one Rayleigh-Ritz problem."""
        order, hops = blocks * self.bands, math.log2(self.ranks) * bool(self.scalapack_speed)
        numbers = _RITZ_NUMBERS * order**2 * hops / math.sqrt(self.ranks)
        return Cost(DOUBLE * numbers, _RITZ_MESSAGES * order * hops)

    def _overlaps(self) -> Cost:
        """Of the bands with the projectors, which the energy needs too."""
        count = self.bands * self.projectors
        return Cost(operations=2 * self.width * count) + self._summed(count, DOUBLE)

    def _summed(self, numbers: int, item: int, calls: int = 1) -> Cost:
        """A sum over the ranks, as MPI libraries make it of a long array."""
        return Cost(2 * item * numbers * (1 - 1 / self.ranks), 2 * calls * math.log2(self.ranks))

    def _to_grid(self, grid: Grid) -> Cost:
        """Dealing out the bands, and taking a column's to the busiest row's shells."""
        batches = (
            band_batches(self.bands, self.columns) if self.ranks > 1 else [slice(0, self.bands)]
        )
        own = sum(math.ceil((batch.stop - batch.start) / self.columns) for batch in batches)
        each = max(self._transform(run) for run in divide_shells(grid, self.rows)[1])
        sent = SINGLE * own * self.width * (self.ranks - 1)
        return Cost(sent, len(batches) * (self.rows + self.columns - 2), own * each)

    def _transform(self, groups: Iterable[ShellGroup]) -> float:
        orders = np.minimum(np.arange(self.counts.size), self.grids.resolution.mmax)
        functions = np.cumsum(self.counts * (2 * orders + 1))
        return sum(
            2 * g.count * functions[g.orbital_lmax] + _angular(g, *g.orbital_cut) for g in groups
        ) / len(self.grids.flips)

    def _scalar(self, grid: Grid, item: int) -> Cost:
        """One scalar function between the ranks' channels and the points of their groups."""
        shares, mirrors = groups_by_rank(grid, self.ranks), len(self.grids.flips)
        channels = 4 * max(group.angles for group in self.grids.main.groups) // mirrors
        width = channels_per_rank(channels, self.ranks)
        depth = max(sum(group.count for group in groups) for groups in shares)
        angular = max(
            sum(_angular(g, g.density_lmax, g.density_mmax) for g in own) for own in shares
        )
        work = angular / mirrors + 2 * width * grid.r.size * self.grids.main.r.size
        return Cost(
            item * width * depth * (self.ranks - 1), self.ranks - 1, other=item / SINGLE * work
        )


def _angular(group: ShellGroup, lmax: int, mmax: int) -> float:
    """The Legendre and Fourier products, and the three butterflies, of one function on a group."""
    orders = min(lmax, mmax)
    harmonics = (lmax + 1) ** 2 - (lmax - orders) * (lmax - orders + 1)
    products = 2 * harmonics * group.size + 8 * (orders + 1) * group.angles
    return group.count * (_OFF_THE_POLES * products + 24 * group.angles)
