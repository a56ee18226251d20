"""The irreducible representation of an excitation, in the whole group of the ground state.

An excitation is X = Σ_i |x_i⟩⟨ψ_i|, so ⟨X|g|X⟩ = Σ_ij ⟨x_i|g|x_j⟩ ⟨ψ_i|g|ψ_j⟩. The long waves of
low degree are enough to tell it, since keeping only those commutes with every g.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.response.transitions import Transitions
from ase_clusteres.solver.symmetry.continuous import continuous_label
from ase_clusteres.solver.symmetry.group import PointGroup
from ase_clusteres.solver.symmetry.irreps import irreps
from ase_clusteres.solver.symmetry.wigner import rotation_matrices

_LMAX, _KMAX = 16, 2.0
"""What is kept of each function."""
_LEAST_SHARE = 2e-3
"""An orbital with less of the largest one's part in the excitation is left out."""
_SMALL_ANGLE = 0.2
"""In radians. A turn by this about an axis gives ⟨cos(angle L)⟩, and so L² about that axis."""


def label_of(transitions: Transitions, vector: Array) -> str:
    """In lower case, as an orbital's. For an open shell it is that of the transition."""
    group = transitions.reference.state.structure.group
    expectation = _expectation(transitions, vector)
    if group.infinite:
        return _continuous(group, expectation)
    values = np.array([expectation(operation) for operation in group.operations])
    shares = {
        i.label: i.dimension * (i.characters @ values) / (1 + i.paired) for i in irreps(group, 0)
    }
    return max(shares, key=shares.__getitem__)


def _continuous(group: PointGroup, expectation: Callable[[Array], float]) -> str:
    axes = np.eye(3)[2 * group.linear :]
    turns = Rotation.from_rotvec(_SMALL_ANGLE * axes).as_matrix()
    square = sum(max(2 - 2 * expectation(turn), 0) for turn in turns) / _SMALL_ANGLE**2
    rank = round(np.sqrt(square) if group.linear else np.sqrt(square + 0.25) - 0.5)
    odd, mirrored = (expectation(np.diag(signs)) < 0 for signs in ([-1.0] * 3, [1.0, -1, 1]))
    return continuous_label(group, rank, odd, mirrored)


def _expectation(transitions: Transitions, vector: Array) -> Callable[[Array], float]:
    """⟨X|g|X⟩ / ⟨X|X⟩ as a function of the matrix g."""
    world, pieces = transitions.space.ranks, transitions.pieces
    norms = [np.square(piece.of(vector)).sum(axis=1) for piece in pieces]
    least = _LEAST_SHARE * max(world.collect(max((own.max() for own in norms), default=0)))
    mine = []
    for piece, own in zip(pieces, norms, strict=True):
        block, functions = piece.batch.block, piece.of(vector)
        for i in np.flatnonzero(own > least):
            orbital = long_waves(block.basis, block.vectors[piece.batch.bands][i])
            mine.append((block.spin, long_waves(piece.target.basis, functions[i]), orbital))
    everyone = [entry for part in world.collect(mine) for entry in part]
    spins, *sides = map(np.array, zip(*everyone, strict=True))

    def overlap(operation: Array) -> float:
        first, second = (turned_overlaps(side, operation) for side in sides)
        return float(np.sum(first * second * (spins == spins[:, None])))

    norm = overlap(np.eye(3))
    return lambda operation: overlap(operation) / norm


def turned_overlaps(waves: Array, operation: Array) -> Array:
    """⟨i|g|j⟩ between the ``long_waves`` [i, lm, n] of some functions, for the matrix g."""
    turn = block_diag(*rotation_matrices(operation, _LMAX))
    return np.tensordot(waves, turn @ waves, ((1, 2), (1, 2)))


def long_waves(basis: BlockBasis, function: Array, kmax: float = _KMAX) -> Array:
    """As [lm, n]."""
    indices, radial = basis.indices, basis.discretization.radial
    depth = int(np.sum(radial.kinetic[0, : radial.counts[0]] < kmax**2 / 2)) + 1
    kept = (indices.l <= _LMAX) & (indices.n < depth)
    result = np.zeros(((_LMAX + 1) ** 2, depth))
    harmonics = basis.harmonics.partners[0].indices[indices.channel]
    result[harmonics[kept], indices.n[kept]] = function[kept]
    return result
