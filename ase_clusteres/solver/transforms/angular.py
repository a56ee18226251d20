"""The angular transform of a group of shells, and the choice of its back end."""

from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms import shtns
from ase_clusteres.solver.transforms.channels import Channels
from ase_clusteres.solver.transforms.gemm import GemmTransform
from ase_clusteres.solver.transforms.grid import ShellGroup

BACK_ENDS = ("gemm", "shtns")


class AngularTransform(Protocol):
    """``GemmTransform`` documents the methods."""

    def to_grid(
        self, channels: Channels, source: Array, values: Array, workspace: Workspace
    ) -> None: ...
    def from_grid(
        self, channels: Channels, values: Array, target: Array, workspace: Workspace
    ) -> None: ...
    def multiply(
        self,
        channels: Channels,
        source: Array,
        potential: Array,
        target: Array,
        cleared: int,
        workspace: Workspace,
    ) -> None: ...
    def add_squares(
        self, channels: Channels, source: Array, density: Array, workspace: Workspace
    ) -> None: ...


class AngularTransforms:
    """Those of one grid. Groups of one size share theirs, and so do all the parity classes."""

    def __init__(self, octants: tuple[int, ...], back_end: str) -> None:
        self._octants, self._back_end = octants, back_end
        self._known: dict[tuple[object, ...], AngularTransform] = {}

    def of(self, group: ShellGroup, cut: tuple[int, int], dtype: DTypeLike) -> AngularTransform:
        """Up to the l and |m| in ``cut``."""
        key = group.size, group.meridians, cut[0], min(cut), np.dtype(dtype)
        if key not in self._known:
            self._known[key] = self._new(group, cut, dtype)
        return self._known[key]

    def _new(self, group: ShellGroup, cut: tuple[int, int], dtype: DTypeLike) -> AngularTransform:
        """Grids that SHTns cannot do are left to the matrix products."""
        if self._back_end == "shtns":
            # A missing library is reported at once, not only when a later molecule is large enough.
            shtns.library()
            if shtns.supports(group, cut):
                return shtns.ShtnsTransform(group, cut, self._octants)
        return GemmTransform(group, cut, dtype)
