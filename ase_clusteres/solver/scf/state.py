"""What one step of the SCF leaves. The last one is the ground state."""

from dataclasses import dataclass

from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.scf.mixing import History, Mean
from ase_clusteres.solver.scf.occupations import fill
from ase_clusteres.solver.scf.spectrum import Spectrum
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

TERMS = ("kinetic", "local", "nonlocal", "hartree", "xc", "ion_ion", "field", "entropy")


@dataclass(frozen=True, eq=False)
class State:
    """Orbitals, with the mean field that they solve and the one that they make."""

    hamiltonian: Hamiltonian
    spectrum: Spectrum
    given: Mean
    output: Mean
    energies: dict[str, float]
    """Each of ``TERMS``, for these orbitals."""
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
    def energy(self) -> float:
        """The energy at zero smearing, by refilling the levels: F + TS + Σ (f⁰ - f) ε.

        The usual (E + F) / 2 holds for a dense spectrum only.
        """
        spectrum, change = self.spectrum, -self.energies["entropy"]
        for own, electrons in spectrum.reservoirs:
            levels, capacities = spectrum.levels[own], spectrum.capacities[own]
            cold = fill(levels, capacities, electrons, 0.0).fractions
            change += (cold - spectrum.fractions[own]) * capacities @ levels
        return self.free_energy + float(change)
