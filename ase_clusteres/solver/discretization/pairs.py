"""Products of two orbitals on a grid, and their potentials.

Such a product is not totally symmetric, as a density is. But each orbital has a sign under
each mirror of the group, and so has the product. It therefore lies in a few parity classes, and
only the distinct octants are needed. Every rank holds the whole of this grid.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities
from ase_clusteres.solver.basis.waves import IndexSet, RadialWaves
from ase_clusteres.solver.discretization.poisson import coulomb_kernel, long_range_kernel
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.gemm import GemmTransform
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.radial import RadialTransform
from ase_clusteres.solver.transforms.slots import Slots, staircase

Classes = tuple[int, ...]
"""The parity classes that have one set of signs under the group's mirrors."""
Values = dict[ShellGroup, Array]
"""Orbitals times the root of the weights, as [octant, shell, band, θφ] for each group."""

_DEGREES_PER_STEP = 5
"""Values of j in one product with the kernel: more would add padding, and fewer would add calls."""


def product_classes(first: Classes, second: Classes) -> Classes:
    return tuple(sorted(parity ^ second[0] for parity in first))


@dataclass(frozen=True, eq=False)
class Partner:
    """The way to the pair grid for one partner of a block's bands."""

    classes: Classes
    radial: RadialTransform


class PairGrid:
    """The tables that take orbitals to a grid, and their products to potentials."""

    def __init__(
        self, grid: Grid, basis: RadialBasis, waves: RadialWaves, mmax: int, threads: Threads
    ) -> None:
        """The products are expanded in ``waves``."""
        self.grid, self._basis, self._waves = grid, basis, waves
        self._mmax, self._threads = mmax, threads
        self._cuts = {
            "orbitals": {g: (g.orbital_lmax, g.orbital_mmax) for g in grid.groups},
            "products": {g: (min(g.density_lmax, waves.lmax), g.density_mmax) for g in grid.groups},
        }
        self._partners: dict[tuple[IndexSet, int, str], Partner] = {}
        self._angular: dict[tuple[str, Classes, str], dict[ShellGroup, GemmTransform]] = {}
        self._kernels: dict[tuple[Interaction, str], Array] = {}

    def partner(
        self, indices: IndexSet, partners: tuple[csr_array, ...], which: int, dtype: DTypeLike
    ) -> Partner:
        key = indices, which, np.dtype(dtype).char
        if key not in self._partners:
            harmonics, lmax = partners[which], self._basis.waves.lmax
            largest = harmonics.indices[abs(harmonics.data).argmax()]
            parity = int(parities(*degrees_and_orders(lmax))[largest])
            classes = product_classes(self.grid.classes(), (parity,))
            slots = Slots(classes, lmax, self._mmax)
            radial = RadialTransform(indices, harmonics, slots, *self._radial_functions, dtype)
            self._partners[key] = Partner(classes, radial)
        return self._partners[key]

    def zeros(self, bands: int, dtype: DTypeLike) -> Values:
        octants = len(self.grid.octants)
        return {g: np.zeros((octants, g.count, bands, g.angles), dtype) for g in self.grid.groups}

    def to_grid(
        self, partner: Partner, vectors: Array, out: Values, first: int, workspace: Workspace
    ) -> None:
        """Put whole ``vectors`` [band, function] into ``out``, from its band ``first`` on."""
        harmonics = partner.radial.forward(vectors, workspace)
        for group, angular in self._transforms("orbitals", partner.classes, vectors.dtype).items():
            target, roots = out[group][:, :, first:], self._roots[group].astype(vectors.dtype)
            for s, b, tile in angular.synthesize(harmonics[..., group.shells, :], workspace):
                np.multiply(tile, roots[s], out=target[:, s, b])

    def from_grid(
        self, partner: Partner, values: Values, bands: slice, workspace: Workspace
    ) -> Array:
        """The transpose of ``to_grid``, for some ``bands``."""
        dtype = next(iter(values.values())).dtype
        shape = (*partner.radial.shape, bands.stop - bands.start)
        harmonics = workspace.finite("harmonics", shape, dtype)
        for group, angular in self._transforms("orbitals", partner.classes, dtype).items():
            source = _products(values[group][:, :, bands], self._roots[group][None], workspace)
            angular.project(source, harmonics[..., group.shells, :], workspace)
        return partner.radial.backward(harmonics, workspace).copy()

    def potentials(
        self, one: Values, many: Values, classes: Classes, kernel: Array, workspace: Workspace
    ) -> Iterator[tuple[ShellGroup, slice, slice, Array]]:
        """The potential of ``one`` band times each of ``many``, as tiles of some shells and bands.

        The products lie in ``classes``. Each tile is a buffer that the caller may overwrite.
        """
        transforms = self._transforms("products", classes, kernel.dtype)
        slots = Slots(classes, *map(max, zip(*self._cuts["products"].values(), strict=True)))
        shape = (*slots.shape, self.grid.r.size, next(iter(many.values())).shape[2])
        charges = workspace.finite("charges", shape, kernel.dtype)
        for group, angular in transforms.items():
            source = _products(many[group], one[group], workspace)
            angular.project(source, charges[..., group.shells, :], workspace)

        potentials = workspace.finite("potentials", shape, kernel.dtype)
        shell_lmax = self._shell_lmax("products")
        for rows in staircase(slots.shape[1], _DEGREES_PER_STEP):
            used = np.flatnonzero(shell_lmax >= 2 * rows.start)
            s = slice(used[0], used[-1] + 1)
            part = np.s_[:, rows, : rows.stop, :, s]
            matrices = kernel[slots.degrees[:, rows], None, None, s, s]
            np.matmul(matrices, charges[part], out=potentials[part])

        for group, angular in transforms.items():
            for tile in angular.synthesize(potentials[..., group.shells, :], workspace):
                yield group, *tile

    def kernel(self, interaction: Interaction, dtype: DTypeLike) -> Array:
        """[l, shell, shell], which is zero for one more l than the products have."""
        key = interaction, np.dtype(dtype).char
        if key not in self._kernels:
            waves, shell_lmax = self._waves, self._shell_lmax("products")
            where = self.grid.r, np.arange(shell_lmax.max() + 1), shell_lmax
            kernel = interaction.full * coulomb_kernel(
                waves, waves.at(where[0], 0, where[1]), *where
            )
            if share := interaction.long_range:
                kernel += share * long_range_kernel(interaction.omega, waves, *where)
            self._kernels[key] = narrowed(np.pad(kernel, ((0, 1), (0, 0), (0, 0))), dtype)
        return self._kernels[key]

    @cached_property
    def _radial_functions(self) -> tuple[Array, Array]:
        values, lmax = self._basis.at(self.grid.r), self._shell_lmax("orbitals")
        return values * (np.arange(len(values))[:, None, None] <= lmax), lmax

    @cached_property
    def _roots(self) -> Values:
        """Of the weights, as [shell, 1, θφ]."""
        grid = self.grid
        return {g: np.sqrt(grid.view(grid.weights, g)[0, :, None]) for g in grid.groups}

    def _shell_lmax(self, kind: str) -> Array:
        return np.concatenate([[lmax] * g.count for g, (lmax, _) in self._cuts[kind].items()])

    def _transforms(
        self, kind: str, classes: Classes, dtype: DTypeLike
    ) -> dict[ShellGroup, GemmTransform]:
        key, octants = (kind, classes, np.dtype(dtype).char), self.grid.octants
        if key not in self._angular:
            self._angular[key] = {
                group: GemmTransform(group, Slots(classes, *cut), octants, dtype, self._threads)
                for group, cut in self._cuts[kind].items()
            }
        return self._angular[key]


def _products(many: Array, one: Array, workspace: Workspace) -> Callable[[slice, slice], Array]:
    """What gives ``many`` times ``one``, both [octant, shell, band, θφ], a tile at a time."""
    one = one.astype(many.dtype, copy=False)

    def tile(shells: slice, bands: slice) -> Array:
        part = many[:, shells, bands]
        out = workspace.empty("octants", part.shape, part.dtype)
        return np.multiply(part, one[:, shells], out=out)

    return tile
