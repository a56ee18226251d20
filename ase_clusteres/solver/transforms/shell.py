"""The steps of the angular transform on one shell, from which its kernels are put together.

Each lane of a vector holds one function, so that every step is a product with a table of numbers.
Each parity class needs one octant only: a Legendre product for each m gives its Fourier
coefficients on each ring of latitude, and a Fourier product gives its values there. Butterflies
join the classes into the octants. A ring's values stay in the first-level cache.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ase_clusteres.solver.compiled.flow import loop, when
from ase_clusteres.solver.compiled.lanes import transposed
from ase_clusteres.solver.compiled.product import product
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value, Variable, where

_WHOLE = vector()


@dataclass(frozen=True, eq=False)
class Shell:
    """The ``Factors``, ``Channels`` and ``Scratch`` as a kernel has them. Every step back is the
    plain transpose of a step forth."""

    factors: Any
    channels: Any
    scratch: Any
    classes: int

    def to_rings(self, source: Tensor, lanes: vector = _WHOLE) -> None:
        """From the coefficients [row, lane]."""
        for slot, entries in self._harmonics():
            total = Variable(source.filled(0))
            for row, weight in entries:
                total += weight * source[row, lanes]
            self.scratch.slots[slot, _WHOLE] = total
        for start, slots, rings in self._orders():
            table = self.factors.to_rings[start:].matrix(slots.shape[0], rings.shape[0])
            product(table, slots, rings)

    def from_rings(self, target: Tensor, lanes: vector = _WHOLE) -> None:
        """Add to the coefficients [row, lane]."""
        for start, slots, rings in self._orders():
            table = self.factors.from_rings[start:].matrix(rings.shape[0], slots.shape[0])
            product(table, rings, slots)
        for slot, entries in self._harmonics():
            value = self.scratch.slots[slot, _WHOLE]
            for row, weight in entries:
                target[row, lanes] += weight * value

    def points(self, forth: bool, back: bool) -> Iterator[tuple[Value, list[Value]]]:
        """Each point θφ, and its values in the ``channels.octants``, but for their ``signs``.

        Going ``forth``, they come from the rings. Going ``back``, what the caller leaves in that
        list goes to the rings.
        """
        factors, ring = self.factors, self.scratch.ring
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

    def to_runs(self) -> Iterator[tuple[Value, vector, list[Value]]]:
        """From the rings: each octant, each run of its points, and each lane's values there."""
        whole = self.scratch.whole
        for point, octants in self.points(forth=True, back=False):
            for c, value in enumerate(octants):
                whole[c, point, _WHOLE] = value * self.channels.signs[c]
        for index, run in self._runs():
            square = [whole[index, run.start + lane, _WHOLE] for lane in range(whole.lanes)]
            yield self.channels.octants[index], run, transposed(square)

    def from_runs(self) -> Iterator[tuple[Value, vector, list[Value]]]:
        """To the rings. The caller fills each list."""
        whole = self.scratch.whole
        for index, run in self._runs():
            square: list[Value] = []
            yield self.channels.octants[index], run, square
            for lane, value in enumerate(transposed(square)):
                whole[index, run.start + lane, _WHOLE] = value
        for point, octants in self.points(forth=False, back=True):
            signs = self.channels.signs
            octants += [whole[c, point, _WHOLE] * signs[c] for c in range(self.classes)]

    def _harmonics(self) -> Iterator[tuple[Value, Iterator[tuple[Value, Value]]]]:
        """Each harmonic's slot, and the rows that hold some of it, with their weights."""
        channels = self.channels
        for h in loop(0, channels.ends[self.factors.lmax]):
            entries = loop(channels.starts[h], channels.starts[h + 1])
            yield channels.slots[h], ((channels.rows[e], channels.weights[e]) for e in entries)

    def _orders(self) -> Iterator[tuple[Value, Tensor, Tensor]]:
        """For each class and i: where its table starts, its slots [j], and its rings [θ]."""
        channels, blocks, rings = self.channels, self.factors.blocks, self.scratch.rings
        for i in loop(0, (blocks.shape[0] + 1) // 2):
            for c in loop(0, self.classes):
                parity, m0, z = (channels.waves[c, field] for field in range(3))
                m, place = 2 * i + m0, c * channels.orders + i
                with when(m < blocks.shape[0]):
                    start, depth, first = (blocks[m, z, field] for field in range(3))
                    # There is no sine of order zero.
                    depth = where(m > 0, depth, where(parity > 0, 0, depth))
                    slots = self.scratch.slots[place * channels.depth :][:depth]
                    yield start, slots, rings[first:, place]

    def _waves(self, theta: Value) -> Iterator[tuple[Value, Tensor, Tensor]]:
        """For each class: its parity, and on one ring its coefficients [i] and its values [φ]."""
        for c in loop(0, self.classes):
            count = (self.factors.reach[theta] + 1 - self.channels.waves[c, 1]) // 2
            orders = self.scratch.rings[theta, c * self.channels.orders :][:count]
            yield self.channels.waves[c, 0], orders, self.scratch.ring[c]

    def _runs(self) -> Iterator[tuple[Value, vector]]:
        points = self.factors.reach.shape[0] * self.factors.to_points.shape[2]
        for index in loop(0, self.classes):
            for start in loop(0, points, self.scratch.whole.lanes):
                yield index, vector(start, points)


def _butterflies(values: list[Value]) -> list[Value]:
    """Their Walsh-Hadamard transform, which is its own transpose."""
    if len(values) == 1:
        return values
    half = len(values) // 2
    pairs = list(zip(_butterflies(values[:half]), _butterflies(values[half:]), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]
