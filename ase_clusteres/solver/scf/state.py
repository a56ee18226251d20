"""What one step of the SCF leaves. The last one is the ground state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.scf.anderson import Parts
from ase_clusteres.solver.scf.extrapolation import Trail
from ase_clusteres.solver.scf.history import History
from ase_clusteres.solver.scf.occupations import fill
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.projectors import AceOperator
from ase_clusteres.solver.terms.term import Ingredients


@dataclass(frozen=True, eq=False)
class State:
    """Orbitals, with the density and potential that went into them and that came out."""

    hamiltonian: Hamiltonian
    orbitals: Orbitals
    inputs: Parts
    """The density and potentials from which the step started, by name (``Inputs.parts``)."""
    outputs: Parts
    """The same, as the orbitals make them, and any ``tau``. Short of convergence, the
    potential and the energies may be estimates (``Hamiltonian.evaluate``)."""
    energies: dict[str, float]
    """The energy of each term for these orbitals, by name, and then ``entropy``, which is -TS."""
    step: int
    density_error: float
    """∫ |ρ_out - ρ_in|, for each electron."""
    energy_error: float
    """An estimate of the free energy's distance from self-consistency."""
    converged: bool = False
    remarks: tuple[str, ...] = ()
    """What the SCF will change after this step, for the log."""
    history: History | None = None
    """What the mixer has learnt, for the next geometry."""
    trail: Trail = ()
    """The geometries before this one, from which the next is extrapolated too."""
    dtype: DTypeLike = float
    """The precision in which the step was made."""
    exchange: AceOperator | None = None
    """The exact exchange of these orbitals, if it was renewed in this step."""
    gradients: Mapping[str, Callable[[], Array]] = field(default_factory=dict)
    """Those that terms gave with their energies, by name (``Contribution.gradient``)."""

    @property
    def ingredients(self) -> Ingredients:
        return Ingredients(self.density_out, self.dtype, self.outputs.get("tau"))

    @property
    def density_in(self) -> Array:
        return self.inputs["density"]

    @property
    def density_out(self) -> Array:
        return self.outputs["density"]

    @property
    def potential_in(self) -> Array:
        return self.inputs["potential"]

    @property
    def potential_out(self) -> Array:
        return self.outputs["potential"]

    @property
    def structure(self) -> Structure:
        return self.hamiltonian.structure

    @property
    def system(self) -> System:
        return self.hamiltonian.structure.system

    @property
    def discretization(self) -> Discretization:
        return self.hamiltonian.discretization

    @property
    def free_energy(self) -> float:
        return sum(self.energies.values())

    @property
    def orbital_energy_scale(self) -> float:
        """The size of the energies that are summed from the orbitals, and share their rounding."""
        terms = self.hamiltonian.terms
        return sum(abs(self.energies[term.name]) for term in terms if "orbitals" in term.takes)

    @property
    def energy(self) -> float:
        """The energy at zero smearing, by refilling the levels: F + TS + Σ (f⁰ - f) ε.

        The usual (E + F) / 2 holds for a dense spectrum only.
        """
        orbitals, change = self.orbitals, -self.energies["entropy"]
        for own, electrons in orbitals.reservoirs:
            levels, capacities = orbitals.levels[own], orbitals.capacities[own]
            cold = fill(levels, capacities, electrons, 0.0).fractions
            change += (cold - orbitals.fractions[own]) * capacities @ levels
        return self.free_energy + float(change)
