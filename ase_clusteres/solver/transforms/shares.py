"""How the ranks share a scalar function: by channels at rest, and by groups of shells on a grid.

What is radial, such as Poisson's equation, works on each rank's channels. What is angular needs
every channel, but only on the shells of one group. One exchange leads from either to the other.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.processes import ProcessGrid, share_out
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup

T = TypeVar("T")

_FIRST_CHANNELS = 4
"""The first rank has at least those up to l = 1, so that it can report the dipole alone."""


def channels_per_rank(channels: int, ranks: int) -> int:
    return max(-(-channels // ranks), _FIRST_CHANNELS)


def groups_by_rank(grid: Grid, ranks: int) -> list[list[ShellGroup]]:
    """Shares of equal work, each with its dearest group first."""
    groups = sorted(grid.groups, key=lambda group: -group.cost)
    owners, _ = share_out([group.cost for group in groups], ranks)
    shares: list[list[ShellGroup]] = [[] for _ in range(ranks)]
    for group, owner in zip(groups, owners, strict=True):
        shares[owner].append(group)
    return shares


def each_group(
    grid: Grid, processes: ProcessGrid, work: Callable[[ShellGroup], T]
) -> list[tuple[ShellGroup, T]]:
    """The results of ``work`` on this rank's share of the groups, done in threads."""
    own = groups_by_rank(grid, processes.world.size)[processes.world.rank]
    return list(zip(own, processes.threads.map(work, own), strict=True))


class Share:
    """This rank's ``own`` channels of so many, and its groups of one grid."""

    def __init__(self, grid: Grid, channels: int, processes: ProcessGrid) -> None:
        self._grid, self._channels, self._world = grid, channels, processes.world
        self._width = channels_per_rank(channels, self._world.size)
        start = min(self._world.rank * self._width, channels)
        self.own = slice(start, min(start + self._width, channels))
        shares = groups_by_rank(grid, self._world.size)
        self._shells = [
            np.sort([s for g in groups for s in range(grid.r.size)[g.shells]]).astype(int)
            for groups in shares
        ]
        self._depth = max(shells.size for shells in self._shells)
        self.places = {
            group: slice(
                *np.searchsorted(
                    self._shells[self._world.rank], [group.shells.start, group.shells.stop]
                )
            )
            for group in shares[self._world.rank]
        }
        """Where each of its groups lies among its shells."""

    def to_groups(self, function: Array) -> Array:
        """From [..., own channel, shell] to [..., channel, own shell]. It may be the same array."""
        if self._world.size == 1:
            return function
        parts = np.zeros(
            (self._world.size, *function.shape[:-2], self._width, self._depth), function.dtype
        )
        for part, shells in zip(parts, self._shells, strict=True):
            part[..., : function.shape[-2], : shells.size] = function[..., shells]
        return self._joined(self._world.exchange(parts))

    def zeros(self) -> Array:
        """One function, in the shape that ``to_groups`` gives."""
        return np.zeros((self._channels, self._depth))

    def from_groups(self, function: Array) -> Array:
        """The way back from ``to_groups``."""
        if self._world.size == 1:
            return function
        leading, ranks = function.shape[:-2], self._world.size
        padded = self._padded(function, ranks * self._width)
        parts = np.moveaxis(padded.reshape(*leading, ranks, self._width, self._depth), -3, 0)
        result = np.empty(
            (*leading, self.own.stop - self.own.start, self._grid.r.size), function.dtype
        )
        for part, shells in zip(self._world.exchange(parts), self._shells, strict=True):
            result[..., shells] = part[..., : result.shape[-2], : shells.size]
        return result

    def whole(self, function: Array) -> Array:
        """From [..., own channel, x] to every channel, on every rank."""
        if self._world.size == 1:
            return function
        return self._joined(self._world.stack(self._padded(function, self._width)))

    def _padded(self, function: Array, channels: int) -> Array:
        padded = np.zeros((*function.shape[:-2], channels, function.shape[-1]), function.dtype)
        padded[..., : function.shape[-2], :] = function
        return padded

    def _joined(self, parts: Array) -> Array:
        """From [rank, ..., channel of that rank, x]."""
        joined = np.moveaxis(parts, 0, -3).reshape(*parts.shape[1:-2], -1, parts.shape[-1])
        return joined[..., : self._channels, :]
