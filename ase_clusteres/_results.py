"""The calculator's methods that read levels, energies and the discretization from a solution."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any

import numpy as np
from ase.units import Bohr, Hartree

from ase_clusteres._engine import Solution
from ase_clusteres._errors import InputError
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.properties.levels import Levels, angular_character, frontier, levels


class Results(ABC):
    """Everything is in eV and Å, and in the user's frame."""

    @abstractmethod
    def _solution(self) -> Solution:
        """The solution for the present atoms and parameters."""

    def _check_spin(self, spin: int) -> int:
        spins = self.get_number_of_spins()
        if not isinstance(spin, Integral) or not 0 <= spin < spins:
            allowed = "0, as the spins are paired" if spins == 1 else "0 or 1"
            raise InputError(f"spin must be {allowed}, not {spin!r}.")
        return int(spin)

    def _levels(self, spin: int, kpt: int = 0) -> Levels:
        if kpt != 0:
            raise InputError(f"kpt must be 0, not {kpt!r}: an isolated system has no other.")
        return levels(self._solution().state.spectrum, self._check_spin(spin))

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> Array:
        """The levels relative to the vacuum, ascending, with each partner of a degenerate one."""
        return self._levels(spin, kpt).energies * Hartree

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> Array:
        """The electrons in each band: up to 2 when the spins are paired, else up to 1."""
        return self._levels(spin, kpt).occupations

    def get_irreps(self, spin: int = 0) -> list[str]:
        """The Mulliken label of each band, in lower case."""
        return self._levels(spin).labels

    def get_angular_character(self, spin: int = 0) -> Array:
        """The weight of each l about the sphere's centre in each band, (bands, lmax + 1)."""
        listed, state = self._levels(spin), self._solution().state
        first = np.searchsorted(state.spectrum.owners, listed.blocks)
        return angular_character(state)[first + listed.bands]

    def get_fermi_level(self) -> float:
        """Mid-gap if there is a gap. With a fixed moment, midway between the HOMO and the LUMO."""
        spectrum = self._solution().state.spectrum
        edges = frontier(spectrum)
        if spectrum.system.fixed_moment is None or not np.isfinite(edges).all():
            return spectrum.fermi_level(0) * Hartree
        return float(np.mean(edges)) * Hartree

    def get_homo_lumo(self) -> tuple[float, float]:
        """The HOMO and the LUMO over both spins. A partly filled level is both."""
        homo, lumo = frontier(self._solution().state.spectrum)
        return homo * Hartree, lumo * Hartree

    def get_number_of_bands(self) -> int:
        """The number of bands listed for each spin."""
        return self._solution().state.spectrum.listed_count

    def get_number_of_spins(self) -> int:
        return self._solution().state.system.spins

    def get_spin_polarized(self) -> bool:
        return self.get_number_of_spins() == 2

    def get_number_of_electrons(self) -> float:
        """The number of valence electrons."""
        return self._solution().state.system.electrons

    def get_number_of_iterations(self) -> int:
        """The number of steps of the last SCF."""
        return self._solution().state.step

    def get_ibz_k_points(self) -> Array:
        """The Γ point, for ASE's tools that expect k-points."""
        return np.zeros((1, 3))

    def get_k_point_weights(self) -> Array:
        return np.ones(1)

    def get_point_group(self) -> str:
        """The Schoenflies name of the group that was used; C1 with ``symmetry=False``."""
        return self._solution().plan.structure.group.name

    def get_energy_terms(self) -> dict[str, float]:
        """The terms that add up to ``free_energy``; ``entropy`` is -TS."""
        return {name: e * Hartree for name, e in self._solution().state.energies.items()}

    def get_error_estimate(self) -> dict[str, float]:
        """How far the whole system's energy lies from its complete-basis limit, and why."""
        errors = {name: e * Hartree for name, e in self._solution().errors.items()}
        return {"total": sum(errors.values())} | errors

    def get_discretization(self) -> dict[str, Any]:
        """The parameters that repeat this calculation's basis."""
        plan = self._solution().plan
        resolution, ecut = plan.resolution, plan.resolution.ecut
        return ({"nradial": resolution.nradial} if ecut is None else {"ecut": ecut * Hartree}) | {
            "lmax": resolution.lmax,
            "radius": resolution.radius * Bohr,
            "center": (plan.structure.center * Bohr).tolist(),
            "oversampling": resolution.oversampling,
            "quadrature": resolution.quadrature,
        }
