"""The layout in which harmonic coefficients enter an angular transform.

Within a parity class, l and m both go in steps of two: l = 2j + p and |m| = 2i + m0. So the
coefficients fill a triangle i ≤ j, and are held in whole arrays [p, j, i, class, shell, band],
where the classes are those with the parity p of l. Every product of the transform then works on
plain slices of that array, and nothing is transposed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import EVERY_ORDER, degrees_and_orders, parities


@dataclass(frozen=True)
class Slots:
    """The places of the harmonics up to ``lmax`` and ``mmax`` in the parity ``classes``."""

    classes: tuple[int, ...]
    lmax: int
    mmax: int = EVERY_ORDER

    @cached_property
    def table(self) -> Array:
        """The classes as [p, class]."""
        by_parity = [[c for c in self.classes if c.bit_count() % 2 == p] for p in (0, 1)]
        return np.array([row for row in by_parity if row])

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        """The lengths of the axes p, j, i and class."""
        orders = min(self.lmax, self.mmax) // 2 + 1
        return len(self.table), self.lmax // 2 + 1, orders, self.table.shape[1]

    @cached_property
    def degrees(self) -> Array:
        """l as [p, j]. The last may be lmax + 1."""
        first = np.array([int(c).bit_count() % 2 for c in self.table[:, 0]])
        return first[:, None] + 2 * np.arange(self.shape[1])

    @cached_property
    def of_harmonic(self) -> Array:
        """The flat slot of each harmonic lm, or -1 if it has none."""
        l, m = degrees_and_orders(self.lmax)
        first = np.full(8, -1)
        _, rows, columns, classes = self.shape
        for (p, position), parity in np.ndenumerate(self.table):
            first[parity] = p * rows * columns * classes + position
        start = first[parities(l, m)]
        slot = start + (l // 2 * columns + abs(m) // 2) * classes
        return np.where((start < 0) | (abs(m) > self.mmax), -1, slot)


def staircase(rows: int, step: int) -> list[slice]:
    """Slices of about ``step`` rows that cover a triangle with little padding and few calls."""
    parts = max(round(rows / step), 1)
    return [slice(rows * part // parts, rows * (part + 1) // parts) for part in range(parts)]
