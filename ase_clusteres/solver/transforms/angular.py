"""The angular transform of a whole grid, and the choice of its back end."""

from typing import Protocol

from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms import shtns
from ase_clusteres.solver.transforms.gemm import GemmTransform
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.slots import Slots

BACK_ENDS = ("gemm", "shtns")


class AngularTransform(Protocol):
    """The angular transform of one group of shells; ``GemmTransform`` documents the methods."""

    def to_grid(self, coefficients: Array, values: Array) -> None: ...
    def from_grid(self, values: Array, coefficients: Array) -> None: ...
    def multiply(self, coefficients: Array, potential: Array, workspace: Workspace) -> None: ...
    def add_squares(self, coefficients: Array, density: Array, workspace: Workspace) -> None: ...


def angular_transform(
    back_end: str,
    group: ShellGroup,
    slots: Slots,
    octants: tuple[int, ...],
    dtype: DTypeLike,
    threads: Threads,
) -> AngularTransform:
    """The transform of one group. Grids that SHTns cannot do are left to the matrix products."""
    if back_end == "shtns":
        # A missing library is reported at once, not only when some later molecule is large enough.
        shtns.library()
        if shtns.supports(group, slots):
            return shtns.ShtnsTransform(group, slots, octants)
    return GemmTransform(group, slots, octants, dtype, threads)
