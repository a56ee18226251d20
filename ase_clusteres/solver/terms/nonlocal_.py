"""The non-local pseudopotential, Σ h |p⟩⟨p| (Kleinman and Bylander, PRL 48, 1425 (1982))."""

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.centred import CentredFunctions, stacked
from ase_clusteres.solver.discretization.sizes import Sizes
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.terms.projectors import Projectors
from ase_clusteres.solver.terms.term import (
    BlockTerm,
    Context,
    Footprint,
    Term,
)


class NonLocal(Term):
    """Σ f h ⟨ψ|p⟩², over the bands and the projectors of all the atoms."""

    name = "nonlocal"
    takes = ("orbitals",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        radial = context.discretization.radial
        self._species = [
            (
                sites.atoms,
                CentredFunctions(radial, sites, [p.function for p in sites.pseudo.projectors]),
                np.array([p.strength for p in sites.pseudo.projectors]),
            )
            for sites in self.structure.sites
            if sites.pseudo.projectors
        ]
        self._blocks: dict[BlockBasis, Projectors] = {}

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        vectors, tables = 0, 0.0
        for sites in sizes.structure.sites:
            orders = [projector.function.l for projector in sites.pseudo.projectors]
            vectors += int(sites.multiplicities.sum()) * sum(2 * l + 1 for l in orders)
            tables += sizes.centred_tables(sites, max(orders, default=-1))
        return Footprint(vectors, tables)

    def on_block(self, basis: BlockBasis, spin: int, dtype: DTypeLike) -> BlockTerm:
        """The projectors are as large as the orbitals: both spins share them, in one precision."""
        if basis not in self._blocks or self._blocks[basis].rows.dtype != dtype:
            self._blocks.pop(basis, None)
            parts, strengths = [], [np.empty(0)]
            for _, functions, of_function in self._species:
                for index, part in functions.parts(basis, dtype):
                    parts.append(part)
                    strengths.append(np.full(len(part), of_function[index]))
            rows = stacked(parts, basis, dtype)
            self._blocks[basis] = Projectors(rows, np.concatenate(strengths), basis.space)
        return self._blocks[basis]

    def add_block_gradient(
        self, basis: BlockBasis, spin: int, vectors: Array, electrons: Array, gradient: Array
    ) -> None:
        """2 Σ f h ⟨ψ|p⟩⟨∂p/∂r_a|ψ⟩."""
        weighted = vectors * (2 * electrons[:, None]).astype(vectors.dtype)
        for atoms, functions, strengths in self._species:
            couplings = functions.diagonal(strengths)
            gradient[atoms] += functions.gradient(basis, weighted, vectors, couplings)
