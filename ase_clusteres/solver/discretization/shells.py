"""The shells of a grid, shared among the ranks, and the tables that take orbitals to them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.transforms.angular import AngularTransform, AngularTransforms
from ase_clusteres.solver.transforms.gradient import radial_parts
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.radial import RadialFactors, RadialTransform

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
    """This rank's run of a grid's shells, and the tables that take orbitals there."""

    def __init__(
        self,
        grid: Grid,
        groups: Sequence[ShellGroup],
        basis: RadialBasis,
        threads: Threads,
        back_end: str,
    ) -> None:
        self.grid, self._groups, self._basis, self._threads = grid, groups, basis, threads
        self._angular = AngularTransforms(grid.octants, back_end)
        self._radial: dict[tuple[bool, str], RadialFactors] = {}

    def radial(self, degrees: Array, dtype: DTypeLike, gradient: bool = False) -> RadialTransform:
        """For channels of these ``degrees``, or for their gradients."""
        key, basis = (gradient, np.dtype(dtype).char), self._basis
        if key not in self._radial:
            cut = [(r, g.orbital_lmax) for g in self._groups for r in self.grid.r[g.shells]]
            r, lmax = np.reshape(cut, (-1, 2)).T
            values = radial_parts(basis, r) if gradient else basis.at(r)[None]
            # The next higher degree has a derivative that the shell still holds.
            self._radial[key] = RadialFactors.of(values, lmax + gradient, dtype)
        return RadialTransform(degrees, basis.counts, self._radial[key], self._threads)

    def angular(self, dtype: DTypeLike) -> dict[ShellGroup, AngularTransform]:
        return {group: self._angular.of(group, group.orbital_cut, dtype) for group in self._groups}
