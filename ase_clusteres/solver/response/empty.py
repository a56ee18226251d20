"""The lowest empty levels, roughly.

No result is a sum over them. They only start and precondition the solvers, which would otherwise
take many steps at a frequency that lies among the transitions.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen.lobpcg import lobpcg
from ase_clusteres.solver.response.reference import DTYPE, Block, Reference, expectations
from ase_clusteres.solver.scf.guess import AtomicOrbitals, smooth_noise
from ase_clusteres.solver.terms.hamiltonian import BlockOperator
from ase_clusteres.solver.terms.projectors import Projectors

_TOLERANCE, _STEPS = 1e-3, 12
"""In Ha, and the most steps that are spent on it."""
_LIFT = 1.0
"""In Ha. The occupied levels are lifted this far above the wanted ones."""
_SPARES, _GROWTH = 3, 1.5
"""Levels beyond those that are expected, and the factor by which they grow if they fall short."""
_MOST_FREE = 300
"""Levels above the vacuum, in all. A response to a higher frequency just takes more steps."""


@dataclass(frozen=True, eq=False)
class EmptyLevels:
    """Those of one block, in a local potential."""

    vectors: Array
    """Orthogonal to the occupied ones."""
    levels: Array
    occupied_levels: Array
    """The block's occupied levels in that potential."""


def free_levels(radius: float, ceiling: float) -> float:
    """About how many a free electron has in a sphere, up to ``ceiling`` (Weyl's law)."""
    return min(2 / (9 * np.pi) * (radius * math.sqrt(2 * max(ceiling, 0))) ** 3, _MOST_FREE)


def empty_levels(reference: Reference, height: float, least: int = 1) -> dict[Block, EmptyLevels]:
    """Up to ``height`` above the HOMO, and at ``least`` so many in each block."""
    operators, processes = reference.local_operators(), reference.processes
    occupied = {
        block: expectations(operator, block.vectors) for block, operator in operators.items()
    }
    ceiling = height + max(levels.max(initial=-np.inf) for levels in occupied.values())
    free = free_levels(reference.tables.resolution.radius, ceiling) / len(reference.tables.bases)
    orbitals = AtomicOrbitals(reference.hamiltonian.structure, reference.tables.radial)
    blocks = list(operators)
    own = range(processes.world.rank, len(blocks), processes.world.size)
    atomic = {index: orbitals.rows(blocks[index].basis, DTYPE) for index in own}

    def solve(index: int) -> EmptyLevels:
        block = blocks[index]
        lifts = (ceiling + _LIFT - occupied[block]).astype(DTYPE)
        lifted = Projectors(block.vectors, lifts, block.basis.space)
        operator = replace(operators[block], terms=[*operators[block].terms, lifted])
        count = max(round(free) + _SPARES, least)
        most = min(count + len(atomic[index]) + round(free), block.basis.size - lifts.size)
        found = _lowest(operator, block, atomic[index], min(count, most), most, ceiling)
        return EmptyLevels(*found, occupied[block])

    mine = dict(zip(own, processes.threads.map(solve, own), strict=True))
    known = {i: each for part in processes.world.collect(mine) for i, each in part.items()}
    return {block: known[index] for index, block in enumerate(blocks)}


def _lowest(
    operator: BlockOperator, block: Block, start: Array, count: int, most: int, ceiling: float
) -> tuple[Array, Array]:
    """At least ``count`` vectors and levels, and more while they lie under the ``ceiling``."""
    vectors, values, space = start[:0], np.empty(0), operator.space
    while count > len(vectors):
        noise = smooth_noise(block.basis, count + block.levels.size, 0, DTYPE)
        start = np.concatenate([start, noise])
        start -= space.combine(space.gram(start, block.vectors), block.vectors)
        found = lobpcg(operator, start, lambda values: _TOLERANCE + 0 * values, _STEPS, count)
        start = vectors = found.vectors
        values, count = found.values, len(vectors)
        if values[-1] < ceiling:
            count = min(math.ceil(_GROWTH * count), most)
    return vectors - space.combine(space.gram(vectors, block.vectors), block.vectors), values
