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
from ase_clusteres.solver.transforms.fields import Fields
from ase_clusteres.solver.transforms.orbitals import OrbitalTransform
from ase_clusteres.solver.transforms.rough import RoughGrid


@dataclass(frozen=True, eq=False)
class GridPotential:
    """The local potential times the quadrature weights, as [spin, point]."""

    values: Array
    rough: Array | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype


@dataclass(frozen=True, eq=False)
class BlockOperator:
    """The Kohn-Sham operator within one block, for one potential."""

    space: VectorSpace
    kinetic: Array
    """k²/2, from which the eigensolvers make their preconditioner."""
    terms: list[BlockTerm]
    local: tuple[OrbitalTransform, Array]
    """The way to the grid, and the potential there times the weights."""
    rough_local: tuple[OrbitalTransform, Array]
    """The same on the rough grid, if that is in use."""
    workspace: Workspace

    def apply(self, vectors: Array, out: Array, roughly: bool = False) -> None:
        """H times each row of ``vectors``, into ``out``."""
        transform, potential = self.rough_local if roughly else self.local
        transform.multiply(vectors, potential, out, self.workspace)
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

    def on_grid(
        self, potential: Array, dtype: DTypeLike, zero: float = 0.0, rough: bool = False
    ) -> GridPotential:
        """A potential [spin, channel, shell] as the operators take it, also on the ``rough`` grid.

        It is measured from ``zero``, since a large constant would use up single precision.
        """

        def weighted(space: Fields | RoughGrid) -> Array:
            values = [(space.to_grid(spin) - zero) * space.grid.weights for spin in potential]
            return np.array(values, dtype)

        return GridPotential(
            weighted(self.fields), weighted(self.discretization.rough) if rough else None
        )

    def operator(
        self, basis: BlockBasis, spin: int, potential: GridPotential, workspace: Workspace
    ) -> BlockOperator:
        """The operator of one block, in the precision of ``potential``."""
        dtype = potential.dtype
        terms = [part for term in self.terms if (part := term.on_block(basis, spin, dtype))]
        local = rough = basis.transform(dtype), potential.values[spin]
        if potential.rough is not None:
            rough = basis.transform(dtype, rough=True), potential.rough[spin]
        return BlockOperator(basis.space, basis.kinetic, terms, local, rough, workspace)
