"""The forces on the atoms: the derivative of the free energy.

The basis does not move with the atoms, so at self-consistency only the terms that hold the atoms
explicitly contribute (Hellmann and Feynman).
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.distributed import panels
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.exchange import renewed
from ase_clusteres.solver.scf.guess import AtomicOrbitals
from ase_clusteres.solver.scf.orbitals import NEGLIGIBLE
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.specification import Specification
from ase_clusteres.solver.terms.hamiltonian import BlockOperator


def forces(state: State) -> Array:
    """[atom, xyz], in the user's frame."""
    gradient = _orbital_gradient(state)
    for term in state.hamiltonian.terms:
        if known := state.gradients.get(term.name):
            gradient += known()
        else:
            term.add_gradient(state.ingredients, gradient)
    symmetry = state.structure.symmetry
    return -symmetry.symmetrize_vectors(gradient) @ symmetry.axes


def outside_forces(state: State) -> Array:
    """The net force and its torque about the sphere's centre, [2, xyz] in the user's frame."""
    parts = (term.net_force(state.ingredients) for term in state.hamiltonian.optional_terms)
    return sum(parts, np.zeros((2, 3))) @ state.structure.symmetry.axes


def forces_on_points(state: State, kind: type[Specification]) -> Array:
    """[point, xyz] in the user's frame, for the term of this ``kind``."""
    (term,) = (term for term in state.hamiltonian.optional_terms if isinstance(term, kind.term))
    return term.forces_on_points(state.ingredients) @ state.structure.symmetry.axes


def _orbital_gradient(state: State) -> Array:
    hamiltonian, orbitals, discretization = state.hamiltonian, state.orbitals, state.discretization
    electrons = orbitals.of_block(orbitals.electrons)
    atomic = AtomicOrbitals(state.structure, discretization.radial)
    potential = hamiltonian.on_grid(state.outputs, state.dtype, state.system.vacuum_level)
    exchange = state.exchange
    if not exchange and hamiltonian.takes("density matrix"):
        exchange = renewed(hamiltonian, orbitals, orbitals.fractions, state.dtype).operator
    zero, workspace = np.zeros_like(state.structure.positions), Workspace()

    def work(index: int, vectors: Array) -> Array:
        block, used = orbitals.blocks[index], electrons[index] > NEGLIGIBLE
        if not used.any():
            return zero
        vectors, weights = vectors[used], electrons[index][used]
        narrow = potential.astype(vectors.dtype)
        operator = hamiltonian.operator(block.basis, block.spin, narrow, workspace, exchange)
        gradient = _correction(operator, block.basis, atomic, vectors, weights)
        for term in hamiltonian.terms:
            term.add_block_gradient(block.basis, block.spin, vectors, weights, gradient)
        if hamiltonian.one_centre and potential.coupling is not None:
            projections, coupling = (
                hamiltonian.one_centre.projections,
                potential.coupling[block.spin],
            )
            projections.add_gradient(block.basis, coupling, vectors, weights, gradient)
        return gradient

    parts = each_held(discretization, orbitals.blocks, work).values()
    return discretization.processes.world.sum(sum(parts, zero))


def _correction(
    operator: BlockOperator,
    basis: BlockBasis,
    atomic: AtomicOrbitals,
    vectors: Array,
    weights: Array,
) -> Array:
    """2 Σ f ⟨∂ψ/∂r_a| H - ε |ψ⟩, which vanishes at self-consistency.

    Short of it, the force is wrong in first order, and badly so at a hard core. There ∂ψ/∂r_a is
    well known: the atomic orbitals in ψ move with their atom. This term then removes most of the
    error, like that of Chan, Bohnen and Ho, Phys. Rev. B 47, 4771 (1993), and lets the SCF stop
    sooner.
    """
    space, residuals = operator.space, np.empty_like(vectors)
    operator.apply(vectors, residuals)
    for some in panels(len(vectors), space.ranks.size):
        multipliers = space.gram(residuals[some], vectors) * (weights[some, None] + weights) / 2
        residuals[some] *= weights[some, None].astype(vectors.dtype)
        space.add(-multipliers, vectors, residuals[some])
    return 2 * atomic.gradient(basis, vectors, residuals)
