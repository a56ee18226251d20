"""The terms of one structure in one discretization, added up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis, Discretization
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.terms.catalogue import terms_of
from ase_clusteres.solver.terms.term import BlockTerm, Context, Ingredients
from ase_clusteres.solver.transforms.orbitals import OrbitalTransform


@dataclass(frozen=True, eq=False)
class BlockOperator:
    """The Kohn-Sham operator within one block, for one potential."""

    space: VectorSpace
    kinetic: Array
    """k²/2, from which the eigensolvers make their preconditioner."""
    terms: list[BlockTerm]
    transform: OrbitalTransform
    weighted_potential: Array
    workspace: Workspace

    def apply(self, vectors: Array, out: Array) -> None:
        """H times each row of ``vectors``, into ``out``."""
        self.transform.multiply(vectors, self.weighted_potential, out, self.workspace)
        for term in self.terms:
            term.add(vectors, out)


class Hamiltonian:
    """The Kohn-Sham energy as a functional of the orbitals: a list of terms."""

    def __init__(self, structure: Structure, discretization: Discretization) -> None:
        self.structure, self.discretization = structure, discretization
        self.fields, self.context = discretization.fields, Context(structure, discretization)
        self.terms = [term(self.context) for term in terms_of(structure.system)]

    def evaluate(
        self, ingredients: Ingredients, exact: bool = True
    ) -> tuple[dict[str, float], Array]:
        """Each term's energy from the ingredients, and the potential [spin, channel, shell]."""
        energies, potential = {}, np.zeros_like(ingredients.density)
        for term in self.terms:
            contribution = term.evaluate(ingredients) if exact else term.estimate(ingredients)
            energies[term.name] = float(contribution.energy)
            if contribution.potential is not None:
                potential += contribution.potential
        return energies, potential

    def block_energies(
        self, basis: BlockBasis, spin: int, vectors: Array, electrons: Array
    ) -> Array:
        """Each term's energy from the orbitals of one block, in the order of ``terms``."""
        parts = (term.on_block(basis, spin, vectors.dtype) for term in self.terms)
        return np.array([part.energies(vectors) @ electrons if part else 0.0 for part in parts])

    def on_grid(self, potential: Array, dtype: DTypeLike, zero: float = 0.0) -> Array:
        """A potential as the operators take it: on the grid, times the weights, [spin, point].

        It is measured from ``zero``, since a large constant would use up single precision.
        """
        weights = self.fields.grid.weights
        return np.array([(self.fields.to_grid(spin) - zero) * weights for spin in potential], dtype)

    def operator(
        self, basis: BlockBasis, spin: int, potential: Array, workspace: Workspace
    ) -> BlockOperator:
        """The operator of one block, given a ``potential`` from ``on_grid``, in its precision."""
        dtype = potential.dtype
        terms = [part for term in self.terms if (part := term.on_block(basis, spin, dtype))]
        return BlockOperator(
            basis.space, basis.kinetic, terms, basis.transform(dtype), potential[spin], workspace
        )
