"""The steps of the angular transform on one shell, from which its kernels are put together.

Each lane of a vector holds one function, so that every step is a product with a table of numbers.
Each parity class needs one octant only: a Legendre product for each m gives its Fourier
coefficients on each ring of latitude, and a Fourier product gives its values there. Butterflies
join the classes into the octants. A ring's values stay in the first-level cache.
"""

import math
from collections.abc import Iterator
from typing import Any

from ase_clusteres.solver.compiled.flow import loop, when
from ase_clusteres.solver.compiled.product import product
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value, Variable, where

_WHOLE = vector()


def scratch_shapes(factors: Any, channels: Any, classes: int, lanes: int) -> list[tuple[Any, ...]]:
    """Of the slots, the rings [θ, class and i], one ring [class, φ] and a shell [octant, θφ].

    With an even number of vectors in a row, a column would crowd a few sets of the cache.
    """
    size, meridians, orders = factors.reach.shape[0], factors.to_points.shape[2], channels.orders
    return [
        (classes * orders * channels.depth, lanes),
        (size, classes * orders // 2 * 2 + 1, lanes),
        (classes, meridians // 2 * 2 + 1, lanes),
        (classes, size * meridians // 2 * 2 + lanes + 1, lanes),
    ]


class Shell:
    """The ``Factors`` and ``Channels`` as a kernel has them, and its flat ``scratch`` memory.

    Every step back is the plain transpose of a step forth.
    """

    def __init__(self, factors: Any, channels: Any, scratch: Tensor, classes: int) -> None:
        self.factors, self.channels, self.classes, parts = factors, channels, classes, []
        for shape in scratch_shapes(factors, channels, classes, scratch.lanes):
            parts.append(scratch.shaped(*shape))
            scratch = scratch[math.prod(shape) :]
        self._slots, self._rings, self._ring, self._whole = parts

    def to_rings(self, source: Tensor, lanes: vector = _WHOLE) -> None:
        """From the coefficients [row, lane]."""
        for slot, entries in self._harmonics():
            total = Variable(source.filled(0))
            for row, weight in entries:
                total += weight * source[row, lanes]
            self._slots[slot, _WHOLE] = total
        for start, slots, rings in self._orders():
            table = self.factors.to_rings[start:].shaped(slots.shape[0], rings.shape[0])
            product(table, slots, rings)

    def from_rings(self, target: Tensor, lanes: vector = _WHOLE) -> None:
        """Add to the coefficients [row, lane]."""
        for start, slots, rings in self._orders():
            table = self.factors.from_rings[start:].shaped(rings.shape[0], slots.shape[0])
            product(table, rings, slots)
        for slot, entries in self._harmonics():
            value = self._slots[slot, _WHOLE]
            for row, weight in entries:
                target[row, lanes] += weight * value

    def points(self, forth: bool, back: bool) -> Iterator[tuple[Value, list[Value]]]:
        """Each point θφ, and its values in the ``channels.octants``, but for their ``signs``.

        Going ``forth``, they come from the rings. Going ``back``, what the caller leaves in that
        list goes to the rings.
        """
        factors, ring = self.factors, self._ring
        meridians = factors.to_points.shape[2]
        for theta in loop(0, factors.reach.shape[0]):
            for parity, orders, values in self._waves(theta) if forth else ():
                product(factors.to_points[parity, : orders.shape[0]], orders, values)
            for phi in loop(0, meridians):
                classes = range(self.classes)
                octants = _butterflies([ring[c, phi, _WHOLE] for c in classes]) if forth else []
                yield theta * meridians + phi, octants
                for c, value in enumerate(_butterflies(octants) if back else ()):
                    ring[c, phi, _WHOLE] = value
            for parity, orders, values in self._waves(theta) if back else ():
                product(factors.from_points[parity, :, : orders.shape[0]], values, orders)

    def to_whole(self) -> None:
        """From the rings to the values on the whole shell, for ``to_rows``."""
        for point, octants in self.points(forth=True, back=False):
            for c, value in enumerate(octants):
                self._whole[c, point, _WHOLE] = value * self.channels.signs[c]

    def from_whole(self) -> None:
        for point, octants in self.points(forth=False, back=True):
            signs = self.channels.signs
            octants += [self._whole[c, point, _WHOLE] * signs[c] for c in range(self.classes)]

    def octants(self) -> Iterator[tuple[Value, Tensor]]:
        """Each stored octant, and its values [θφ, lane] on the whole shell."""
        for c in loop(0, self.classes):
            yield self.channels.octants[c], self._whole[c]

    def _harmonics(self) -> Iterator[tuple[Value, Iterator[tuple[Value, Value]]]]:
        """Each harmonic's slot, and the rows that hold some of it, with their weights."""
        channels = self.channels
        for h in loop(0, channels.ends[self.factors.lmax]):
            entries = loop(channels.starts[h], channels.starts[h + 1])
            yield channels.slots[h], ((channels.rows[e], channels.weights[e]) for e in entries)

    def _orders(self) -> Iterator[tuple[Value, Tensor, Tensor]]:
        """For each class and i: where its table starts, its slots [j], and its rings [θ]."""
        channels, blocks, rings = self.channels, self.factors.blocks, self._rings
        for i in loop(0, (blocks.shape[0] + 1) // 2):
            for c in loop(0, self.classes):
                parity, m0, z = (channels.waves[c, field] for field in range(3))
                m, place = 2 * i + m0, c * channels.orders + i
                with when(m < blocks.shape[0]):
                    start, depth, first = (blocks[m, z, field] for field in range(3))
                    # There is no sine of order zero.
                    depth = where(m > 0, depth, where(parity > 0, 0, depth))
                    slots = self._slots[place * channels.depth :][:depth]
                    yield start, slots, rings[first:, place]

    def _waves(self, theta: Value) -> Iterator[tuple[Value, Tensor, Tensor]]:
        """For each class: its parity, and on one ring its coefficients [i] and its values [φ]."""
        for c in loop(0, self.classes):
            count = (self.factors.reach[theta] + 1 - self.channels.waves[c, 1]) // 2
            orders = self._rings[theta, c * self.channels.orders :][:count]
            yield self.channels.waves[c, 0], orders, self._ring[c]


def _butterflies(values: list[Value]) -> list[Value]:
    """Their Walsh-Hadamard transform, which is its own transpose."""
    if len(values) == 1:
        return values
    half = len(values) // 2
    pairs = list(zip(_butterflies(values[:half]), _butterflies(values[half:]), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]
