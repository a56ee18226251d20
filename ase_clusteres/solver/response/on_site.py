"""The one-centre term in a response.

Its coupling D follows the change of the on-site density matrices. With M = Σ_i ⟨p|z_i⟩⟨ψ_i|p⟩,
that change is M + Mᵀ for A + B, and M - Mᵀ for A - B.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.projections import outer_sum
from ase_clusteres.solver.response.transitions import Transitions
from ase_clusteres.solver.terms.one_centre.term import OneCentre


class OnSiteCoupling:
    """Its part of A + B and A - B. In a ``triplet`` the spins are opposed."""

    def __init__(self, transitions: Transitions, term: OneCentre, triplet: bool) -> None:
        self._transitions, self._projections, self._triplet = transitions, term.projections, triplet
        ground = transitions.reference.ingredients.on_site
        assert ground is not None
        self._kernel = term.on_site_kernel(np.repeat(ground / 2, 2, axis=0) if triplet else ground)
        self._orbitals = {}
        for piece in transitions.pieces:
            block, bands = piece.batch.block, piece.batch.bands
            found = self._projections.amplitudes(block.basis, block.vectors[bands])
            self._orbitals[piece] = found[:, :, 0]

    def __call__(self, vectors: Array) -> Array:
        """W δD ψ for each of the two, as [2, vector, column]. Every rank calls it."""
        transitions, projections = self._transitions, self._projections
        world, spins = transitions.reference.processes.world, transitions.reference.tables.spins
        halves = np.zeros((len(vectors), spins, *projections.shape))
        for piece, orbitals in self._orbitals.items():
            for half, changes in zip(halves, piece.weighted(piece.of(vectors)), strict=True):
                amplitudes = projections.amplitudes(piece.target.basis, changes)
                half[piece.target.spin] += outer_sum(amplitudes, orbitals[:, :, None]) * 2 / spins
        halves = world.sum(halves)

        result = np.array([transitions.zeros(len(vectors))] * 2)
        for rows, sign in zip(result, (1, -1), strict=True):
            couplings = np.array([self._coupling(half + sign * half.mT) for half in halves])
            for piece, orbitals in self._orbitals.items():
                functions = np.zeros_like(piece.of(rows))
                for own, coupling in zip(functions, couplings[:, piece.target.spin], strict=True):
                    projections.add(piece.target.basis, coupling @ orbitals, own)
                piece.of(rows)[...] = piece.weighted(functions)
        return result

    def _coupling(self, change: Array) -> Array:
        return self._kernel(np.concatenate([change, -change]) / 2 if self._triplet else change)
