"""The kinetic energy, which is diagonal: k²/2. It has no force, as the basis ignores the atoms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.terms.term import BlockTerm, Term


class Kinetic(Term):
    """Σ f ⟨ψ| -∇²/2 |ψ⟩."""

    name = "kinetic"
    takes = ("orbitals",)

    def on_block(self, basis: BlockBasis, spin: int, dtype: DTypeLike) -> BlockTerm:
        return _Diagonal(basis.kinetic.astype(dtype), basis.space)


@dataclass(frozen=True, eq=False)
class _Diagonal:
    values: Array
    space: VectorSpace

    def add(self, vectors: Array, out: Array) -> None:
        def work(c: slice) -> None:
            out[:, c] += vectors[:, c] * self.values[c]

        self.space.each(work)

    def energies(self, vectors: Array) -> Array:
        # In double precision: in single, the many small terms of the tail would be lost.
        return self.space.total(lambda c: np.square(vectors[:, c], dtype=float) @ self.values[c])
