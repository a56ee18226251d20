"""The total spin of the Kohn-Sham determinant."""

import numpy as np

from ase_clusteres.solver.properties.multipoles import magnetic_moment
from ase_clusteres.solver.scf.orbitals import EMPTY
from ase_clusteres.solver.scf.state import State


def spin_squared(state: State) -> float:
    """⟨S²⟩ = S_z² + N/2 - Σ f_i f_j ⟨i↑|j↓⟩², or 0 for paired spins. Every rank must call this."""
    orbitals, paired = state.orbitals, 0.0
    if state.system.spins == 1:
        return 0.0
    fractions = orbitals.of_block(orbitals.fractions)
    blocks = {(b.spin, b.basis): (b, f) for b, f in zip(orbitals.blocks, fractions, strict=True)}
    for basis in state.discretization.bases:
        if (0, basis) in blocks and (1, basis) in blocks:
            up, down = (
                block.whole(f > EMPTY, np.float64) * np.sqrt(f[f > EMPTY, None])
                for block, f in (blocks[0, basis], blocks[1, basis])
            )
            paired += basis.degeneracy * float(np.square(up @ down.T).sum())
    return max(magnetic_moment(state) ** 2 / 4 + state.system.electrons / 2 - paired, 0.0)


def pure_spin_squared(moment: float) -> float:
    """S (S + 1), for the least S that has this ``moment``."""
    return abs(moment) / 2 * (abs(moment) / 2 + 1)
