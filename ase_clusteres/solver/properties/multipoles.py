"""Moments of the charge and of the magnetization."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.state import State


def dipole(state: State) -> Array:
    """Of ions and electrons, about the user's origin."""
    fields, structure, system = state.hamiltonian.fields, state.structure, state.system
    radial = state.output.density.sum(axis=0) @ (fields.grid.r * fields.grid.radial_weights)
    electrons = np.sqrt(4 * np.pi / 3) * (radial @ fields.harmonics[:, 1:4])[[2, 0, 1]]
    about_center = system.valences @ structure.positions - electrons
    return about_center @ structure.symmetry.axes + system.charges.sum() * structure.center


def magnetic_moment(state: State) -> float:
    spectrum = state.spectrum
    return float(spectrum.electrons @ (1 - 2 * spectrum.spins)) * (state.system.spins - 1)
