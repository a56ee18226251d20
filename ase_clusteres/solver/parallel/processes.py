"""The process grid: radial shells down its columns, bands along its rows.

The columns are divided into teams, and each block of orbitals belongs to one team. At rest, each
rank of a team holds a slice of the basis for all the block's bands, which suits the subspace
algebra and the projectors. For a transform, the orbitals are dealt out so that each column has
some of the bands, and each rank of the column works on its own shells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.communicator import Communicator, MPICommunicator
from ase_clusteres.solver.parallel.scalapack import Blacs, Library
from ase_clusteres.solver.parallel.threads import Threads

_BANDS_PER_THREAD = 16
"""A batch gives each thread as many bands as a transform takes at once."""
_TOLERATED_IMBALANCE = 1.12
"""The busiest team's work over the mean. Past it, larger teams are worth their communication."""
_LEAST_BANDS = 4
"""A column with fewer bands makes its matrix products too thin to be efficient."""


def even_slices(size: int, parts: int) -> list[slice]:
    """``range(size)`` cut into ``parts`` nearly equal slices."""
    return [slice(a, b) for a, b in pairwise(size * i // parts for i in range(parts + 1))]


def share_out(costs: Sequence[float], parts: int) -> tuple[list[int], float]:
    """An owner for each item, dearest first, and the heaviest load over the mean load."""
    owners, loads = [0] * len(costs), [0.0] * parts
    for item in sorted(range(len(costs)), key=lambda item: -costs[item]):
        owners[item] = loads.index(min(loads))
        loads[owners[item]] += costs[item]
    return owners, max(loads) * parts / (sum(loads) or 1)


def band_batches(bands: int, workers: int) -> list[slice]:
    """Portions for so many threads in a row of ranks, so that no rank ever holds all the bands."""
    return even_slices(bands, -(-bands // (_BANDS_PER_THREAD * workers)))


def team_count(costs: Sequence[float], columns: int) -> int:
    """As many as a fair share of the blocks' costs allows, since teams need no communication."""
    counts = (count for count in range(min(columns, len(costs)), 1, -1) if columns % count == 0)
    return next((n for n in counts if share_out(costs, n)[1] <= _TOLERATED_IMBALANCE), 1)


@dataclass(frozen=True, eq=False)
class Team:
    """The ranks that hold one block, seen from one of them."""

    everyone: Communicator
    row: Communicator
    """The ranks with the same shells and other bands."""
    column: Communicator
    """The ranks with the same bands and other shells."""
    threads: Threads
    blacs: Blacs | None = None
    """The same ranks as ScaLAPACK's grid, if that may be used."""

    def own(self, size: int) -> slice:
        """This rank's slice of a basis."""
        width = -(-size // self.everyone.size)
        start = min(self.everyone.rank * width, size)
        return slice(start, min(start + width, size))

    def batches(self, bands: int) -> list[slice]:
        """The bands in portions to ``deal``."""
        if self.everyone.size == 1 or not bands:
            return [slice(0, bands)] * bool(bands)
        return band_batches(bands, self.threads.count * self.row.size)

    def deal(self, vectors: Array, size: int) -> Array:
        """From [all bands, own slice] to [this column's bands, all ``size`` functions]."""
        if self.everyone.size == 1:
            return vectors
        share, width = -(-len(vectors) // self.row.size), -(-size // self.everyone.size)
        padded = np.zeros((self.row.size * share, width), vectors.dtype)
        padded[: len(vectors), : vectors.shape[1]] = vectors
        parts = self.column.stack(self.row.exchange(padded.reshape(self.row.size, share, width)))
        return np.ascontiguousarray(parts.transpose(2, 0, 1, 3)).reshape(share, -1)[:, :size]

    def dealt(self, numbers: Array) -> Array:
        """Those of the bands that ``deal`` gives this column, given one for every band."""
        share = -(-numbers.size // self.row.size)
        padded = np.concatenate([numbers, np.zeros(self.row.size * share - numbers.size)])
        return padded.reshape(self.row.size, share)[self.row.rank]

    def recall(self, vectors: Array, shape: tuple[int, ...]) -> Array:
        """The way back from ``deal``, to an array of ``shape``, summing over the column."""
        if self.everyone.size == 1:
            return vectors
        share, size = vectors.shape
        width = -(-size // self.everyone.size)
        padded = np.zeros((share, self.everyone.size * width), vectors.dtype)
        padded[:, :size] = vectors
        parts = padded.reshape(share, self.column.size, self.row.size, width).transpose(1, 2, 0, 3)
        mine = self.row.exchange(self.column.sum_scatter(parts))
        return mine.reshape(-1, width)[: shape[0], : shape[1]]


@dataclass(frozen=True)
class ProcessGrid:
    """``shells`` x ``bands`` ranks. Rank i has row i // bands and column i % bands."""

    world: Communicator = field(default_factory=Communicator)
    threads: Threads = field(default_factory=Threads)
    shells: int = 1
    scalapack: Library | None = None
    least_distributed: float = 0
    """The fewest bands whose Rayleigh-Ritz problem is given to it."""

    @property
    def bands(self) -> int:
        return self.world.size // self.shells

    @property
    def distributes(self) -> bool:
        """Whether any Rayleigh-Ritz problem may go to ScaLAPACK."""
        return bool(self.scalapack) and self.world.size > 1 and self.least_distributed < np.inf

    @classmethod
    def for_bands(cls, world: Communicator, threads: Threads, bands: int) -> Self:
        """Bands first, as the paper advises; shells when a column would get too few bands."""
        divisors = [n for n in range(1, world.size + 1) if world.size % n == 0]
        columns = max(n for n in divisors if n == 1 or _LEAST_BANDS * n <= bands)
        return cls(world, threads, world.size // columns)

    def assign(self, costs: Sequence[float]) -> tuple[Team, list[bool]]:
        """This rank's team, and for each block whether the team holds it."""
        count = team_count(costs, self.bands)
        owners, _ = share_out(costs, count)
        width = self.bands // count
        teams = [rank % self.bands // width for rank in range(self.world.size)]
        everyone = self.world.split(teams)
        row = everyone.split(rank // width for rank in range(everyone.size))
        column = everyone.split(rank % width for rank in range(everyone.size))
        held = [owner == teams[self.world.rank] for owner in owners]
        blacs = None
        if self.scalapack and isinstance(everyone, MPICommunicator) and self.distributes:
            blacs = Blacs.of(self.scalapack, everyone)
        return Team(everyone, row, column, self.threads, blacs), held
