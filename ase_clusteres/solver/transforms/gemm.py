"""The angular transform of one group of shells, as three matrix products.

Each parity class needs one octant only: a Legendre product for each m, then one Fourier product.
A Hadamard product joins the classes into the octants. The last two, the work on the grid and the
way back are done a tile at a time, so that the values on the grid never leave the cache.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.grid import ShellGroup, parity_sign
from ase_clusteres.solver.transforms.slots import Slots, staircase

_TILE_BYTES = 256 * 1024
"""A tile and its copy fit in a core's second-level cache."""
_THREADED_TILES = 2
"""Threads take turns at the interpreter's lock, so they do better with tiles this much larger."""
_ORDERS_PER_STEP = 8
"""Values of m in one Legendre product: more would add padding, and fewer would add calls."""


class GemmTransform:
    """Between coefficients [p, j, i, class, shell, band] and values [octant, shell, band, θφ].

    The way back is the plain transpose: quadrature weights are the caller's to apply. The
    transforms of a single function need little scratch memory, and own it.
    """

    def __init__(
        self,
        group: ShellGroup,
        slots: Slots,
        octants: tuple[int, ...],
        dtype: DTypeLike,
        threads: Threads,
    ) -> None:
        self._threads, self._size = threads, group.size
        self._rows, self._orders = rows, orders = slots.shape[1:3]
        phi, table = group.rule[1], group.legendre(2 * rows - 1, 2 * orders - 1)
        legendre = np.empty((*slots.table.shape, orders, rows, group.size), dtype)
        fourier = np.empty((*slots.table.shape, orders, phi.size), dtype)
        for where, parity in np.ndenumerate(slots.table):
            l0, m0 = int(parity).bit_count() % 2, int(parity & 3).bit_count() % 2
            legendre[where] = table[l0 : 2 * rows : 2, m0 : 2 * orders : 2].swapaxes(0, 1)
            wave = np.sin if parity & 2 else np.cos
            fourier[where] = wave(np.outer(np.arange(m0, 2 * orders, 2), phi))
        # These tables outweigh the orbitals of a long molecule, so the empty triangle is not kept.
        self._steps = [
            (i, narrowed(legendre[:, :, i, i.start :], dtype))
            for i in staircase(orders, _ORDERS_PER_STEP)
        ]
        self._fourier = fourier.reshape(-1, orders, phi.size)
        signs = [[parity_sign(int(c), octant) for c in slots.table.flat] for octant in octants]
        self._hadamard = np.array(signs, dtype)

    def to_grid(self, coefficients: Array, values: Array) -> None:
        """Fill ``values`` [octant, shell, θφ] with the function of the only band."""
        for shells, _, tile in self.synthesize(coefficients, Workspace()):
            values[:, shells] = tile[:, :, 0]

    def from_grid(self, values: Array, coefficients: Array) -> None:
        """The transpose of ``to_grid``."""
        self.project(lambda shells, _: values[:, shells], coefficients, Workspace())

    def multiply(self, coefficients: Array, potential: Array, workspace: Workspace) -> None:
        """To the grid, times ``potential`` [octant, shell, θφ], and back, in place."""
        rings = self._to_rings(coefficients, workspace)
        for shells, _, tile in self._tiles(rings):
            values = self._synthesize(tile, workspace)
            values *= potential[:, shells, None]
            self._project(values, tile, workspace)
        self._from_rings(rings, coefficients)

    def add_squares(self, coefficients: Array, density: Array, workspace: Workspace) -> None:
        """Add the squares of all the bands to ``density`` [octant, shell, θφ]."""
        for shells, _, values in self.synthesize(coefficients, workspace):
            density[:, shells] += np.einsum("osbx,osbx->osx", values, values)

    def synthesize(
        self, coefficients: Array, workspace: Workspace
    ) -> Iterator[tuple[slice, slice, Array]]:
        """Tile after tile: its shells, its bands, and their values in a buffer."""
        for shells, bands, tile in self._tiles(self._to_rings(coefficients, workspace)):
            yield shells, bands, self._synthesize(tile, workspace)

    def project(
        self, values: Callable[[slice, slice], Array], coefficients: Array, workspace: Workspace
    ) -> None:
        """The transpose of ``synthesize``. It asks for the ``values`` of some shells and bands."""
        rings = self._rings_for(coefficients, workspace)
        for shells, bands, tile in self._tiles(rings):
            self._project(values(shells, bands), tile, workspace)
        self._from_rings(rings, coefficients)

    def _rings_for(self, coefficients: Array, workspace: Workspace) -> Array:
        """Room for the Fourier coefficients of each latitude, [class, i, shell, band, θ]."""
        shape = (len(self._fourier), self._orders, *coefficients.shape[4:], self._size)
        return workspace.empty("rings", shape, self._fourier.dtype)

    def _operands(self, coefficients: Array, rings: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each range of m: coefficients [j, x], Legendre table [j, θ] and rings [x, θ]."""
        by_order = coefficients.reshape(*coefficients.shape[:4], -1).transpose(0, 3, 2, 1, 4)
        rings = rings.reshape(*by_order.shape[:2], self._orders, -1, self._size)
        for i, table in self._steps:
            yield by_order[:, :, i, i.start : self._rows], table, rings[:, :, i]

    def _to_rings(self, coefficients: Array, workspace: Workspace) -> Array:
        rings = self._rings_for(coefficients, workspace)
        for source, table, target in self._operands(coefficients, rings):
            np.matmul(source.mT, table, out=target)
        return rings

    def _from_rings(self, rings: Array, coefficients: Array) -> None:
        for target, table, source in self._operands(coefficients, rings):
            np.matmul(table, source.mT, out=target)

    def _tiles(self, rings: Array) -> Iterator[tuple[slice, slice, Array]]:
        """Whole shells where they fit in the cache, else some bands of one shell."""
        classes, _, shells, bands, size = rings.shape
        tile_bytes = _TILE_BYTES * (_THREADED_TILES if self._threads.count > 1 else 1)
        room = max(tile_bytes // (classes * size * self._fourier[0, 0].nbytes), 1)
        for s in even_slices(shells, -(-shells // max(room // bands, 1))):
            for b in even_slices(bands, -(-bands // room)):
                yield s, b, rings[:, :, s, b]

    def _synthesize(self, tile: Array, workspace: Workspace) -> Array:
        classes, orders, shells, bands, size = tile.shape
        shape = (classes, shells * bands * size, self._fourier.shape[2])
        values = workspace.empty("classes", shape, tile.dtype)
        np.matmul(tile.reshape(classes, orders, -1).mT, self._fourier, out=values)
        if classes > 1:
            joined = workspace.empty("octants", (classes, values[0].size), tile.dtype)
            values = np.matmul(self._hadamard, values.reshape(classes, -1), out=joined)
        return values.reshape(classes, shells, bands, -1)

    def _project(self, values: Array, tile: Array, workspace: Workspace) -> None:
        classes, orders = tile.shape[:2]
        if classes > 1:
            parted = workspace.empty("classes", (classes, values[0].size), tile.dtype)
            values = np.matmul(self._hadamard.T, values.reshape(classes, -1), out=parted)
        values = values.reshape(classes, -1, self._fourier.shape[2])
        np.matmul(self._fourier, values.mT, out=tile.reshape(classes, orders, -1))
