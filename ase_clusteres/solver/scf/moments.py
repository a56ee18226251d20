"""Initial moments that have died away.

An SCF never parts equal spins, even where that lowers the energy. So when the geometry or the
functional changes, it is given the initial moments again.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.guess import atomic_density
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_LOST_MOMENTS = 0.3
"""A state has lost its moments if it keeps less than this share of the initial ones. From less, an
SCF on stretched H₂ falls back to equal spins, which are a saddle point there."""
NEW_MOMENTS_ERROR = 0.1
"""Roughly how far they put the density from self-consistency, for each electron."""


def has_lost_its_moments(state: State) -> bool:
    """Every rank must call this."""
    if state.system.spins == 1:
        return False
    magnetization = np.diff(state.density_out, axis=0)
    initial = abs(state.system.moments).sum()
    return state.hamiltonian.scalars.absolute(magnetization) < _LOST_MOMENTS * initial


def with_initial_moments(density: Array, hamiltonian: Hamiltonian) -> Array:
    """The charge of ``density``, with the magnetization of the isolated atoms."""
    atoms = atomic_density(hamiltonian)
    return atoms + (density - atoms).mean(axis=0)
