"""Single functions, given by their harmonic coefficients on each shell, to the grid and back."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.angular import AngularTransforms
from ase_clusteres.solver.transforms.channels import Channels, product_classes
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.orbitals import portions
from ase_clusteres.solver.transforms.shares import Share, each_group


class HarmonicsOnGrid:
    """Between [row, shell] and the points of one group, where row c stands for ``rows[c]`` · Y.

    The shells of a group have the same angular grid, so they take the lanes of a vector.
    """

    def __init__(
        self,
        grid: Grid,
        rows: csr_array,
        parity: int,
        cut: Callable[[ShellGroup], tuple[int, int]],
        angular: AngularTransforms,
        dtype: DTypeLike = float,
    ) -> None:
        """The rows have the mirror symmetry of the class ``parity``. ``cut`` is lmax, mmax."""
        self._grid, self._cut, self._angular, self._dtype = grid, cut, angular, dtype
        lmax, mmax = map(max, zip(*map(cut, grid.groups), strict=True))
        classes = product_classes(grid.classes(), (parity,))
        self._channels = Channels.of(rows, classes, grid.octants, (lmax, mmax), dtype)
        self._rows = rows.shape[0]

    def to_grid(
        self,
        coefficients: Array,
        group: ShellGroup,
        out: Array | None = None,
        workspace: Workspace | None = None,
    ) -> Array:
        """The values at the group's points, given the coefficients [row, shell of the group]."""
        if out is None:
            out = np.empty(len(self._grid.octants) * group.count * group.angles, self._dtype)
        angular, workspace = (
            self._angular.of(group, self._cut(group), self._dtype),
            workspace or Workspace(),
        )
        for source, values in self._lanes(np.asarray(coefficients, self._dtype), out, group):
            angular.to_grid(self._channels, source, values, workspace)
        return out

    def from_grid(
        self,
        values: Array,
        group: ShellGroup,
        out: Array | None = None,
        workspace: Workspace | None = None,
    ) -> Array:
        """The transpose of ``to_grid``. It adds to ``out``."""
        if out is None:
            out = np.zeros((self._rows, group.count), self._dtype)
        angular, workspace = (
            self._angular.of(group, self._cut(group), self._dtype),
            workspace or Workspace(),
        )
        for target, part in self._lanes(out, np.asarray(values, self._dtype), group):
            angular.from_grid(self._channels, part, target, workspace)
        return out

    def to_whole_grid(self, coefficients: Array, share: Share, processes: ProcessGrid) -> Array:
        """The values at all the points, on every rank, given the coefficients [own row, shell]."""
        grid, dealt = self._grid, share.to_groups(coefficients)
        values = np.zeros(grid.size, self._dtype)

        def work(group: ShellGroup) -> None:
            self.to_grid(dealt[:, share.places[group]], group, values[grid.spans[group]])

        each_group(grid, processes, work)
        return processes.world.sum(values)

    def _lanes(
        self, coefficients: Array, values: Array, group: ShellGroup
    ) -> Iterator[tuple[Array, Array]]:
        """Views of both for some shells at a time, as a transform takes them."""
        by_shell = values.reshape(-1, group.count, 1, group.angles).swapaxes(0, 1)
        for some in portions(group.count, self._dtype):
            yield coefficients[None, :, some], by_shell[some]
