"""The two factors of the harmonics on one angular grid: Legendre functions, and waves in φ."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array, floor
from ase_clusteres.solver.basis.harmonics import legendre
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import Record, kernel
from ase_clusteres.solver.compiled.tensors import Tensor
from ase_clusteres.solver.compiled.values import Value, maximum, where
from ase_clusteres.solver.transforms.grid import ShellGroup

_NEGLIGIBLE = 0.1
"""In units of the rounding. Towards the pole, an order ends where its harmonics fall below this."""


@dataclass(frozen=True, eq=False)
class Factors(Record):
    """Each table is kept in both orientations, since a product reads it by rows."""

    lmax: int
    blocks: Array
    """For each m and z: where its Legendre table starts, its number of j, and its first θ."""
    to_rings: Array
    from_rings: Array
    """Those tables one after another, each as [j, θ] and as [θ, j]."""
    reach: Array
    """The number of orders m on each latitude."""
    to_points: Array
    from_points: Array
    """The waves in φ, as [parity in x and y, i, φ] and as [parity, φ, i]."""

    @classmethod
    def of(cls, group: ShellGroup, lmax: int, mmax: int, dtype: DTypeLike) -> Self:
        cos, phi, _ = group.rule
        table, m = legendre(lmax, cos, mmax=mmax), np.arange(min(lmax, mmax) + 1)
        # Before its first maximum, a function of the highest degree exceeds all those below it.
        felt = abs(table[-1]) > _NEGLIGIBLE * np.finfo(dtype).eps
        first = np.minimum.accumulate(felt.argmax(axis=1)[::-1])[::-1, None]
        depths = (lmax - m[:, None] - np.arange(2)) // 2 + 1
        sizes = depths * (group.size - first)
        starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        blocks = np.stack(np.broadcast_arrays(starts, depths, first), axis=2)
        to_rings, from_rings = np.empty((2, sizes.sum()), dtype)
        _rearrange(table, blocks, floor(dtype), to_rings, from_rings)

        even, odd = (np.outer(np.arange(m0, m.size + m0, 2), phi) for m0 in (0, 1))
        waves = np.array([np.cos(even), np.cos(odd), np.sin(odd), np.sin(even)], dtype)
        reach = np.sum(first <= np.arange(group.size), axis=0)
        return cls(lmax, blocks, to_rings, from_rings, reach, waves, waves.mT.copy())


@kernel
def _rearrange(
    table: Tensor, blocks: Tensor, least: Value, to_rings: Tensor, from_rings: Tensor
) -> None:
    for m in loop(0, blocks.shape[0]):
        for z in loop(0, 2):
            start, depth, first = (blocks[m, z, field] for field in range(3))
            count = table.shape[2] - first
            for j in loop(0, depth):
                for theta in loop(0, count):
                    value = table[m + z + 2 * j, m, first + theta]
                    value = where(maximum(value, -value) > least, value, 0)
                    to_rings[start + j * count + theta] = value
                    from_rings[start + theta * depth + j] = value
