"""A preconditioner for the mixing, which stops charge from sloshing in a metal."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.bands import band_density
from ase_clusteres.solver.scf.spectrum import Spectrum
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_WINDOW = 0.02
"""The width in energy over which the levels of a cluster count as a density of states."""


def screening(hamiltonian: Hamiltonian, spectrum: Spectrum) -> Array | None:
    """(1 - χ v)⁻¹ - 1 as [degree, shell, shell].

    The model response is χ = -D + |D⟩⟨D| / ∫D, with D the local density of states at the Fermi
    level (Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021)). It is nil in the vacuum,
    and in a molecule with a wide gap, for which this returns None. D is averaged over each shell,
    so the inverse is exact and costs a small matrix for each l.
    """
    fermi_levels = np.array([spectrum.fermi_level(spin) for spin in range(spectrum.system.spins)])
    width = max(_WINDOW, spectrum.smearing)
    x = np.clip((spectrum.levels - fermi_levels[spectrum.spins]) / width, -50, 50)
    # Only the filled side of the window is known. It is weighted a little under its mirror image,
    # since screening too much costs more steps than screening too little.
    weights = spectrum.electrons / (3 * width * np.cosh(x / 2) ** 2)
    if weights.sum() < 1:
        return None
    weights[weights < 0.02 * weights.max()] = 0
    states = band_density(hamiltonian.discretization, spectrum, weights)[:, 0].sum(axis=0)
    states /= np.sqrt(4 * np.pi)

    kernel, radial = hamiltonian.hartree.kernel, hamiltonian.fields.grid.radial_weights
    dielectric = np.eye(states.size) + kernel * states
    dielectric[0] -= np.outer(kernel[0] @ (states * radial), states) / (states @ radial)
    return np.linalg.inv(dielectric) - np.eye(states.size)
