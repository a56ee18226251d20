"""Densities and their gradients on a finer grid, for what is not linear in them.

A hard pseudopotential digs a narrow hole into the density at its nucleus. The orbitals' grid
resolves the hole, but not ρ^(4/3) of it, and the error of that sum would ripple as the atom moves
and spoil forces and frequencies. One density on a finer grid costs little beside the orbitals.
"""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, vstack

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.derivatives import raising_matrices
from ase_clusteres.solver.basis.quadrature import interpolation
from ase_clusteres.solver.transforms.angular import AngularTransforms
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.scalars import ScalarSpace
from ase_clusteres.solver.transforms.shares import Share


class FineGrid:
    """Two linear steps, each with its transpose: to the fine shells, then to a group's points.

    The gradient is spectral: ∇(f Y) = (f' + (l + 1) f/r) (r̂ Y)_(l-1) + (f' - l f/r) (r̂ Y)_(l+1).
    """

    def __init__(self, scalars: ScalarSpace, grid: Grid, rule: str, dtype: DTypeLike) -> None:
        """Each group of ``grid`` carries, in place of the orbitals' cuts, those of the density."""
        self.scalars, self.grid, self.dtype = scalars, grid, dtype
        matrices = interpolation(rule, scalars.waves.radius, scalars.grid.r, grid.r)
        self._values, self._slopes = (narrowed(matrix, dtype) for matrix in matrices)
        self._parities = [np.flatnonzero(scalars.l % 2 == parity) for parity in (0, 1)]
        l = scalars.l[:, None]
        self._centrifugal = np.array([(l + 1) / grid.r, -l / grid.r], dtype)
        self.transforms = AngularTransforms(grid.octants, scalars.back_end)
        self.angular = self._on_grid(scalars.all_harmonics, 0)
        self.share = Share(grid, scalars.all_l.size, scalars.processes)

    def to_shells(self, function: Array) -> Array:
        """From [..., channel, shell] to [..., channel, fine shell]."""
        return self._radial(function, self._values)

    def gradient_to_shells(self, function: Array, on_shells: Array) -> Array:
        """The radial factors [spin, lowered or raised, channel, fine shell]."""
        return (
            self._radial(function, self._slopes)[:, None] + self._centrifugal * on_shells[:, None]
        )

    def from_shells(self, by_values: Array, by_gradient: Array | None) -> Array:
        """The transpose of the two above: [spin, channel, shell]."""
        result: Array | float = 0.0
        if by_gradient is not None:
            by_values = by_values + np.sum(self._centrifugal * by_gradient, axis=1)
            result = self._radial(by_gradient.sum(axis=1), self._slopes.mT)
        return (result + self._radial(by_values, self._values.mT)) * self.scalars.mask

    def gradient_to_grid(self, parts: Array, group: ShellGroup) -> Array:
        """The gradient [xyz, point] on one group, from the radial factors on its shells."""
        rows, span = parts.reshape(-1, parts.shape[-1]), self.grid.spans[group]
        vectors = np.empty((3, span.stop - span.start), self.dtype)
        for component, out in zip(self._components, vectors, strict=True):
            component.to_grid(rows, group, out)
        return vectors

    def gradient_from_grid(self, vectors: Array, group: ShellGroup) -> Array:
        rows = np.zeros((2 * self.scalars.all_l.size, group.count), self.dtype)
        for component, values in zip(self._components, vectors, strict=True):
            component.from_grid(values, group, rows)
        return rows.reshape(2, -1, group.count)

    @cached_property
    def _components(self) -> list[HarmonicsOnGrid]:
        rows = self.scalars.all_harmonics
        return [
            self._on_grid(vstack([rows @ up.T, rows @ up], format="csr"), 1 << axis)
            for axis, up in enumerate(raising_matrices(self.scalars.waves.lmax))
        ]

    def _on_grid(self, rows: csr_array, parity: int) -> HarmonicsOnGrid:
        parity ^= self.scalars.parity
        return HarmonicsOnGrid(
            self.grid, rows, parity, lambda group: group.orbital_cut, self.transforms, self.dtype
        )

    def _radial(self, function: Array, matrices: Array) -> Array:
        result = np.empty((*function.shape[:-1], matrices.shape[2]), self.dtype)

        def work(parity: int) -> None:
            part = np.s_[..., self._parities[parity], :]
            result[part] = narrowed(function[part], self.dtype) @ matrices[parity]

        self.scalars.processes.threads.map(work, (0, 1))
        return result
