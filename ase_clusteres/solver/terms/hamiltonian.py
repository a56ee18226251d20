"""The terms of one structure in one discretization, added up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis, Discretization
from ase_clusteres.solver.eigen.space import Rough, VectorSpace
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.terms.catalogue import terms_of
from ase_clusteres.solver.terms.one_centre.term import OneCentre
from ase_clusteres.solver.terms.projectors import AceOperator, Coupled, Projectors
from ase_clusteres.solver.terms.term import (
    BlockPart,
    Context,
    Contribution,
    Ingredients,
    OptionalTerm,
    Term,
)
from ase_clusteres.solver.transforms.orbitals import OrbitalTransform
from ase_clusteres.solver.transforms.rough import RoughGrid
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_DEEPEST_ROUGH = 0.65
"""The potential's depth over the cutoff. The rough grid misjudges the shortest waves by a fifth of
that ratio, and from about 1 on the eigensolver's corrections would diverge."""


@dataclass(frozen=True, eq=False)
class GridPotential:
    """The local potential times the quadrature weights, as [spin, point]."""

    values: Array
    rough: Array | None = None
    tau: Array | None = None
    """The same for half of δE/δτ."""
    coupling: Array | None = None
    """That of the on-site projectors, as it is (``Contribution.coupling``)."""

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def astype(self, dtype: DTypeLike) -> "GridPotential":
        """In another precision, and without the rough grid."""
        tau = None if self.tau is None else self.tau.astype(dtype, copy=False)
        return GridPotential(self.values.astype(dtype, copy=False), None, tau, self.coupling)


