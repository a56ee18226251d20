"""The protocol of a term of the energy.

A term is a subclass of ``Term`` in a file of its own. It is listed in ``catalogue.TERMS``, or it is
an ``OptionalTerm``, which a ``Specification`` in the system brings in. The energies, the operator,
the forces, the sampled potential, the log and the prediction of memory all follow from these.

Everything is in atomic units, and positions are in the sphere's frame.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, Literal, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.sizes import Sizes
from ase_clusteres.solver.discretization.spherical import SphericalSum
from ase_clusteres.solver.discretization.tables import BlockBasis, Discretization
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.system import Sites, Structure, System
from ase_clusteres.solver.terms.neglect import Neglect
from ase_clusteres.solver.transforms.scalars import ScalarSpace

S = TypeVar("S", bound=Specification)
Kernel = Callable[[Array], Array]
"""From a small change of the density to that of the potential, shaped as in ``Contribution``."""


@dataclass(frozen=True, eq=False)
class Context:
    """What the terms of one Hamiltonian are built from."""

    structure: Structure
    discretization: Discretization

    @cached_property
    def sums(self) -> dict[Sites, SphericalSum]:
        """For each species, the tables that sum a function over its atoms."""
        scalars, species = self.discretization.scalars, self.structure.sites
        return {s: SphericalSum(scalars, s.positions, s.multiplicities) for s in species}


@dataclass(frozen=True, eq=False)
class Ingredients:
    """The densities [spin, channel, shell] that are summed from the orbitals."""

    density: Array
    dtype: DTypeLike = float
    """The precision of those orbitals. A term need not work in a higher one."""
    tau: Array | None = None
    """The kinetic energy density ½ Σ f |∇ψ|², if a term takes it."""
    on_site: Array | None = None
    """The density matrices Σ f ⟨p_i|ψ⟩⟨ψ|p_j⟩ as [spin, site, i, j], likewise (``Projections``)."""


@dataclass(frozen=True, eq=False)
class Occupied:
    """One block's part of the density matrix."""

    spin: int
    basis: BlockBasis
    vectors: Array | None
    """[band, this rank's functions], or None on the ranks of other teams."""
    fractions: Array
    """Each band's occupation, from 0 to 1."""


@dataclass(frozen=True, eq=False)
class Contribution:
    """An energy, and its derivative by each of the ``Ingredients`` that it depends on."""

    energy: float = 0.0
    potential: Array | None = None
    """δE/δρ as [spin, channel, shell], or as [channel, shell] if it is the same for both spins."""
    tau_potential: Array | None = None
    """δE/δτ as [spin, channel, shell]."""
    coupling: Array | None = None
    """The derivative D by the on-site density matrices. Its operator is Σ |p_i⟩ D_ij ⟨p_j|."""
    gradient: Callable[[], Array] | None = None
    """What ``add_gradient`` would add, from a costly term that has done most of that work."""


@dataclass(frozen=True)
class Footprint:
    """The memory that a term will hold."""

    vectors: int = 0
    """The number of functions that it keeps in the orbitals' basis, shared among the ranks."""
    tables: float = 0.0
    """The bytes that it needs on each rank besides."""


class BlockPart(Protocol):
    """A part of the operator on the orbitals [band, own functions] of one block."""

    def add(self, vectors: Array, out: Array) -> None:
        """Add the operator times ``vectors`` to ``out``."""


class BlockTerm(BlockPart, Protocol):
    """One whose energy is its expectation value."""

    def energies(self, vectors: Array) -> Array:
        """The term's energy for one electron in each band."""


