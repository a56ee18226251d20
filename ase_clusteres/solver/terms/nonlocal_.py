"""The non-local pseudopotential, Σ h |p⟩⟨p| (Kleinman and Bylander, PRL 48, 1425 (1982))."""

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.discretization.centred import CentredFunctions
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.system import Structure


class BlockProjectors:
    """The operator within one block: projectors [row, own functions] and their strengths."""

    def __init__(self, rows: Array, strengths: Array, space: VectorSpace) -> None:
        self._rows, self._strengths, self._space = rows, strengths, space

    def add(self, vectors: Array, out: Array) -> None:
        """Add the operator times ``vectors`` to ``out``."""
        if not self._strengths.size:
            return
        amplitudes = (self._space.gram(vectors, self._rows) * self._strengths).astype(out.dtype)

        def work(c: slice) -> None:
            out[:, c] += amplitudes @ self._rows[:, c]

        self._space.each(work)

    def energies(self, vectors: Array) -> Array:
        """The expectation value for each band."""
        return self._space.gram(vectors, self._rows) ** 2 @ self._strengths


class NonLocal:
    """The projectors of all the atoms."""

    def __init__(self, structure: Structure, waves: RadialWaves) -> None:
        self._count = len(structure.positions)
        self._species = [
            (
                sites.atoms,
                CentredFunctions(waves, sites, [p.function for p in sites.pseudo.projectors]),
                np.array([p.strength for p in sites.pseudo.projectors]),
            )
            for sites in structure.sites
            if sites.pseudo.projectors
        ]

    def within(self, basis: BlockBasis, space: VectorSpace, dtype: DTypeLike) -> BlockProjectors:
        rows, strengths = [np.empty((0, space.columns), dtype)], [np.empty(0)]
        for _, functions, of_function in self._species:
            projectors, which = functions.rows(basis, dtype)
            rows.append(projectors)
            strengths.append(of_function[which])
        return BlockProjectors(np.concatenate(rows), np.concatenate(strengths), space)

    def gradient(self, basis: BlockBasis, vectors: Array, electrons: Array) -> Array:
        """This rank's share of 2 Σ f h ⟨ψ|p⟩⟨∂p/∂τ|ψ⟩; each orbit's is on its first atom."""
        gradient = np.zeros((self._count, 3))
        weighted = vectors * (2 * electrons[:, None]).astype(vectors.dtype)
        for atoms, functions, strengths in self._species:
            gradient[atoms] = functions.gradient(basis, weighted, vectors, strengths)
        return gradient
