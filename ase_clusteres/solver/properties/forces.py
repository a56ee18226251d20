"""The forces on the atoms: the derivative of the free energy.

The basis does not move with the atoms, so there are no Pulay terms.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.bands import each_held
from ase_clusteres.solver.scf.state import State


def forces(state: State) -> Array:
    """[atom, xyz], in the user's frame."""
    gradient = _non_local_gradient(state)
    for term in state.hamiltonian.density_terms.values():
        term.add_gradient(state.output.density, gradient)
    _add_scf_correction(state, gradient)
    symmetry = state.structure.symmetry
    return -symmetry.symmetrize_vectors(gradient) @ symmetry.axes


def _non_local_gradient(state: State) -> Array:
    spectrum, discretization = state.spectrum, state.discretization
    electrons = spectrum.of_block(spectrum.electrons)
    gradient = np.zeros_like(state.structure.positions)

    def work(index: int, vectors: Array) -> Array | float:
        used = electrons[index] > 1e-12
        if not used.any():
            return 0.0
        basis = spectrum.blocks[index].basis
        return state.hamiltonian.non_local.gradient(basis, vectors[used], electrons[index][used])

    for part in each_held(discretization, spectrum.blocks, work).values():
        gradient += part
    return discretization.processes.world.sum(gradient)


def _add_scf_correction(state: State, gradient: Array) -> None:
    """∫ (V_out - V_in) ∂ρ/∂τ, which vanishes at self-consistency, with rigid atoms for ∂ρ/∂τ.

    It removes most of the error of an SCF that has been stopped early (Chan, Bohnen and Ho,
    Phys. Rev. B 47, 4771 (1993)).
    """
    hamiltonian = state.hamiltonian
    residual = (state.output.potential - state.given.potential).mean(axis=0)
    coefficients = hamiltonian.fields.to_waves(residual)
    for atoms in hamiltonian.sums:
        density = state.system.atom(atoms.sites.pseudo).density
        atoms.add_gradient(density.transform, coefficients, gradient)
