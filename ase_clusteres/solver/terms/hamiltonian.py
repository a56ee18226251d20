"""The terms of one structure in one discretization, put together."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.spherical import SphericalSum
from ase_clusteres.solver.discretization.tables import BlockBasis, Discretization
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.terms.electric_field import ElectricField
from ase_clusteres.solver.terms.hartree import Hartree
from ase_clusteres.solver.terms.ion_ion import IonIon
from ase_clusteres.solver.terms.kinetic import Kinetic
from ase_clusteres.solver.terms.local import Local
from ase_clusteres.solver.terms.nonlocal_ import BlockProjectors, NonLocal
from ase_clusteres.solver.terms.xc import ExchangeCorrelation
from ase_clusteres.solver.transforms.orbitals import OrbitalTransform


class DensityTerm(Protocol):
    """A term that depends on the orbitals through the density [spin, channel, shell] alone."""

    def evaluate(self, density: Array) -> tuple[float, Array]:
        """The energy, and its derivative by the density: the potential."""

    def add_gradient(self, density: Array, gradient: Array) -> None:
        """Add its derivative by the positions, [atom, xyz]. Only the symmetric part counts."""


OrbitalTerms = dict[str, Kinetic | BlockProjectors]


@dataclass(frozen=True, eq=False)
class BlockOperator:
    """The Kohn-Sham operator within one block, for one potential."""

    space: VectorSpace
    kinetic: Array
    terms: OrbitalTerms
    transform: OrbitalTransform
    weighted_potential: Array
    workspace: Workspace

    def apply(self, vectors: Array, out: Array) -> None:
        self.transform.multiply(vectors, self.weighted_potential, out, self.workspace)
        for term in self.terms.values():
            term.add(vectors, out)


class Hamiltonian:
    """The Kohn-Sham energy as a functional of the orbitals."""

    def __init__(self, structure: Structure, discretization: Discretization) -> None:
        self.structure, self.discretization = structure, discretization
        self.fields = fields = discretization.fields
        self.sums = [SphericalSum(fields, sites) for sites in structure.sites]
        self.non_local = NonLocal(structure, discretization.waves)
        self.density_terms: dict[str, DensityTerm] = {
            "local": Local(fields, self.sums),
            "hartree": Hartree(discretization.poisson),
            "xc": ExchangeCorrelation(fields, discretization.fine, structure),
            "ion_ion": IonIon(structure),
        }
        if structure.system.electric_field.any():
            self.density_terms["field"] = ElectricField(fields, structure)
        self._orbital_terms: dict[BlockBasis, tuple[np.dtype, OrbitalTerms]] = {}

    def evaluate(self, density: Array) -> tuple[dict[str, float], Array]:
        """The energy of each density term, and the effective potential [spin, channel, shell]."""
        energies, total = {}, np.zeros_like(density)
        for name, term in self.density_terms.items():
            energies[name], potential = term.evaluate(density)
            total += potential
        return energies, total

    def on_grid(self, potential: Array, dtype: DTypeLike) -> Array:
        """A potential as the operators take it: on the grid, times the weights, [spin, point]."""
        weights = self.fields.grid.weights
        return np.array([self.fields.to_grid(spin) * weights for spin in potential], dtype)

    def orbital_terms(self, basis: BlockBasis, dtype: DTypeLike) -> OrbitalTerms:
        """The terms that act on the coefficients directly; they are kept in one precision."""
        if basis not in self._orbital_terms or self._orbital_terms[basis][0] != dtype:
            space = vector_space(basis)
            self._orbital_terms[basis] = (
                np.dtype(dtype),
                {
                    "kinetic": Kinetic(basis.kinetic.astype(dtype), space),
                    "nonlocal": self.non_local.within(basis, space, dtype),
                },
            )
        return self._orbital_terms[basis][1]

    def operator(
        self, basis: BlockBasis, weighted_potential: Array, workspace: Workspace
    ) -> BlockOperator:
        """The operator of one block, given one spin's part of ``on_grid``, in its precision."""
        dtype = weighted_potential.dtype
        terms, transform = self.orbital_terms(basis, dtype), basis.transform(dtype)
        return BlockOperator(
            vector_space(basis), basis.kinetic, terms, transform, weighted_potential, workspace
        )


def vector_space(basis: BlockBasis) -> VectorSpace:
    return VectorSpace(basis.team.everyone, basis.team.threads, len(basis.own_indices))
