"""The weight of each atom's s, p, d and f orbitals in each band (Löwdin, JCP 18, 365 (1950)).

With χ the valence orbitals of the isolated atoms and S their overlaps, the weight of χ_i in ψ is
|Σ_j S^(-1/2)_ij ⟨χ_j|ψ⟩|². A band's weights add up to the part of it that the χ span.
"""

from dataclasses import replace

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.centred import CentredFunctions
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.pseudo.model import MAX_L
from ase_clusteres.solver.scf.blocks import each_held, from_every_team
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.system import Structure

_DEPENDENT = 1e-8
"""A combination of the atoms' orbitals with a smaller square is only the rounding of zero."""


def orbital_character(state: State, spin: int) -> Array:
    """[flat level, atom, l], zero for the other spin. The partners of a level share their mean."""
    orbitals, structure = state.orbitals, state.structure
    shape = len(structure.positions), MAX_L + 1

    def work(index: int, vectors: Array) -> Array:
        block = orbitals.blocks[index]
        if block.spin != spin or not len(vectors):
            return np.zeros((len(vectors), *shape))
        rows, shares = _atomic_orbitals(structure, block.basis)
        squares, directions = np.linalg.eigh(block.basis.space.gram(rows, rows))
        kept = squares > _DEPENDENT
        inverse_root = directions[:, kept] / np.sqrt(squares[kept]) @ directions[:, kept].T
        amplitudes = block.basis.space.gram(vectors, rows) @ inverse_root
        return np.tensordot(amplitudes**2, shares, 1)

    held = each_held(state.discretization, orbitals.blocks, work)
    return np.concatenate(from_every_team(state.discretization, held))


def _atomic_orbitals(structure: Structure, basis: BlockBasis) -> tuple[Array, Array]:
    """The block's combinations of the χ [row, own functions], and whose each is [row, atom, l].

    A row belongs to all the atoms that symmetry exchanges, in equal shares.
    """
    rows, shares = [], []
    for sites in structure.sites:
        functions = [level.function for level in structure.system.atom(sites.pseudo).levels]
        degrees = np.array([function.l for function in functions])
        for i, orbit in enumerate(sites.orbits):
            one = replace(
                sites, atoms=sites.atoms[[i]], positions=sites.positions[[i]], orbits=[orbit]
            )
            some, which = CentredFunctions(basis.discretization.radial, one, functions).rows(
                basis, float
            )
            share = np.zeros((len(some), len(structure.positions), MAX_L + 1))
            share[:, orbit] = np.eye(MAX_L + 1)[degrees[which], None] / len(orbit)
            rows.append(some)
            shares.append(share)
    return np.concatenate(rows), np.concatenate(shares)
