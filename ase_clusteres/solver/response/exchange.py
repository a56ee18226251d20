"""Exact exchange in a response. With [a b] the potential of the product of a and b, it adds

    K z_i = -Σ_j f_j ψ_j [ψ_j z_i]        to the gaps,
    direct_j = -Σ_i z_i [ψ_i ψ_j]         to A, and
    crossed_j = -Σ_i ψ_i [z_i ψ_j]        to B.

The first and the last share their potentials. K cannot be compressed, as z is not occupied.
"""

import threading

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.response.reference import DTYPE, Batch, from_grid
from ase_clusteres.solver.response.transitions import Piece, Transitions
from ase_clusteres.solver.transforms.channels import Classes, product_classes
from ase_clusteres.solver.transforms.orbitals import portions


class ExchangeSums:
    """The direct and the crossed terms of ``count`` vectors, as the pieces add to them."""

    def __init__(self, transitions: Transitions, interaction: Interaction, count: int) -> None:
        self._transitions, self._reference, self._count = transitions, transitions.reference, count
        self._kernel = self._reference.pairs.kernel(interaction, DTYPE)
        sizes = {b: transitions.target_of(b.block).basis.size for b in self._reference.batches}
        self._sums = {b: np.zeros((2, count, b.count, n), DTYPE) for b, n in sizes.items()}
        self._adding = threading.Lock()

    def add(self, piece: Piece, rows: slice, changes: Array) -> Array:
        """Add what some vectors' ``changes`` z of a piece give, and return K z."""
        workspace, own = self._reference.workspace, piece.batch
        by_vector = changes.reshape(-1, *own.on_grid.shape)
        count, images = len(by_vector), np.zeros_like(changes)
        for other in self._sums:
            if other.block.spin != own.block.spin:
                continue
            terms = np.empty((2, count, *other.on_grid.shape), DTYPE)
            for j, fraction in enumerate(other.block.fractions[other.bands].tolist()):
                static = self._potentials(other, j, own.block.partner.classes, own.on_grid)
                moving = self._potentials(other, j, piece.target.partner.classes, changes)
                np.einsum("vbx,bx->vx", by_vector, static, out=terms[0, :, j])
                shaped = moving.reshape(by_vector.shape)
                np.einsum("vbx,bx->vx", shaped, own.on_grid, out=terms[1, :, j])
                moving *= fraction * other.on_grid[j]
                images += moving
            found = from_grid(self._transitions.target_of(other.block), terms, workspace)
            with self._adding:
                self._sums[other][:, rows] -= found.reshape(2, count, other.count, -1)
        return -from_grid(piece.target, images, workspace)

    def weighted(self) -> Array:
        """W times the direct and the crossed terms, as [2, vector, column]. Every rank calls it."""
        world = self._reference.processes.world
        totals = {batch: world.sum(sums) for batch, sums in self._sums.items()}
        result = self._transitions.zeros(2 * self._count)
        result = result.reshape(2, self._count, result.shape[1])
        for piece in self._transitions.pieces:
            piece.of(result)[...] = piece.weighted(totals[piece.batch])
        return result

    def _potentials(self, batch: Batch, band: int, classes: Classes, many: Array) -> Array:
        """Of one ``band`` of ``batch`` times each of ``many``, which lie in ``classes``."""
        grid, workspace = self._reference.pairs, self._reference.workspace
        classes, result = product_classes(batch.block.partner.classes, classes), np.empty_like(many)
        for some in portions(len(many), DTYPE):
            pairs = np.array([(band, other) for other in range(some.start, some.stop)])
            found = grid.potentials((batch.on_grid, many), pairs, classes, self._kernel, workspace)
            grid.potentials_to_grid(found, result[some], workspace)
        return result
