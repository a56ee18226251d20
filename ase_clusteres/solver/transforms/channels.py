"""Which harmonics the rows of an array stand for, as an angular transform takes them.

Within a parity class, l and |m| both go in steps of two: |m| = 2i + m0 and l = |m| + z + 2j, where
m0 and z are 0 or 1. A transform gathers each shell's coefficients into slots [class, i, j].
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities
from ase_clusteres.solver.compiled.kernel import Record
from ase_clusteres.solver.transforms.grid import parity_sign

Classes = tuple[int, ...]
"""The parity classes that have one set of signs under the group's mirrors."""


def product_classes(first: Classes, second: Classes) -> Classes:
    return tuple(sorted(parity ^ second[0] for parity in first))


@dataclass(frozen=True, eq=False)
class Channels(Record):
    """A sparse matrix [harmonic, row] over the harmonics of some classes, by ascending l."""

    starts: Array
    rows: Array
    weights: Array
    """These three are the matrix, in compressed rows."""
    harmonics: Array
    """The index lm of each."""
    slots: Array
    ends: Array
    """The number of harmonics up to each l."""
    orders: int
    depth: int
    """The ranges of i and j."""
    waves: Array
    """For each class: its parity in x and y, m0 and z."""
    octants: Array
    signs: Array
    """Butterflies over the classes give the values in these stored octants, times these signs."""

    @classmethod
    def of(
        cls,
        matrix: csr_array,
        classes: Classes,
        octants: tuple[int, ...],
        cut: tuple[int, int],
        dtype: DTypeLike,
    ) -> Self:
        """Row c stands for ``matrix[c]`` · Y, up to the l and |m| in ``cut``."""
        # In this order the classes add as their places do, bit by bit.
        steps = sorted(parity ^ classes[0] for parity in classes)
        ordered, (lmax, mmax) = np.array(steps) ^ classes[0], cut
        place = np.full(8, -1)
        place[ordered] = np.arange(ordered.size)
        l, m = degrees_and_orders(lmax)
        held = np.flatnonzero((place[parities(l, m)] >= 0) & (abs(m) <= mmax))
        l, m, orders, depth = l[held], m[held], min(lmax, mmax) // 2 + 1, lmax // 2 + 1
        slots = (place[parities(l, m)] * orders + abs(m) // 2) * depth + (l - abs(m)) // 2

        by_harmonic = csr_array(matrix.T, dtype=dtype, copy=True)
        by_harmonic.resize((lmax + 1) ** 2, matrix.shape[0])
        by_harmonic.eliminate_zeros()
        by_harmonic = by_harmonic[held]

        bits = [1 << bit for bit in range(ordered.size.bit_length() - 1)]
        outputs = [sum(b for b in bits if parity_sign(steps[b], o) < 0) for o in octants]
        stored = np.argsort(outputs)
        return cls(
            by_harmonic.indptr.astype(np.int32),
            by_harmonic.indices.astype(np.int32),
            by_harmonic.data,
            held,
            slots.astype(np.int32),
            np.searchsorted(l, np.arange(lmax + 1), side="right"),
            orders,
            depth,
            np.stack([ordered & 3, (ordered ^ ordered >> 1) & 1, ordered >> 2], axis=1),
            stored,
            np.array([parity_sign(classes[0], octants[o]) for o in stored], dtype),
        )

    def matrix(self, lmax: int, rows: int) -> csr_array:
        """Up to ``lmax``."""
        starts = self.starts[: self.ends[lmax] + 1]
        entries = self.weights[: starts[-1]], self.rows[: starts[-1]], starts
        return csr_array(entries, (starts.size - 1, rows))
