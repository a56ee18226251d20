"""Moments of the charge and of the magnetization."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, real_harmonics
from ase_clusteres.solver.scf.state import State

_MARGIN = 2
"""In bohr. Any sphere would do; one about as large as the density loses the fewest digits."""


def dipole(state: State) -> Array:
    """Of ions and electrons, about the user's origin. Only the first rank's is right."""
    scalars, structure, system = state.hamiltonian.scalars, state.structure, state.system
    radial = state.density_out.sum(axis=0) @ (scalars.grid.r * scalars.grid.radial_weights)
    electrons = np.sqrt(4 * np.pi / 3) * (radial @ scalars.harmonics[:, 1:4])[[2, 0, 1]]
    about_center = system.valences @ structure.positions - electrons
    return about_center @ structure.symmetry.axes + system.charges.sum() * structure.center


def magnetic_moment(state: State) -> float:
    orbitals = state.orbitals
    return float(orbitals.electrons @ (1 - 2 * orbitals.spins)) * (state.system.spins - 1)


def multipoles(state: State, lmax: int) -> Array:
    """q_lm = ∫ ρ r^l Y_lm of ions and electrons, about the user's origin and in the user's axes.

    Moving or turning the frame mixes a moment with those of no higher degree. So the electrons can
    be replaced by any point charges that have their moments up to ``lmax``, and those be moved.
    """
    structure, system = state.structure, state.system
    points, charges = _equivalent_charges(state, lmax)
    points = np.concatenate([structure.positions, points]) @ structure.symmetry.axes
    points += structure.center
    powers = np.linalg.norm(points, axis=1) ** degrees_and_orders(lmax)[0][:, None]
    return real_harmonics(lmax, points) * powers @ np.r_[system.valences, -charges]


def _equivalent_charges(state: State, lmax: int) -> tuple[Array, Array]:
    """Points on a sphere, and the electrons on each, with the density's moments up to ``lmax``."""
    scalars, radius = state.discretization.scalars, state.structure.distances.max() + _MARGIN
    scaled = state.density_out.sum(axis=0) * (scalars.grid.r / radius) ** scalars.l[:, None]
    moments = scalars.harmonics.T @ (scaled @ scalars.grid.radial_weights)
    moments = scalars.processes.world.sum(moments)
    # The count is known exactly, and a far origin would magnify the grid's error in it.
    moments[0] = state.system.electrons / np.sqrt(4 * np.pi)

    # This rule integrates the product of any two of the harmonics.
    cos, weights = np.polynomial.legendre.leggauss(lmax + 1)
    phi = np.linspace(0, 2 * np.pi, 2 * lmax + 1, endpoint=False)
    across = np.outer(np.sqrt(1 - cos**2), np.exp(1j * phi)).ravel()
    directions = np.column_stack([across.real, across.imag, np.repeat(cos, phi.size)])
    harmonics = real_harmonics(lmax, directions)[: moments.size]
    surface = moments[: len(harmonics)] @ harmonics
    return radius * directions, surface * np.repeat(weights, phi.size) * 2 * np.pi / phi.size
