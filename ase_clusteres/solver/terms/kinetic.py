"""The kinetic energy, which is diagonal: k²/2. It has no force, as the basis ignores the atoms."""

from dataclasses import dataclass

from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.residuals import add_scaled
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
        self.space.each(lambda c: add_scaled(vectors[:, c], self.values[c], out[:, c]))

    def energies(self, vectors: Array) -> Array:
        return self.space.norms(vectors, self.values)
