"""The orbitals and the density of the next geometry, foreseen from several earlier ones.

Both are taken to be sums of smooth functions of each atom's position. The best linear prediction of
such a sum is that of ordinary kriging. Along a trajectory it is a polynomial extrapolation, and
after a jump in a new direction it falls back on the nearest geometry.
"""

from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.orbitals import Bands

KEPT_GEOMETRIES = 3
"""Besides the last. Each holds a copy of the orbitals."""
_SMOOTHNESS = 0.3
"""In bohr: the move over which an orbital is about linear in its atom's position."""
_NOISE = 1e-4
"""In bohr: a move that changes the orbitals by as much as an SCF leaves undone."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What is kept of one geometry, in the sphere's frame."""

    positions: Array
    bonding: Array
    """The density less that of the isolated atoms."""
    blocks: tuple[Bands, ...]


Trail = tuple[Snapshot, ...]
"""Geometries in one discretization, the newest first."""


def extrapolated(trail: Trail, positions: Array, tables: Discretization) -> Snapshot:
    """The combination of the ``trail`` that best stands for ``positions``."""
    last = trail[0]
    if len(trail) == 1:
        return last
    weights = kriging_weights(np.array([snapshot.positions for snapshot in trail]), positions)
    weights = tables.processes.world.broadcast(weights)

    def work(index: int, vectors: Array) -> Array:
        """Bands mix from one geometry to the next, so the last are projected on the earlier."""
        space, total = last.blocks[index].basis.space, float(weights[0]) * vectors
        for weight, snapshot in zip(weights[1:], trail[1:], strict=True):
            earlier = snapshot.blocks[index].vectors
            assert earlier is not None
            overlaps = space.gram(vectors, earlier)
            # What the earlier bands do not span is left as it is.
            lost = np.eye(len(vectors)) - overlaps @ overlaps.T
            total += space.combine(weight * overlaps, earlier)
            total += space.combine(weight * lost, vectors)
        return total

    vectors = each_held(tables, last.blocks, work)
    return Snapshot(
        np.tensordot(weights, [snapshot.positions for snapshot in trail], 1),
        np.tensordot(weights, [snapshot.bonding for snapshot in trail], 1),
        tuple(replace(block, vectors=vectors.get(i)) for i, block in enumerate(last.blocks)),
    )


def kriging_weights(known: Array, wanted: Array) -> Array:
    """For the ``known`` positions [geometry, atom, xyz]. They add up to one."""
    points = np.concatenate([known, wanted[None]]) / _SMOOTHNESS
    squares = np.square(points[:, None] - points).sum(axis=3)
    variogram = -np.expm1(-squares / 2).mean(axis=2)
    count = len(known)
    matrix = np.pad(variogram[:count, :count], (0, 1), constant_values=1)
    matrix[np.diag_indices(count + 1)] = [*[-((_NOISE / _SMOOTHNESS) ** 2)] * count, 0]
    return np.linalg.solve(matrix, np.r_[variogram[count, :count], 1])[:count]


def extended(trail: Trail, newest: Snapshot) -> Trail:
    """With ``newest`` in front, and without any geometry that has other blocks."""

    def kinds(snapshot: Snapshot) -> list[object]:
        return [(block.spin, block.basis) for block in snapshot.blocks]

    return (newest, *(snapshot for snapshot in trail if kinds(snapshot) == kinds(newest)))
