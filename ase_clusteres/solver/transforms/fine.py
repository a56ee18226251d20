"""Densities and their gradients on a finer grid, for what is not linear in them.

A hard pseudopotential digs a narrow hole into the density at its nucleus. The orbitals' grid
resolves the hole, but not ρ^(4/3) of it, and the error of that sum would ripple as the atom moves
and spoil forces and frequencies. One density on a finer grid costs little beside the orbitals.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.quadrature import interpolation
from ase_clusteres.solver.transforms.angular import AngularTransforms
from ase_clusteres.solver.transforms.by_degree import by_degree
from ase_clusteres.solver.transforms.gradient import angular_parts
from ase_clusteres.solver.transforms.grid import Grid
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.scalars import ScalarSpace
from ase_clusteres.solver.transforms.shares import Share


class _Radial(NamedTuple):
    """Matrices [degree, shell, fine shell], and their transposes."""

    forth: Array
    back: Array

    @classmethod
    def of(cls, matrices: Array) -> Self:
        return cls(np.ascontiguousarray(matrices), matrices.mT.copy())


class FineGrid:
    """Two linear steps, each with its transpose: to the fine shells, then to a group's points.

    The gradient is spectral: ∇(f Y) = (f' + (l + 1) f/r) (r̂ Y)_(l-1) + (f' - l f/r) (r̂ Y)_(l+1).
    """

    def __init__(self, scalars: ScalarSpace, grid: Grid, rule: str, dtype: DTypeLike) -> None:
        """Each group of ``grid`` carries, in place of the orbitals' cuts, those of the density."""
        self.scalars, self.grid, self.dtype = scalars, grid, dtype
        self._by_parity = interpolation(rule, scalars.waves.radius, scalars.grid.r, grid.r)
        self._values = _Radial.of(self._by_parity[0].astype(dtype)[scalars.degrees % 2])
        self.transforms = AngularTransforms(grid.octants, scalars.back_end)
        self.angular = self._on_grid(scalars.all_harmonics, 0)
        self.share = Share(grid, scalars.all_l.size, scalars.processes)

    def to_shells(self, function: Array) -> Array:
        """From [..., channel, shell] to [..., channel, fine shell]."""
        return self._radial(function, self._values.forth)

    def gradient_to_shells(self, function: Array) -> Array:
        """The radial factors [spin, lowered or raised, channel, fine shell]."""
        parts = np.empty((len(function), 2, function.shape[1], self.grid.r.size), self.dtype)
        for part, matrices in enumerate(self._gradient):
            self._radial(function, matrices.forth, parts[:, part])
        return parts

    def from_shells(self, by_values: Array, by_gradient: Array | None) -> Array:
        """The transpose of the two above: [spin, channel, shell]."""
        result = self._radial(by_values, self._values.back)
        if by_gradient is not None:
            for part, matrices in enumerate(self._gradient):
                result += self._radial(by_gradient[:, part], matrices.back)
        return result * self.scalars.mask

    @cached_property
    def components(self) -> list[HarmonicsOnGrid]:
        """For x, y and z. Their rows are the radial factors."""
        parts = angular_parts(
            self.scalars.all_harmonics, self.scalars.waves.lmax, interleaved=False
        )
        return [self._on_grid(part, 1 << axis) for axis, part in enumerate(parts)]

    @cached_property
    def _gradient(self) -> list[_Radial]:
        """For its lowered and its raised part."""
        l, r = self.scalars.degrees[:, None, None], self.grid.r
        values, slopes = (matrix[self.scalars.degrees % 2] for matrix in self._by_parity)
        return [_Radial.of((slopes + n / r * values).astype(self.dtype)) for n in (l + 1, -l)]

    def _on_grid(self, rows: csr_array, parity: int) -> HarmonicsOnGrid:
        parity ^= self.scalars.parity
        return HarmonicsOnGrid(
            self.grid, rows, parity, lambda group: group.orbital_cut, self.transforms, self.dtype
        )

    def _radial(self, function: Array, matrices: Array, out: Array | None = None) -> Array:
        return by_degree(function, matrices, self.scalars.runs, self.scalars.processes.threads, out)
