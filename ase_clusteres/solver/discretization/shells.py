"""The shells of a grid, shared among the ranks, and the tables that take orbitals to them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.parallel.processes import Team
from ase_clusteres.solver.transforms.angular import AngularTransform, angular_transform
from ase_clusteres.solver.transforms.gradient import derivative_waves
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.slots import Slots

_PADDED_DEGREES, _RADIAL_SPEED = 8, 8
"""The radial sums' padding in l, and how many of their terms make a unit of ``ShellGroup.cost``."""


def shell_work(grid: Grid) -> Array:
    """The work of taking a band to each shell. On small shells the radial sums are most of it."""
    each = []
    for group in grid.groups:
        degrees = group.orbital_lmax + _PADDED_DEGREES
        harmonics = degrees * min(degrees, 2 * group.orbital_mmax + 1)
        each.append(group.cost / group.count + harmonics * grid.r.size / _RADIAL_SPEED)
    return np.repeat(each, [group.count for group in grid.groups])


def divide_shells(grid: Grid, rows: int) -> tuple[Grid, list[list[ShellGroup]]]:
    """The same points in groups that are cut into ``rows`` runs of equal work, and those runs."""
    work = shell_work(grid)
    owners = ((np.cumsum(work) - work / 2) * rows / work.sum()).astype(int)
    runs: list[list[ShellGroup]] = [[] for _ in range(rows)]
    for group in grid.groups:
        for row, run in groupby(range(group.shells.start, group.shells.stop), owners.item):
            shells = list(run)
            runs[row].append(replace(group, shells=slice(shells[0], shells[-1] + 1)))
    return replace(grid, groups=tuple(group for run in runs for group in run)), runs


class OwnShells:
    """This rank's run of a grid's shells, among those of ``divide_shells``."""

    def __init__(
        self,
        grid: Grid,
        runs: list[list[ShellGroup]],
        basis: RadialBasis,
        team: Team,
        back_end: str,
    ) -> None:
        self.grid, self._groups, self._basis = grid, runs[team.column.rank], basis
        self._threads, self._back_end = team.threads, back_end
        self._angular: dict[tuple[tuple[int, ...], str], dict[ShellGroup, AngularTransform]] = {}

    @cached_property
    def radial(self) -> tuple[Array, Array]:
        """The radial functions as [l, n, shell], and the highest l on each shell."""
        return self._cut(self._basis.at)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The same for the orbitals' derivatives."""
        return self._cut(partial(derivative_waves, self._basis))

    def _cut(self, functions: Callable[[Array], Array]) -> tuple[Array, Array]:
        cut = [(r, g.orbital_lmax) for g in self._groups for r in self.grid.r[g.shells]]
        r, lmax = np.reshape(cut, (-1, 2)).T
        values = functions(r)
        return values * (np.arange(len(values))[:, None, None] <= lmax), lmax

    def angular(
        self, classes: tuple[int, ...], dtype: DTypeLike
    ) -> dict[ShellGroup, AngularTransform]:
        """The angular transform of each group; blocks of the same parity share them."""
        key = classes, np.dtype(dtype).char
        if key not in self._angular:
            # With no mirrors, no other block would use the Legendre table that a group keeps.
            alone = len(self.grid.flips) == 1
            self._angular[key] = {
                group: angular_transform(
                    self._back_end,
                    replace(group) if alone else group,
                    Slots(classes, group.orbital_lmax, group.orbital_mmax),
                    self.grid.octants,
                    dtype,
                    self._threads,
                )
                for group in self._groups
            }
        return self._angular[key]
