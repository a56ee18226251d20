"""Products of two orbitals on a grid, and their potentials.

Such a product is not totally symmetric, as a density is. But each orbital has a sign under
each mirror of the group, and so has the product. It therefore lies in a few parity classes, and
only the distinct octants are needed. Every rank holds the whole of this grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, eye_array

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.discretization.poisson import coulomb_kernel, long_range_kernel
from ase_clusteres.solver.discretization.shells import OwnShells
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.channels import Channels, Classes
from ase_clusteres.solver.transforms.gemm import GemmTransform
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.orbitals import portions
from ase_clusteres.solver.transforms.products import (
    POINTS_AT_ONCE,
    add_products,
    convolve,
    project_products,
)
from ase_clusteres.solver.transforms.radial import RadialTransform, shell_spans


@dataclass(frozen=True, eq=False)
class Partner:
    """The way to the pair grid for one partner of a block's bands."""

    classes: Classes
    radial: RadialTransform
    channels: Channels


@dataclass(frozen=True, eq=False)
class PairPotentials:
    """The potentials of as many products as a vector has lanes."""

    channels: Channels
    harmonics: Array
    """[shell, harmonic, lane], in a buffer of the workspace."""


class PairGrid:
    """The tables that take orbitals to a grid, and their products to potentials.

    On the grid, orbitals are [band, point], times the root of the weights.
    """

    def __init__(
        self, grid: Grid, basis: RadialBasis, waves: RadialWaves, threads: Threads
    ) -> None:
        """The products are expanded in ``waves``."""
        self.grid, self._waves = grid, waves
        self.shells = OwnShells(grid, grid.groups, basis, threads, "gemm")
        self._cuts = {g: (min(g.density_lmax, waves.lmax), g.density_mmax) for g in grid.groups}
        self._shell_lmax = np.concatenate([[cut[0]] * g.count for g, cut in self._cuts.items()])
        self._spans = shell_spans(self._shell_lmax, self._shell_lmax.max() + 1)
        self._angular: dict[str, dict[ShellGroup, GemmTransform]] = {}
        self._channels: dict[tuple[Classes, str], Channels] = {}
        self._kernels: dict[tuple[Interaction, str], Array] = {}

    def to_grid(self, partner: Partner, vectors: Array, out: Array, workspace: Workspace) -> None:
        """Put whole ``vectors`` [band, function] into ``out``."""
        for some in portions(len(vectors), out.dtype):
            harmonics = partner.radial.forward(vectors[some], None, workspace)
            for group, angular in self.shells.angular(out.dtype).items():
                values = self.grid.view(out[some], group)
                angular.to_grid(partner.channels, harmonics[group.shells], values, workspace)
            out[some] *= self._roots.astype(out.dtype, copy=False)

    def from_grid(self, partner: Partner, values: Array, workspace: Workspace) -> Array:
        """The transpose of ``to_grid``. It overwrites the ``values``."""
        vectors = np.empty((len(values), partner.radial.size), values.dtype)
        for some in portions(len(values), values.dtype):
            values[some] *= self._roots.astype(values.dtype, copy=False)
            harmonics = workspace.finite("harmonics", partner.radial.shape, values.dtype)
            for group, angular in self.shells.angular(values.dtype).items():
                harmonics[group.shells, : partner.radial.used[group.shells.start]] = 0
                own = self.grid.view(values[some], group)
                angular.from_grid(partner.channels, own, harmonics[group.shells], workspace)
            partner.radial.backward(harmonics, vectors[some], workspace)
        return vectors

    def potentials(
        self,
        factors: tuple[Array, Array],
        pairs: Array,
        classes: Classes,
        kernel: Array,
        workspace: Workspace,
    ) -> PairPotentials:
        """Those of the products that ``pairs`` [pair, 2] choose from the two ``factors``.

        The products must lie in ``classes``, and fit in the lanes of one vector.
        """
        dtype, width = kernel.dtype, lanes(kernel.dtype)
        channels, rows = self._product_channels(classes, dtype), _rows(dtype, workspace)
        shape = self.grid.r.size, channels.slots.size | 1, width
        harmonics = workspace.finite("harmonics", shape, dtype)
        for group, angular in self._transforms(dtype).items():
            views = (self.grid.view(factor, group) for factor in factors)
            angular.run(
                project_products, channels, workspace, rows, *views, pairs, harmonics[group.shells]
            )
        column = workspace.empty("columns", (shape[0], width), dtype)
        convolve(kernel, self._spans, np.r_[0, channels.ends], harmonics, column)
        return PairPotentials(channels, harmonics)

    def potentials_to_grid(self, found: PairPotentials, out: Array, workspace: Workspace) -> None:
        """Fill ``out`` [pair, point]."""
        for group, angular in self._transforms(out.dtype).items():
            values = self.grid.view(out, group)
            angular.to_grid(found.channels, found.harmonics[group.shells], values, workspace)

    def add_products(
        self, found: PairPotentials, values: Array, moves: Array, sums: Array, workspace: Workspace
    ) -> None:
        """sums[j] += values[i] times the potential k, for each of ``moves`` k, i, j."""
        rows = _rows(sums.dtype, workspace)
        for group, angular in self._transforms(sums.dtype).items():
            arrays = self.grid.view(values, group), moves, self.grid.view(sums, group)
            angular.run(
                add_products,
                found.channels,
                workspace,
                rows,
                found.harmonics[group.shells],
                *arrays,
            )

    def kernel(self, interaction: Interaction, dtype: DTypeLike) -> Array:
        """[l, shell, shell]."""
        key = interaction, np.dtype(dtype).char
        if key not in self._kernels:
            waves, where = self._waves, (self.grid.r, np.arange(len(self._spans)), self._shell_lmax)
            kernel = interaction.full * coulomb_kernel(
                waves, waves.at(where[0], 0, where[1]), *where
            )
            if share := interaction.long_range:
                kernel += share * long_range_kernel(interaction.omega, waves, *where)
            self._kernels[key] = narrowed(kernel, dtype)
        return self._kernels[key]

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.grid.weights)

    def _product_channels(self, classes: Classes, dtype: DTypeLike) -> Channels:
        """Each is one harmonic."""
        key = classes, np.dtype(dtype).char
        if key not in self._channels:
            lmax, mmax = map(max, zip(*self._cuts.values(), strict=True))
            l, m = degrees_and_orders(lmax)
            held = np.flatnonzero(np.isin(parities(l, m), classes) & (abs(m) <= mmax))
            rows = csr_array(eye_array(l.size))[held]
            self._channels[key] = Channels.of(rows, classes, self.grid.octants, (lmax, mmax), dtype)
        return self._channels[key]

    def _transforms(self, dtype: DTypeLike) -> dict[ShellGroup, GemmTransform]:
        """Those of the products."""
        key = np.dtype(dtype).char
        if key not in self._angular:
            self._angular[key] = {g: GemmTransform(g, cut, dtype) for g, cut in self._cuts.items()}
        return self._angular[key]


def _rows(dtype: DTypeLike, workspace: Workspace) -> Array:
    return workspace.empty("rows", (lanes(dtype), POINTS_AT_ONCE), dtype)
