"""The Kohn-Sham equations of a spherical pseudo-atom, as one small dense matrix for each l."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.basis.quadrature import radial_rule, radial_size
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.mixing import anderson_step
from ase_clusteres.solver.pseudo.model import Pseudopotential

_FIRST_DECAY = 2.2
"""In 1/bohr: the first density has the size of a typical valence level."""
_STEPS, _HISTORY, _BETA = 80, 6, 0.5
"""The most steps, the inputs that are mixed, and the share of the residual that is added."""


@dataclass(frozen=True, eq=False)
class RadialSolution:
    """The last step of the atom's SCF."""

    potential: Array
    """The whole local potential, at the problem's radii."""
    energy: float
    converged: bool


class RadialProblem:
    """A spin-paired atom with ``electrons`` for l = 0, 1, ..., in a sphere of Bessel functions."""

    def __init__(
        self,
        pseudo: Pseudopotential,
        functional: Functional,
        electrons: tuple[float, ...],
        radius: float,
        kmax: float,
        oversampling: float,
    ) -> None:
        self.pseudo, self.functional, self.electrons = pseudo, functional, electrons
        size = radial_size("midpoint", radius, oversampling * kmax)
        self.r, self.weights = radial_rule("midpoint", radius, size)

        # The density's basis has l = 0, so it is sines.
        self.k = np.pi / radius * np.arange(1, size)
        self.at_centre = np.sqrt(2 / radius) * self.k
        self.sines = np.sqrt(2 / radius) * np.sin(np.outer(self.k, self.r)) / self.r
        self._radius = radius
        self._ionic = self._from_transform(pseudo.local.transform(self.k)) - pseudo.valence / radius
        self._core = self._from_transform(pseudo.core.transform(self.k)) if pseudo.core else 0.0

        self._waves = RadialWaves.below(radius, kmax, len(electrons) - 1)
        self.functions = [
            f[:n] for f, n in zip(self._waves.at(self.r), self._waves.counts, strict=True)
        ]
        self._fixed = [self._kinetic_and_nonlocal(l) for l in range(len(electrons))]

    def solve(self, tolerance: float) -> RadialSolution:
        """Until ∫ |ρ_out - ρ_in| is below ``tolerance`` times the root of the valence."""
        density, inputs, residuals = self._first_density(), [], []
        for _ in range(_STEPS):
            energy, potential = self._energy_and_potential(density)
            output = np.zeros_like(density)
            for l in np.flatnonzero(self.electrons).tolist():
                filled, energies, vectors = self.eigenpairs(l, self.matrix(l, potential))
                output += filled @ (vectors @ self.functions[l]) ** 2 / (4 * np.pi)
                energy += filled @ energies
            inputs.append(density)
            residuals.append(output - density)
            error = 4 * np.pi * abs(residuals[-1]) @ self.weights
            if converged := error < tolerance * self.pseudo.valence**0.5:
                break
            density = anderson_step(inputs[-_HISTORY:], residuals[-_HISTORY:], self.weights, _BETA)
        return RadialSolution(potential, energy, bool(converged))

    def wave_numbers(self, l: int) -> tuple[Array, Array]:
        """k and N of the functions N j_l(kr)."""
        count = self._waves.counts[l]
        return self._waves.k[l, :count], self._waves.norm[l, :count]

    def matrix(self, l: int, potential: Array) -> Array:
        functions = self.functions[l]
        return self._fixed[l] + (functions * (potential * self.weights)) @ functions.T

    def eigenpairs(self, l: int, matrix: Array, least: int = 1) -> tuple[Array, Array, Array]:
        """Occupations, energies and vectors [level, n] of the filled or the ``least`` levels."""
        capacity = 4 * l + 2
        count = max(int(np.ceil(self.electrons[l] / capacity - ROUNDING)), least)
        energies, vectors = eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
        filled = np.clip(self.electrons[l] - capacity * np.arange(count), 0, capacity)
        return filled, energies, vectors.T

    def _from_transform(self, transform: Array) -> Array:
        return transform * self.at_centre / (4 * np.pi) @ self.sines

    def _kinetic_and_nonlocal(self, l: int) -> Array:
        k, norm = self.wave_numbers(l)
        matrix = np.diag(k**2 / 2)
        for projector in self.pseudo.projectors:
            if projector.function.l == l:
                vector = norm * projector.function.transform(k) / (4 * np.pi)
                matrix += projector.strength * np.outer(vector, vector)
        return matrix

    @cached_property
    def _derivative(self) -> Array:
        """From values to the values of their radial derivative, as a matrix on the right."""
        cosines = self.at_centre[:, None] * np.cos(np.outer(self.k, self.r))
        return (self.sines * self.weights).T @ ((cosines - self.sines) / self.r)

    def _energy_and_potential(self, density: Array) -> tuple[float, Array]:
        """What the Harris-Foulkes energy adds to the sum of the levels, and the potential."""
        electrons = 4 * np.pi * density * self.weights
        coefficients = self.sines @ (density * self.weights)
        hartree = 4 * np.pi * coefficients / self.k**2 @ self.sines + electrons.sum() / self._radius
        total = density + self._core
        slope = total @ self._derivative if self.functional.is_gga else None
        sigma = None if slope is None else slope[None] ** 2
        xc_energy, by_density, by_sigma = self.functional.evaluate(total[None], sigma)
        xc = by_density[0]
        if by_sigma is not None:
            xc = xc + self._derivative @ (2 * by_sigma[0] * slope * self.weights) / self.weights
        energy = 4 * np.pi * xc_energy @ self.weights - electrons @ (hartree / 2 + xc)
        return float(energy), self._ionic + hartree + xc

    def _first_density(self) -> Array:
        if self.pseudo.density is not None:
            density = np.maximum(self.pseudo.density(self.r), 0)
        else:
            density = np.exp(-_FIRST_DECAY * self.r) * (1 + _FIRST_DECAY * self.r)
        return density * sum(self.electrons) / (4 * np.pi * density @ self.weights)
