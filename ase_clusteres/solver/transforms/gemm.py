"""The angular transform of one group of shells, by compiled matrix products."""

import math
from typing import Any

from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.lanes import from_rows, joined, share_of, sums, to_rows
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value, minimum
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.channels import Channels
from ase_clusteres.solver.transforms.factors import Factors
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.shell import Shell, scratch_shapes

_SHELLS_AT_ONCE = 1, 2, 4
"""With more in a vector, putting their potentials together would cost more than the products."""


class GemmTransform:
    """Between coefficients [shell, row, lane] and values [octant, shell, θφ] for each lane.

    The ``channels`` say what the rows stand for. The way back is the plain transpose, so quadrature
    weights are the caller's to apply, and it adds to its ``target``.
    """

    def __init__(self, group: ShellGroup, cut: tuple[int, int], dtype: DTypeLike) -> None:
        """``cut`` is the highest l and |m|."""
        self._factors, self._dtype = Factors.of(group, *cut, dtype), dtype
        self._room: dict[tuple[int, int, int], int] = {}

    def to_grid(
        self, channels: Channels, source: Array, values: Array, workspace: Workspace
    ) -> None:
        """Fill ``values`` [lane, octant, shell, θφ]. There may be fewer lanes than a vector has."""
        self.run(_to_grid, channels, workspace, source, values)

    def from_grid(
        self, channels: Channels, values: Array, target: Array, workspace: Workspace
    ) -> None:
        """The transpose of ``to_grid``."""
        self.run(_from_grid, channels, workspace, values, target)

    def multiply(
        self,
        channels: Channels,
        source: Array,
        potential: Array,
        target: Array,
        cleared: int,
        workspace: Workspace,
    ) -> None:
        """To the grid, times ``potential``, and back.

        The first ``cleared`` rows of ``target`` are zeroed on the way, so it may be the source.
        """
        # A small symmetric molecule has a few bands in a block, so its shells share a vector.
        shells = max(n for n in _SHELLS_AT_ONCE if n * source.shape[2] <= lanes(self._dtype))
        self.run(_multiply, channels, workspace, source, potential, target, cleared, shells=shells)

    def add_squares(
        self, channels: Channels, source: Array, density: Array, workspace: Workspace
    ) -> None:
        """Add the squares of all the lanes to ``density``."""
        self.run(_add_squares, channels, workspace, source, density)

    def run(
        self, work: kernel, channels: Channels, workspace: Workspace, *arrays: Any, **more: int
    ) -> None:
        """Call a kernel that takes the parts of a ``Shell``, and then ``arrays``."""
        classes = channels.octants.size
        if (key := (classes, channels.orders, channels.depth)) not in self._room:
            shapes = scratch_shapes(self._factors, channels, classes, lanes(self._dtype))
            self._room[key] = sum(map(math.prod, shapes))
        scratch = workspace.empty("shell", (self._room[key],), self._dtype)
        work(self._factors, channels, scratch, *arrays, classes=classes, **more)


@kernel
def _to_grid(
    factors: Any, channels: Any, scratch: Tensor, source: Tensor, values: Tensor, classes: int
) -> None:
    shell, count = Shell(factors, channels, scratch, classes), values.shape[0]
    for s in loop(0, values.shape[2]):
        shell.to_rings(source[s], vector(0, count))
        shell.to_whole()
        for octant, whole in shell.octants():
            to_rows(whole, values[:, octant, s])


@kernel
def _from_grid(
    factors: Any, channels: Any, scratch: Tensor, values: Tensor, target: Tensor, classes: int
) -> None:
    shell, count = Shell(factors, channels, scratch, classes), values.shape[0]
    for s in loop(0, values.shape[2]):
        for octant, whole in shell.octants():
            from_rows(values[:, octant, s], whole)
        shell.from_whole()
        shell.from_rings(target[s], vector(0, count))


@kernel
def _multiply(
    factors: Any,
    channels: Any,
    scratch: Tensor,
    source: Tensor,
    potential: Tensor,
    target: Tensor,
    cleared: Value,
    classes: int,
    shells: int,
) -> None:
    shell, count = Shell(factors, channels, scratch, classes), potential.shape[1]
    for s in loop(0, count, shells):
        # Past the end, the last shell is done again.
        some = [minimum(s + i, count - 1) for i in range(shells)]
        for row in loop(0, source.shape[1]) if shells > 1 else ():
            source[s, row, vector()] = joined([source[each, row, vector()] for each in some])
        shell.to_rings(source[s])
        octants = [[potential[channels.octants[c], each] for each in some] for c in range(classes)]
        for point, values in shell.points(forth=True, back=True):
            for c, owns in enumerate(octants):
                values[c] = values[c] * joined([source.filled(own[point]) for own in owns])
        for row in loop(0, cleared):
            target[s, row, vector()] = 0
        shell.from_rings(target[s])
        for row in loop(0, target.shape[1]) if shells > 1 else ():
            whole = target[s, row, vector()]
            for i in range(1, shells):
                target[some[i], row, vector()] = share_of(whole, i, shells)


@kernel
def _add_squares(
    factors: Any, channels: Any, scratch: Tensor, source: Tensor, density: Tensor, classes: int
) -> None:
    shell = Shell(factors, channels, scratch, classes)
    for s in loop(0, density.shape[1]):
        shell.to_rings(source[s])
        octants = [density[channels.octants[index], s] for index in range(classes)]
        for point, values in shell.points(forth=True, back=False):
            for own, total in zip(octants, sums([value * value for value in values]), strict=True):
                own[point] += total
