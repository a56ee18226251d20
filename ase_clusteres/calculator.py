"""The ASE calculator: the ground state's answers, in eV and Å."""

import os
from typing import Any

import numpy as np
from ase.units import Bohr, Hartree
from numpy.typing import ArrayLike

from ase_clusteres._embedding import Embedding
from ase_clusteres._errors import InputError
from ase_clusteres._input.arguments import (
    check_kpt,
    check_multipole,
    check_photon,
    check_spacing,
    checked_points,
    checked_spin,
)
from ase_clusteres._output import problems
from ase_clusteres._output.grids import Sampler
from ase_clusteres._protocol import (
    CachingCalculator,
    engine_of,
    ground_state_of,
    linear_response_of,
)
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.properties.levels import Levels

__all__ = ["ClusterES"]


class ClusterES(CachingCalculator):
    """Kohn-Sham DFT for an isolated molecule or cluster, in spherical waves.

    Use it as ``atoms.calc = ClusterES(xc="PBE", accuracy=2e-3, charge=1, magmom=1)``.

    ``accuracy``, in eV per atom, sets the sphere, the basis and the grid. Every parameter is
    described in ``docs/parameters.md``. Results are in eV and Å, and in the user's frame.
    """

    def embed(self, charges: ArrayLike, **unknown: Any) -> Embedding:
        """Point charges for ASE's QM/MM, which take the place of any ``point_charges``.

        The result has ``set_positions(positions)`` and ``get_forces(calc)``.
        """
        for name in unknown:
            raise InputError(
                f"embed() takes the charges alone, so leave out {name!r}. ClusterES softens them "
                "itself, and has no cutoff."
            )
        return Embedding(self, charges)

    def get_xc_functional(self) -> str:
        """The name of the exchange-correlation functional."""
        return str(self.parameters["xc"])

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
        found = ground_state_of(self)
        return found.angular_character(checked_spin(found.system, spin))

    def get_orbital_character(self, spin: int = 0) -> Array:
        """Löwdin's s, p, d and f weight of each band on each atom, (bands, atoms, 4).

        The partners of a level that symmetry makes degenerate all get their mean.
        """
        found = ground_state_of(self)
        return found.orbital_character(checked_spin(found.system, spin))

    def get_fermi_level(self) -> float:
        """Mid-gap if there is a gap. With a fixed moment, midway between the HOMO and the LUMO."""
        return ground_state_of(self).fermi_level() * Hartree

    def get_homo_lumo(self) -> tuple[float, float]:
        """The HOMO and the LUMO over both spins. A partly filled level is both."""
        homo, lumo = ground_state_of(self).homo_lumo()
        return homo * Hartree, lumo * Hartree

    def get_number_of_bands(self) -> int:
        """The number of bands listed for each spin."""
        return ground_state_of(self).state.orbitals.listed_count

    def get_number_of_spins(self) -> int:
        """1 when the spins are paired, else 2."""
        return ground_state_of(self).system.spins

    def get_spin_polarized(self) -> bool:
        """Whether the two spins have orbitals of their own."""
        return self.get_number_of_spins() == 2

    def get_spin_squared(self) -> float:
        """⟨S²⟩ of the Kohn-Sham determinant: S (S + 1) for a pure spin, and 0 for paired spins."""
        return ground_state_of(self).spin_squared()

    def get_number_of_electrons(self) -> float:
        """The number of valence electrons."""
        return ground_state_of(self).system.electrons

    def get_number_of_iterations(self) -> int:
        """The number of steps of the last SCF."""
        return ground_state_of(self).state.step

    def get_ibz_k_points(self) -> Array:
        """The Γ point, for ASE's tools that expect k-points."""
        return np.zeros((1, 3))

    def get_k_point_weights(self) -> Array:
        """The weight of the Γ point, which is 1."""
        return np.ones(1)

    def get_point_group(self) -> str:
        """The atoms' group, even if an open shell breaks it; C1 with ``symmetry=False``."""
        return ground_state_of(self).plan.atoms_symmetry.group.name

    def get_energy_terms(self) -> dict[str, float]:
        """The terms that add up to ``free_energy``; ``entropy`` is -TS."""
        return {name: e * Hartree for name, e in ground_state_of(self).state.energies.items()}

    def get_error_estimate(self) -> dict[str, float]:
        """How far the whole system's energy lies from its complete-basis limit, and why."""
        errors = {name: e * Hartree for name, e in ground_state_of(self).errors.items()}
        return {"total": sum(errors.values())} | errors

    def get_discretization(self) -> dict[str, Any]:
        """The parameters that repeat this calculation's basis."""
        plan = ground_state_of(self).plan
        resolution, ecut = plan.resolution, plan.resolution.ecut
        cut = {"mmax": resolution.mmax, "axis": plan.structure.symmetry.axes[2].tolist()}
        return ({"nradial": resolution.nradial} if ecut is None else {"ecut": ecut * Hartree}) | {
            "lmax": resolution.lmax,
            **(cut if plan.loses_orders else {}),
            "radius": resolution.radius * Bohr,
            "center": (plan.structure.center * Bohr).tolist(),
            "oversampling": resolution.oversampling,
            "quadrature": resolution.quadrature,
        }

    def get_grid(self, spacing: float = 0.2) -> tuple[Array, Array]:
        """The origin (3,) and the edge vectors (3, 3) of the box that the uniform grids span.

        Point (i, j, k) of an array of shape n is at ``origin + (i, j, k) / n @ edges``. The box is
        the atoms' cell if that has three vectors, and else a cube around the sphere.
        """
        check_spacing(spacing)
        return self._sampler().box(spacing)

    def get_density_at(self, points: ArrayLike, spin: int | None = None) -> Array:
        """The valence density in Å⁻³ at ``points`` (n, 3): of spin 0 or 1, or else of both."""
        return self._sampler().function("density", spin)(checked_points(points)) / Bohr**3

    def get_pseudo_density(self, spin: int | None = None, spacing: float = 0.2) -> Array:
        """The valence density in Å⁻³ on the grid: of spin 0 or 1, or by default of both."""
        return self._sampler().on_grid(spacing, "density", spin) / Bohr**3

    def get_pseudo_wave_function(
        self, band: int | str, kpt: int = 0, spin: int = 0, spacing: float = 0.2
    ) -> Array:
        """A real, normalized orbital in Å^(-3/2) on the grid.

        ``band`` counts as the eigenvalues do, or is a name: ``"homo"``, ``"lumo"``, ``"homo-1"``.
        """
        self._levels(spin, kpt)
        return self._sampler().on_grid(spacing, "wave_function", spin, band) / Bohr**1.5

    def get_effective_potential(self, spin: int = 0, spacing: float = 0.2) -> Array:
        """An electron's local Kohn-Sham potential in eV on the grid, with any applied field."""
        return self._sampler().on_grid(spacing, "effective_potential", spin) * Hartree

    def get_electrostatic_potential(self, spacing: float = 0.2) -> Array:
        """The potential of ions and electrons in volts on the grid: positive around a cation."""
        return self._sampler().on_grid(spacing, "electrostatic_potential") * Hartree

    def get_multipole_moments(self, lmax: int = 2) -> Array:
        """∫ ρ r^l Y_lm of the total charge about the origin, in e Å^l, at the index l² + l + m."""
        check_multipole(lmax)
        return ground_state_of(self).multipoles(lmax) * Bohr ** degrees_and_orders(lmax)[0]

    def get_polarizability(self, energy: float = 0.0) -> Array:
        """The 3 x 3 tensor at a photon ``energy`` in eV, in e Å²/V as ASE's Raman tools take it.

        Times ``Hartree * Bohr``, it is a volume in Å³. It chooses a larger sphere of its own.
        """
        check_photon(energy)
        with linear_response_of(self) as linear:
            poles = linear.polarizability(energy / Hartree)
        for doubt in problems.polarizability_doubts(linear.found, poles, energy):
            engine_of(self).log.warn(doubt)
        return poles.polarizability(energy / Hartree) * Bohr**2 / Hartree

    def write_cube(
        self,
        path: str | os.PathLike[str],
        quantity: str = "density",
        *,
        band: int | str | None = None,
        spin: int | None = None,
        spacing: float | None = None,
    ) -> None:
        """Write a Gaussian cube file, in atomic units.

        Args:
            path: The file.
            quantity: ``density``, ``spin_density``, ``wave_function``, ``effective_potential`` or
                ``electrostatic_potential``.
            band: Which wave function: its index, or a name such as ``"homo"`` or ``"lumo+1"``.
            spin: By default both for the density, and 0 for a wave function or a potential.
            spacing: In Å. By default from 0.1 to 0.2, as fine as the basis needs.
        """
        self._sampler().write_cube(path, spacing, quantity, spin, band)

    def _sampler(self) -> Sampler:
        return Sampler(ground_state_of(self), self.atoms)

    def _levels(self, spin: int, kpt: int = 0) -> Levels:
        check_kpt(kpt)
        found = ground_state_of(self)
        return found.levels(checked_spin(found.system, spin))
