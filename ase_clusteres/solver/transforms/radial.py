"""The radial half of the orbitals' transform: from coefficients to harmonics on each shell."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import Record, kernel
from ase_clusteres.solver.compiled.lanes import from_rows, to_rows
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.compiled.product import product
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace

AHEAD = 2
"""The shells lie too far apart for the processor to follow them all, so each is asked for this many
channels before it is needed."""


@dataclass(frozen=True, eq=False)
class RadialFactors(Record):
    """The radial functions on some shells. An orbital has one part, and its gradient has two."""

    to_shells: Array
    from_shells: Array
    """[part, l, n, shell] and [part, l, shell, n]."""
    spans: Array
    shell_lmax: Array

    @classmethod
    def of(cls, values: Array, shell_lmax: Array, dtype: DTypeLike) -> Self:
        """The ``values`` [part, l, n, shell] are cut at each shell's highest l."""
        held = np.arange(values.shape[1])[:, None] <= shell_lmax
        table = narrowed(values * held[:, None], dtype)
        return cls(table, table.mT.copy(), shell_spans(shell_lmax, len(held)), shell_lmax)


def shell_spans(shell_lmax: Array, degrees: int) -> Array:
    """For each l, the start and the end of the shells that hold it."""
    held, shells = np.arange(degrees)[:, None] <= shell_lmax, np.arange(shell_lmax.size)
    stops = np.max(held * (shells + 1), axis=1, initial=0)
    starts = np.min(np.where(held, shells, stops[:, None]), axis=1, initial=shells.size)
    return np.stack([starts, stops], axis=1)


class RadialTransform:
    """Between coefficients [band, function] and [shell, row, lane], with a band in each lane.

    The rows are the parts of each channel in turn.
    """

    def __init__(
        self, degrees: Array, counts: Array, factors: RadialFactors, threads: Threads
    ) -> None:
        """For channels of these ``degrees``, with ``counts`` radial functions for each l."""
        self._factors, self._threads, self.dtype = factors, threads, factors.to_shells.dtype
        edges = np.searchsorted(degrees, np.arange(counts.size + 1))
        sizes = np.diff(edges) * counts
        self._runs = np.stack([edges[:-1], edges[1:], np.cumsum(sizes) - sizes, counts], axis=1)
        parts, width = len(factors.to_shells), lanes(self.dtype)
        self.shape = factors.shell_lmax.size, parts * (degrees.size | 1), width
        self.used = parts * np.searchsorted(degrees, factors.shell_lmax, side="right")
        """The number of rows on each shell."""
        self.size, self._columns = int(sizes.sum()), (int(sizes.max()) + width, width)

    def forward(self, vectors: Array, scales: Array | None, workspace: Workspace) -> Array:
        """The coefficients of the ``vectors`` times their ``scales``, in a buffer."""
        factor = np.zeros(self.shape[2], self.dtype)
        factor[: len(vectors)] = 1 if scales is None else scales
        harmonics = workspace.finite("harmonics", self.shape, self.dtype)
        self._run(_forward, workspace, harmonics, vectors, factor)
        return harmonics

    def backward(self, harmonics: Array, vectors: Array, workspace: Workspace) -> None:
        """The transpose of ``forward``, into ``vectors``."""
        self._run(_backward, workspace, harmonics, vectors)

    def _run(self, work: kernel, workspace: Workspace, harmonics: Array, *arrays: Array) -> None:
        """The threads that are free take the degrees in turn."""
        assert arrays[0].dtype == self.dtype and arrays[0].shape[1] == self.size
        parts, threads = len(self._factors.to_shells), self._threads.available
        by_part = harmonics.reshape(self.shape[0], self.shape[1] // parts, parts, self.shape[2])

        def some(first: int) -> None:
            columns = workspace.empty("columns", (parts, *self._columns), self.dtype)
            work(self._factors, self._runs, first, threads, columns, by_part, *arrays)

        self._threads.map(some, range(threads))


@kernel
def _forward(
    factors: Any,
    runs: Tensor,
    first: Value,
    step: Value,
    columns: Tensor,
    harmonics: Tensor,
    vectors: Tensor,
    scales: Tensor,
) -> None:
    for l in loop(first, runs.shape[0], step):
        from_rows(vectors[:, _functions(runs[l])], columns[0])
        for place in loop(0, (runs[l, 1] - runs[l, 0]) * runs[l, 3]):
            columns[0, place, vector()] *= scales[vector()]
        for part, shells, radial, target in _channels(factors, runs, harmonics, l):
            table = factors.to_shells[part, l, : runs[l, 3], shells]
            product(table, columns[0, radial], target)


@kernel
def _backward(
    factors: Any,
    runs: Tensor,
    first: Value,
    step: Value,
    columns: Tensor,
    harmonics: Tensor,
    vectors: Tensor,
) -> None:
    for l in loop(first, runs.shape[0], step):
        for part, shells, radial, source in _channels(factors, runs, harmonics, l):
            table = factors.from_shells[part, l, shells, : runs[l, 3]]
            product(table, source, columns[part, radial])
        for part in loop(1, columns.shape[0]):
            for place in loop(0, (runs[l, 1] - runs[l, 0]) * runs[l, 3]):
                columns[0, place, vector()] += columns[part, place, vector()]
        to_rows(columns[0], vectors[:, _functions(runs[l])])


def _functions(run: Tensor) -> slice:
    """Those of one l."""
    return slice(run[2], run[2] + (run[1] - run[0]) * run[3])


def _channels(
    factors: Any, runs: Tensor, harmonics: Tensor, l: Value
) -> Iterator[tuple[Value, slice, slice, Tensor]]:
    """Each part of each channel of one l: its shells, its functions, and its [shell, lane]."""
    first, depth, shells = runs[l, 0], runs[l, 3], slice(factors.spans[l, 0], factors.spans[l, 1])
    for channel in loop(first, runs[l, 1]):
        start = (channel - first) * depth
        for part in loop(0, harmonics.shape[2]):
            for shell in loop(shells.start, shells.stop):
                harmonics.prefetch(shell, channel + AHEAD, part, 0)
            yield part, shells, slice(start, start + depth), harmonics[shells, channel, part]