class Term:
    """A term overrides the methods for what it takes. Each default adds nothing."""

    name: ClassVar[str]
    """Its key among the energies, in the log and in restart files."""
    takes: tuple[Literal["density", "tau", "on site", "orbitals", "density matrix"], ...] = ()
    """What its energy depends on, besides the positions."""
    electrostatic: ClassVar[bool] = False
    """Whether its potential is the Coulomb potential of some of the system's own charge. Such a
    term must give ``potential_at``."""
    linear: ClassVar[bool] = False
    """Whether its potential is the same for every density, so that it has no ``kernel``."""
    costly: ClassVar[bool] = False
    """Whether the SCF is to expand it about a step's input, and not to evaluate it twice."""

    def __init__(self, context: Context) -> None:
        self.structure, self.scalars = context.structure, context.discretization.scalars

    @classmethod
    def applies_to(cls, system: System) -> bool:
        """Whether the Hamiltonian of ``system`` has this term."""
        return True

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        """Its memory, predicted before anything is built. A few densities need not be counted."""
        return Footprint()

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        """The energy and the potential that come from the ingredients and the positions."""
        return Contribution()

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        """Add that energy's derivative by the positions to ``gradient`` [atom, xyz].

        Every rank adds all of it. The sum is symmetrized, so one atom may take its orbit's share.
        """

    def kernel(
        self, ingredients: Ingredients, static: bool
    ) -> Callable[[ScalarSpace], Kernel] | None:
        """The derivative of its potential by the density, for changes in any ``ScalarSpace``.

        The response is ``static``, or else so fast that only electrons can follow it.
        """
        if "density" in self.takes and not self.linear:
            raise NotImplementedError(
                f"The term {self.name!r} has no kernel, so no linear response can be computed."
            )
        return None

    @classmethod
    def interaction(cls, system: System) -> Interaction | None:
        """For a term that takes the density matrix: the interaction in its Fock operator."""
        return None

    def on_block(self, basis: BlockBasis, spin: int, dtype: DTypeLike) -> BlockTerm | None:
        """The operator and the energy that come from the orbitals directly, in their precision."""
        return None

    def apply_fock(
        self, blocks: Sequence[Occupied], dtype: DTypeLike, neglect: Neglect | None = None
    ) -> list[Array | None]:
        """For an energy that is quadratic in the density matrix: its Fock operator times each
        block's vectors. The energy is half their expectation value. Every rank must call this.

        It is taken to be costly and attractive, so the SCF compresses it and seldom renews it.
        """
        raise NotImplementedError

    def add_block_gradient(
        self, basis: BlockBasis, spin: int, vectors: Array, electrons: Array, gradient: Array
    ) -> None:
        """The same as ``add_gradient`` for that energy, but each rank adds only its own share."""

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array | None:
        """The local potential at any ``points`` [point, xyz] in closed form, for plots and files.

        Without one, its series in the sphere's waves is summed, which is zero on the wall and
        beyond. So a term needs this only if its potential does not vanish there.
        """
        return None


class OptionalTerm(Term, Generic[S]):
    """A term with parameters of its own, which its ``specification`` holds."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        (own,) = (each for each in self.structure.system.terms if each.term is type(self))
        self.specification = cast(S, own)

    def net_force(self, ingredients: Ingredients) -> Array:
        """Its force on the whole molecule, and the torque about the sphere's centre, as [2, xyz].

        By default these are the reaction to ``forces_on_points``. A term that is tied to a vector
        must override this.
        """
        markers = self.specification.markers
        if len(markers.vectors):
            raise NotImplementedError(f"The term {self.name!r} must give its net_force.")
        if not markers:
            return np.zeros((2, 3))
        points, forces = (
            self.structure.to_sphere(markers.points),
            self.forces_on_points(ingredients),
        )
        return -np.sum([forces, np.cross(points, forces)], axis=1)

    def forces_on_points(self, ingredients: Ingredients) -> Array:
        """Minus its energy's derivative by each point of its ``markers``, [point, xyz]."""
        raise NotImplementedError(f"The term {self.name!r} must give its forces_on_points.")

    def doubts(self, ingredients: Ingredients, units: Units) -> Iterator[str]:
        """A warning for each reason not to trust a result that has these ingredients."""
        yield from ()
