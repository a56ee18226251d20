"""A preconditioner for the mixing, which stops charge from sloshing in a metal.

The model response is χ = -D + |D⟩⟨D| / ∫D, with D the local density of states at the Fermi level
(Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021)). It is nil in the vacuum.
"""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.bands import band_density
from ase_clusteres.solver.scf.spectrum import Spectrum
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_WINDOW = 0.02
"""The width in energy over which the levels of a cluster count as a density of states."""
_CONTINUUM = 16
"""With fewer electrons in the window, D is a few orbitals, whose shape would bias the SCF."""


@dataclass(frozen=True, eq=False)
class Screening:
    """The inverse of the model's dielectric operator, 1 - χ v."""

    states: Array
    """D at the points of the grid."""
    spherical: Array
    """The inverse with D averaged over each shell, as [degree, shell, shell]."""
    iterations: int
    """Towards the inverse with D as it is."""

    def apply(self, hamiltonian: Hamiltonian, charge: Array) -> Array:
        """What is left of a field [channel, shell] once it is screened.

        Conjugate gradients in the Coulomb metric, in which 1 - χ v is symmetric. The spherical
        inverse preconditions them: alone, it screens a cluster's corners too little.
        """
        fields, hartree = hamiltonian.fields, hamiltonian.hartree
        weights = self.states * fields.grid.weights
        solution, direction, rest, last = np.zeros_like(charge), np.zeros_like(charge), charge, 1.0
        for _ in range(self.iterations):
            guess = fields.radial_product(rest, self.spherical)
            size = fields.dot(hartree.potential(guess), rest)
            direction = guess + (size / last if last > 0 else 0) * direction
            potential = hartree.potential(direction)
            values = fields.to_grid(potential)
            values -= values @ weights / weights.sum()
            image = direction + fields.from_grid(self.states * values)
            curvature = fields.dot(potential, image)
            step = size / curvature if curvature > 0 else 0
            solution, rest, last = solution + step * direction, rest - step * image, size
        return solution + fields.radial_product(rest, self.spherical)


def screening(hamiltonian: Hamiltonian, spectrum: Spectrum) -> Screening | None:
    """The model for these levels, or None if their gap is so wide that they do not screen."""
    fermi_levels = np.array([spectrum.fermi_level(spin) for spin in range(spectrum.system.spins)])
    width = max(_WINDOW, spectrum.smearing)
    x = np.clip((spectrum.levels - fermi_levels[spectrum.spins]) / width, -50, 50)
    # Only the filled side of the window is known. It is weighted a little under its mirror image,
    # since screening too much costs more steps than screening too little.
    weights = spectrum.electrons / (3 * width * np.cosh(x / 2) ** 2)
    if weights.sum() < 1:
        return None
    iterations = 3 if 3 * width * weights.sum() > _CONTINUUM else 0
    weights[weights < 0.02 * weights.max()] = 0
    states = band_density(hamiltonian.discretization, spectrum, weights).sum(axis=0)
    mean = states[0] / np.sqrt(4 * np.pi)

    kernel, radial = hamiltonian.hartree.kernel, hamiltonian.fields.grid.radial_weights
    dielectric = np.eye(mean.size) + kernel * mean
    dielectric[0] -= np.outer(kernel[0] @ (mean * radial), mean) / (mean @ radial)
    on_grid = np.maximum(hamiltonian.fields.to_grid(states), 0)
    return Screening(on_grid, np.linalg.inv(dielectric), iterations)
