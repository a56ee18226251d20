"""Exact exchange in a response. With [a b] the potential of the product of a and b, it adds

    K z_i = -Σ_j f_j ψ_j [ψ_j z_i]        to the gaps,
    direct_j = -Σ_i z_i [ψ_i ψ_j]         to A, and
    crossed_j = -Σ_i ψ_i [z_i ψ_j]        to B.

The first and the last share their potentials. K cannot be compressed, as z is not occupied.
"""

import threading

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.pairs import Classes, Values, product_classes
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.response.reference import DTYPE, Batch, from_grid
from ase_clusteres.solver.response.transitions import Piece, Transitions


class ExchangeSums:
    """The direct and the crossed terms of ``count`` vectors, as the pieces add to them."""

    def __init__(self, transitions: Transitions, interaction: Interaction, count: int) -> None:
        self._transitions, self._reference, self._count = transitions, transitions.reference, count
        self._kernel = self._reference.pairs.kernel(interaction, DTYPE)
        sizes = {b: transitions.target_of(b.block).basis.size for b in self._reference.batches}
        self._sums = {b: np.zeros((2, count, b.count, n), DTYPE) for b, n in sizes.items()}
        self._adding = threading.Lock()

    def add(self, piece: Piece, rows: slice, changes: Values) -> Array:
        """Add what some vectors' ``changes`` z of a piece give, and return K z."""
        pairs, workspace = self._reference.pairs, self._reference.workspace
        count, own = rows.stop - rows.start, piece.batch
        images = pairs.zeros(count * own.count, DTYPE)
        for other in self._sums:
            if other.block.spin != own.block.spin:
                continue
            terms = pairs.zeros(2 * count * other.count, DTYPE)
            for j, fraction in enumerate(other.block.fractions[other.bands].tolist()):
                one = {g: values[:, :, j, None] for g, values in other.on_grid.items()}
                static = self._potentials(other, one, own.block.partner.classes, own.on_grid)
                moving = self._potentials(other, one, piece.target.partner.classes, changes)
                for g, orbitals in own.on_grid.items():
                    by_vector = *orbitals.shape[:2], count, own.count, -1
                    both = terms[g].reshape(*orbitals.shape[:2], 2, count, other.count, -1)
                    for kind, pair in enumerate([(changes[g], static[g]), (moving[g], orbitals)]):
                        target = both[:, :, kind, :, j]
                        np.einsum(
                            "osvbx,osbx->osvx", pair[0].reshape(by_vector), pair[1], out=target
                        )
                    images[g] += moving[g] * (fraction * one[g])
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

    def _potentials(self, batch: Batch, one: Values, classes: Classes, many: Values) -> Values:
        """Of ``one`` orbital of ``batch`` times each of ``many``, which lie in ``classes``."""
        pairs, workspace = self._reference.pairs, self._reference.workspace
        classes = product_classes(batch.block.partner.classes, classes)
        result = {group: np.empty_like(values) for group, values in many.items()}
        for group, shells, bands, tile in pairs.potentials(
            one, many, classes, self._kernel, workspace
        ):
            result[group][:, shells, bands] = tile
        return result
