"""When to stop: the density, the energy and the bands must all have converged."""

from dataclasses import dataclass

from ase_clusteres.solver.scf.bands import Effort
from ase_clusteres.solver.scf.orbitals import EMPTY, Orbitals
from ase_clusteres.solver.scf.policies.effort import empty_tolerance
from ase_clusteres.solver.scf.settings import Settings

_ORBITAL_SLACK = 2
"""The orbitals' mean error may be this multiple of the density's, in which much of it cancels."""


@dataclass(frozen=True)
class StoppingPolicy:
    """The tolerances, applied to one system."""

    settings: Settings
    atoms: int

    @property
    def energy_tolerance(self) -> float:
        """For the whole system."""
        return self.settings.energy_tolerance * self.atoms

    def is_self_consistent(self, density_error: float, energy_error: float) -> bool:
        return (
            density_error <= self.settings.density_tolerance
            and energy_error <= self.energy_tolerance
        )

    def bands_have_converged(self, orbitals: Orbitals) -> bool:
        """Bands that converge slowly barely change the density, so they are tested apart."""
        each = (_ORBITAL_SLACK * self.settings.density_tolerance) ** 2
        if orbitals.error > max(orbitals.system.electrons, 1) * each:
            return False
        tolerance = empty_tolerance(self.settings)
        final = Effort(tolerance, tolerance, steps=0)
        return all(
            (block.errors <= final.allowed(orbitals, block.spin, block.values))[f < EMPTY].all()
            for block, f in zip(orbitals.blocks, orbitals.of_block(orbitals.fractions), strict=True)
        )
