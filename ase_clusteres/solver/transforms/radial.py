"""The radial half of the orbitals' transform: from coefficients to harmonics on each shell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.waves import IndexSet
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.slots import Slots, staircase

_DEGREES_PER_STEP = 7
"""Values of j in one matrix product: more would add padding, and fewer would add calls."""


def padded_size(counts: Array, lmax: int, mmax: int) -> float:
    """The functions up to ``lmax`` as they are padded into boxes, given their number for each l."""
    steps = (j for j in staircase((counts.size + 1) // 2, _DEGREES_PER_STEP) if 2 * j.start <= lmax)
    return sum(
        8 * min(j.stop, mmax // 2 + 1) * (j.stop - j.start) * counts[2 * j.start] for j in steps
    )


@dataclass(frozen=True, eq=False)
class _Step:
    """A range of l, padded to one box [p, j, n, channel] so that it takes one call."""

    rows: slice
    """The range of j."""
    shells: slice
    """The shells that hold any of it."""
    box: slice
    """Where it lies among the padded coefficients."""
    width: int
    """The number of channels."""
    waves: Array
    """R_ln(r) as [p, j, shell, n]."""
    harmonics: Array | None
    """Each channel's harmonics, [p, j, slot, channel]; None if the channels are the slots."""


class RadialTransform:
    """Between coefficients [band, function] and [p, j, i, class, shell, band]."""

    def __init__(
        self,
        indices: IndexSet,
        harmonics: csr_array,
        slots: Slots,
        waves: Array,
        shell_lmax: Array,
        dtype: DTypeLike,
    ) -> None:
        """``harmonics`` is [channel, lm]; ``waves`` is [l, n, shell], zero past ``shell_lmax``."""
        self._dtype = dtype
        self.shape = (*slots.shape, waves.shape[2])
        parities, rows, orders, classes = slots.shape
        entries = harmonics.tocoo()
        p, j, slot = np.unravel_index(
            slots.of_harmonic[entries.col], (parities, rows, orders * classes)
        )
        # Where each channel goes: into its own slot if the channels are just the harmonics.
        first = harmonics.indptr[:-1]
        plain = entries.nnz == np.sum(slots.of_harmonic >= 0) and bool(np.all(entries.data == 1))
        degree = 2 * j[first] + slots.degrees[p[first], 0]
        column = slot[first] if plain else np.arange(degree.size) - np.searchsorted(degree, degree)

        waves = np.concatenate([waves, np.zeros_like(waves[:1])])[slots.degrees]
        self._steps: list[_Step] = []
        self._places = np.empty(len(indices), np.intp)
        start = 0
        for part in staircase(rows, _DEGREES_PER_STEP):
            inside = slice(*np.searchsorted(indices.l, [2 * part.start, 2 * part.stop]))
            channel, n = indices.channel[inside], indices.n[inside]
            depth = n.max(initial=0) + 1
            reached = min(part.stop, orders) * classes
            width = reached if plain else column[channel].max(initial=0) + 1
            shape = (parities, part.stop - part.start, depth, width)
            place = (p[first][channel], j[first][channel] - part.start, n, column[channel])
            self._places[inside] = start + np.ravel_multi_index(place, shape)
            mixing = None
            if not plain:
                mixing = np.zeros((*shape[:2], reached, width), dtype)
                e = (part.start <= j) & (j < part.stop) & (column[entries.row] < width)
                mixing[p[e], j[e] - part.start, slot[e], column[entries.row[e]]] = entries.data[e]
            used = np.flatnonzero(shell_lmax >= 2 * part.start)
            shells = slice(used[0], used[-1] + 1) if used.size else slice(0, 0)
            table = narrowed(waves[:, part, :depth, shells].mT, dtype)
            box = slice(start, start + int(np.prod(shape)))
            self._steps.append(_Step(part, shells, box, int(width), table, mixing))
            start = box.stop
        # Padding reads a row of zeros that follows the last function.
        self._sources = np.full(start, len(indices))
        self._sources[self._places] = np.arange(len(indices))

    def forward(self, vectors: Array, workspace: Workspace) -> Array:
        """The harmonic coefficients on every shell, in a buffer of the workspace."""
        bands, size = vectors.shape
        columns = workspace.empty("columns", (size + 1, bands), self._dtype)
        columns[:-1], columns[-1] = vectors.T, 0
        boxes = workspace.empty("boxes", (self._sources.size, bands), self._dtype)
        columns.take(self._sources, axis=0, out=boxes, mode="clip")
        result = workspace.finite("harmonics", (*self.shape, bands), self._dtype)
        for step, box, shells, target in self._operands(boxes, result, workspace):
            if step.harmonics is None:
                np.matmul(step.waves, _merged(box), out=_merged(shells))
                _runs(target)[...] = _runs(shells).mT
            else:
                np.matmul(step.waves, _merged(box.mT), out=_merged(shells))
                rows = shells.reshape(*shells.shape[:2], -1, step.width)
                np.matmul(step.harmonics, rows.mT, out=_merged(target))
        return result

    def backward(self, harmonics: Array, workspace: Workspace) -> Array:
        """The transpose of ``forward``, also in a buffer of the workspace."""
        bands = harmonics.shape[-1]
        boxes = workspace.empty("boxes", (self._sources.size, bands), self._dtype)
        for step, box, shells, source in self._operands(boxes, harmonics, workspace):
            if step.harmonics is None:
                _runs(shells)[...] = _runs(source).mT
                np.matmul(step.waves.mT, _merged(shells), out=_merged(box))
            else:
                rows = shells.reshape(*shells.shape[:2], -1, step.width)
                np.matmul(_merged(source).mT, step.harmonics, out=rows)
                box[...] = (step.waves.mT @ _merged(shells)).reshape(box.mT.shape).mT
        columns = workspace.empty("columns", (self._places.size, bands), self._dtype)
        return boxes.take(self._places, axis=0, out=columns, mode="clip").T

    def _operands(
        self, boxes: Array, harmonics: Array, workspace: Workspace
    ) -> Iterator[tuple[_Step, Array, Array, Array]]:
        """Each step's box [p, j, n, channel, band], its radial sums, and its part of the slots."""
        parities, rows, _, classes, count, bands = harmonics.shape
        slots = harmonics.reshape(parities, rows, -1, count, bands)
        for step in self._steps:
            _, degrees, shells, depth = step.waves.shape
            box = boxes[step.box].reshape(parities, degrees, depth, step.width, bands)
            last = (step.width, bands) if step.harmonics is None else (bands, step.width)
            sums = workspace.empty("shells", (parities, degrees, shells, *last), self._dtype)
            yield step, box, sums, slots[:, step.rows, : step.rows.stop * classes, step.shells]


def _merged(array: Array) -> Array:
    """The last two axes as one."""
    return array.reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])


def _runs(array: Array) -> Array:
    """The last axis as one opaque item, which NumPy copies far faster than a short loop."""
    return array.view(f"V{array.shape[-1] * array.itemsize}")[..., 0]
