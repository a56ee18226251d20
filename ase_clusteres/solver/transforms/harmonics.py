"""Single functions, given by their harmonic coefficients on each shell, to the grid and back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.transforms.angular import AngularTransform, angular_transform
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.shares import Share, each_group
from ase_clusteres.solver.transforms.slots import Slots


class HarmonicsOnGrid:
    """Between [row, shell] and the points of one group, where row c stands for ``rows[c]`` · Y."""

    def __init__(
        self,
        grid: Grid,
        rows: csr_array,
        parity: int,
        cut: Callable[[ShellGroup], tuple[int, int]],
        processes: ProcessGrid,
        back_end: str,
        dtype: DTypeLike = float,
    ) -> None:
        """The rows have the mirror symmetry of the class ``parity``. ``cut`` is lmax, mmax."""
        self._grid, self._entries, self._cut = grid, rows.tocoo(), cut
        self._classes = tuple(sorted(symmetric ^ parity for symmetric in grid.classes()))
        self._processes, self._back_end, self._dtype = processes, back_end, dtype
        self._groups: dict[tuple[int, ...], tuple[Slots, csr_array, Array, AngularTransform]] = {}

    def to_grid(self, coefficients: Array, group: ShellGroup) -> Array:
        """The values at the group's points, given the coefficients [row, shell of the group]."""
        slots, matrix, _, angular = self._tables(group)
        values = np.empty((len(self._classes), group.count, group.angles), self._dtype)
        angular.to_grid((matrix @ coefficients).reshape(*slots.shape, -1, 1), values)
        return values.ravel()

    def from_grid(self, values: Array, group: ShellGroup) -> Array:
        """The transpose of ``to_grid``."""
        slots, _, transpose, angular = self._tables(group)
        harmonics = np.zeros((*slots.shape, group.count, 1), self._dtype)
        angular.from_grid(values.reshape(len(self._classes), group.count, -1), harmonics)
        return transpose @ harmonics.reshape(-1, group.count)

    def to_whole_grid(self, coefficients: Array, share: Share) -> Array:
        """The values at all the points, on every rank, given the coefficients [own row, shell]."""
        grid, processes, dealt = self._grid, self._processes, share.to_groups(coefficients)
        values = np.zeros(grid.size, self._dtype)

        def work(group: ShellGroup) -> None:
            values[grid.spans[group]] = self.to_grid(dealt[:, share.places[group]], group)

        each_group(grid, processes, work)
        return processes.world.sum(values)

    def _tables(self, group: ShellGroup) -> tuple[Slots, csr_array, Array, AngularTransform]:
        key = group.size, *self._cut(group)
        if key not in self._groups:
            entries, slots = self._entries, Slots(self._classes, *self._cut(group))
            keep = (entries.col < slots.of_harmonic.size) & (entries.data != 0)
            keep[keep] = slots.of_harmonic[entries.col[keep]] >= 0
            places = slots.of_harmonic[entries.col[keep]], entries.row[keep]
            shape = int(np.prod(slots.shape)), entries.shape[0]
            matrix = csr_array((entries.data[keep], places), shape, self._dtype)
            # A copy of the group, so that its table of Legendre functions is not kept.
            angular = angular_transform(
                self._back_end,
                replace(group),
                slots,
                self._grid.octants,
                self._dtype,
                self._processes.threads,
            )
            self._groups[key] = slots, matrix, matrix.T, angular
        return self._groups[key]