@dataclass(frozen=True, eq=False)
class BlockOperator:
    """The Kohn-Sham operator within one block, for one potential."""

    space: VectorSpace
    kinetic: Array
    """k²/2, from which the eigensolvers make their preconditioner."""
    terms: list[BlockPart]
    local: tuple[OrbitalTransform, Array]
    """The way to the grid, and the potential there times the weights."""
    gradient: tuple[OrbitalTransform, Array] | None
    """The same for -½ ∇·(δE/δτ)∇, if there is a τ."""
    workspace: Workspace
    rough: Rough | None = None

    def apply(self, vectors: Array, out: Array) -> None:
        """H times each row of ``vectors``, into ``out``."""
        transform, potential = self.local
        transform.multiply(vectors, potential, out, self.workspace)
        if self.gradient:
            part, (transform, potential) = np.empty_like(out), self.gradient
            transform.multiply(vectors, potential, part, self.workspace)
            out += part
        for term in self.terms:
            term.add(vectors, out)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What the terms make of one density."""

    density: Array
    energies: dict[str, float]
    """By the name of the term."""
    potentials: dict[str, Array]
    """The sums of their ``potential``, and of any ``tau_potential`` and ``coupling``."""
    costly: dict[str, Contribution]
    """The contributions that are worth keeping, by name."""


class Hamiltonian:
    """The Kohn-Sham energy as a functional of the orbitals: a list of terms."""

    def __init__(self, structure: Structure, discretization: Discretization) -> None:
        self.structure, self.discretization = structure, discretization
        self.scalars, self.context = discretization.scalars, Context(structure, discretization)
        self.terms = [term(self.context) for term in terms_of(structure.system)]

    @property
    def optional_terms(self) -> list[OptionalTerm[Any]]:
        return [term for term in self.terms if isinstance(term, OptionalTerm)]

    def takes(self, ingredient: str) -> list[Term]:
        """The terms that depend on it."""
        return [term for term in self.terms if ingredient in term.takes]

    @property
    def one_centre(self) -> OneCentre | None:
        """The term that takes on-site density matrices, and whose projectors define them."""
        return next((term for term in self.terms if isinstance(term, OneCentre)), None)

    @property
    def base(self) -> "Hamiltonian":
        """One whose potential follows from the density alone: this one, or that of the stand-in."""
        system = self.structure.system
        if system.functional.base is system.functional:
            return self
        base = replace(self.structure, system=system.with_base_functional())
        return Hamiltonian(base, self.discretization)

    def evaluate(self, ingredients: Ingredients, near: Evaluation | None = None) -> Evaluation:
        """The terms for these ingredients.

        Given an evaluation ``near`` them, each costly term is only expanded about that, as
        E[ρ₀] + ∫ v[ρ₀] (ρ - ρ₀). This is the functional of Harris and Foulkes.
        """
        derivatives = {
            "potential": ingredients.density,
            "tau_potential": ingredients.tau,
            "coupling": ingredients.on_site,
        }
        potentials = {name: np.zeros_like(by) for name, by in derivatives.items() if by is not None}
        energies, costly = {}, {}
        for term in self.terms:
            if near and term.costly:
                known = near.costly[term.name]
                assert known.potential is not None and ingredients.tau is None
                change = self.scalars.dot(known.potential, ingredients.density - near.density)
                contribution = Contribution(known.energy + change, known.potential)
            else:
                contribution = term.evaluate(ingredients)
            energies[term.name] = float(contribution.energy)
            if term.costly:
                costly[term.name] = contribution
            for name, total in potentials.items():
                if (part := getattr(contribution, name)) is not None:
                    total += part
        return Evaluation(ingredients.density, energies, potentials, costly)

    def block_energies(
        self, basis: BlockBasis, spin: int, vectors: Array, electrons: Array
    ) -> Array:
        """Each term's energy from the orbitals of one block, in the order of ``terms``."""
        parts = (term.on_block(basis, spin, vectors.dtype) for term in self.terms)
        return np.array([part.energies(vectors) @ electrons if part else 0.0 for part in parts])

    def on_grid(
        self, parts: Mapping[str, Array], dtype: DTypeLike, zero: float = 0.0, rough: bool = False
    ) -> GridPotential:
        """The potentials of ``evaluate`` as the operators take them, and on the ``rough`` grid
        too if that serves.

        The potential is measured from ``zero``: a large constant would use up single precision.
        """

        def weighted(function: Array, space: ScalarSpace | RoughGrid, zero: float) -> Array:
            values = [(space.to_grid(spin) - zero) * space.grid.weights for spin in function]
            return np.array(values, dtype)

        potential, tau = parts["potential"], parts.get("tau_potential")
        values = weighted(potential, self.scalars, zero)
        if rough:
            depth = -(values / self.scalars.grid.weights).min()
            rough = depth < _DEEPEST_ROUGH * self.discretization.resolution.kmax**2 / 2
        return GridPotential(
            values,
            weighted(potential, self.discretization.rough, zero) if rough else None,
            None if tau is None else weighted(tau / 2, self.scalars, 0),
            parts.get("coupling"),
        )

    def operator(
        self,
        basis: BlockBasis,
        spin: int,
        potential: GridPotential,
        workspace: Workspace,
        ace: AceOperator | None = None,
    ) -> BlockOperator:
        """The operator of one block, in the precision of ``potential``.

        It includes the terms that take the density matrix only through their ``ace`` operator.
        """
        dtype, exchange = potential.dtype, ace.on_block(basis, spin, potential.dtype) if ace else []

        def on(own: BlockBasis, values: Array, exchange: list[Projectors]) -> BlockOperator:
            parts = (term.on_block(own, spin, dtype) for term in self.terms)
            terms: list[BlockPart] = [*filter(None, parts), *exchange]
            if self.one_centre and potential.coupling is not None:
                terms.append(Coupled(self.one_centre.projections, own, potential.coupling[spin]))
            local = own.transform(dtype), values[spin]
            return BlockOperator(own.space, own.kinetic, terms, local, None, workspace)

        operator = on(basis, potential.values, exchange)
        if potential.tau is not None:
            gradient = basis.transform(dtype, gradient=True), potential.tau[spin]
            operator = replace(operator, gradient=gradient)
        if potential.rough is None or not basis.long_waves.size:
            return operator
        # It leaves out the part from τ, which is a tenth of the kinetic energy but costs the most.
        long, columns = basis.long_waves, basis.long_columns
        exchange = exchange if columns is None else [e.on(columns, long.space) for e in exchange]
        return replace(operator, rough=Rough(on(long, potential.rough, exchange), columns))
