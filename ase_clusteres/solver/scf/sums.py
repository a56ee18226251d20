"""What is summed over the orbitals: the density, the kinetic energy density, and energies."""

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.projections import Projections, outer_sum
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.anderson import Parts
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.orbitals import NEGLIGIBLE, Orbitals
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients


def band_density(
    discretization: Discretization,
    orbitals: Orbitals,
    weights: Array,
    workspace: Workspace,
    of_gradients: bool = False,
) -> Array:
    """Σ weights |ψ|² or |∇ψ|², symmetrized, as [spin, channel, shell]; ``weights`` is flat."""
    blocks, of_block = orbitals.blocks, orbitals.of_block(weights)
    values = np.zeros((orbitals.system.spins, discretization.grid.size))

    def work(index: int, vectors: Array) -> Array | float:
        used = np.flatnonzero(of_block[index] > NEGLIGIBLE)
        if not used.size:
            return 0.0
        transform = blocks[index].basis.transform(vectors.dtype, gradient=of_gradients)
        some = slice(used[0], used[-1] + 1)
        weights = np.where(of_block[index] > NEGLIGIBLE, of_block[index], 0)
        return transform.density(vectors[some], weights[some], workspace)

    for index, part in each_held(discretization, blocks, work).items():
        values[blocks[index].spin] += part
    values = discretization.processes.world.sum(values)
    return np.array([discretization.scalars.from_grid(spin) for spin in values])


def band_ingredients(
    hamiltonian: Hamiltonian,
    orbitals: Orbitals,
    electrons: Array,
    workspace: Workspace,
    dtype: DTypeLike,
) -> Ingredients:
    """What the terms take of bands that hold these ``electrons``."""
    tables, tau = hamiltonian.discretization, None
    if hamiltonian.takes("tau"):
        tau = band_density(tables, orbitals, electrons, workspace, of_gradients=True) / 2
    density, term = band_density(tables, orbitals, electrons, workspace), hamiltonian.one_centre
    on_site = _on_site(term.projections, tables, orbitals, electrons) if term else None
    return Ingredients(density, dtype, tau, on_site)


def on_site_coupling(hamiltonian: Hamiltonian, orbitals: Orbitals, electrons: Array) -> Parts:
    """The ``coupling`` that the orbitals make, if there is one."""
    if not (term := hamiltonian.one_centre):
        return {}
    matrices = _on_site(term.projections, hamiltonian.discretization, orbitals, electrons)
    return {"coupling": term.energy_and_coupling(matrices)[1]}


def _on_site(
    projections: Projections, tables: Discretization, orbitals: Orbitals, electrons: Array
) -> Array:
    blocks, of_block = orbitals.blocks, orbitals.of_block(electrons)

    def work(index: int, vectors: Array) -> Array:
        amplitudes = projections.amplitudes(blocks[index].basis, vectors)
        return outer_sum(amplitudes * of_block[index], amplitudes)

    matrices = np.zeros((orbitals.system.spins, *projections.shape))
    for index, part in each_held(tables, blocks, work).items():
        matrices[blocks[index].spin] += part
    return tables.processes.world.sum(matrices) / tables.team.everyone.size


def orbital_energies(hamiltonian: Hamiltonian, orbitals: Orbitals) -> dict[str, float]:
    """Each term's energy from the orbitals directly; what comes from the density is not in it."""
    discretization, names = hamiltonian.discretization, [term.name for term in hamiltonian.terms]
    electrons = orbitals.of_block(orbitals.electrons)

    def work(index: int, vectors: Array) -> Array:
        block = orbitals.blocks[index]
        return hamiltonian.block_energies(block.basis, block.spin, vectors, electrons[index])

    parts = each_held(discretization, orbitals.blocks, work).values()
    mine = sum(parts, np.zeros(len(names))) / discretization.team.everyone.size
    return dict(zip(names, discretization.processes.world.sum(mine).tolist(), strict=True))
