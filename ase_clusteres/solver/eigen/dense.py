"""Products of a few long vectors [band, function].

A general BLAS spends a third to a half of its time on copying such thin matrices. These kernels
read them where they lie, and ask for each part of the memory before it is needed.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array, by_rows
from ase_clusteres.solver.compiled import processor
from ase_clusteres.solver.compiled.flow import loop, tiles, when
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.lanes import sums
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value, Variable, minimum

_CHUNK, _BLOCK = 64, 96
"""So many vectors of each row of a tile stay in the first-level cache, and of so many rows in the
second. Only that few terms are summed in the arrays' own precision."""
_MOST_LANES = 64
"""In a row of any tile."""


def products(left: Array, right: Array, symmetric_from: int | None = None) -> Array:
    """left rightᵀ, in double precision. Its last columns may be known to be a symmetric matrix."""
    assert left.shape[1] == right.shape[1]
    dtype = np.promote_types(left.dtype, right.dtype)
    left, right = by_rows(left, dtype), by_rows(right, dtype)
    if symmetric_from is None and len(left) > len(right):
        return products(right, left).T
    result = np.zeros((len(left), len(right)))
    _products(left, right, result, len(right) if symmetric_from is None else symmetric_from)
    return result


def combine(
    coefficients: Array,
    vectors: Array,
    out: Array,
    base: Array | None = None,
    rows: Array | None = None,
) -> None:
    """out = coefficients · vectors + base[rows]. ``out`` may be any of the ``vectors`` themselves.

    By default the ``rows`` are all, in order. Only then may ``out`` be the ``base``.
    """
    coefficients = np.ascontiguousarray(coefficients, out.dtype)
    vectors = by_rows(vectors, out.dtype)
    assert coefficients.shape == (len(out), len(vectors)) and vectors.shape[1] == out.shape[1]
    panel = np.empty((len(vectors) + 1) * _MOST_LANES, out.dtype)
    rows = np.arange(0 if base is None else len(out)) if rows is None else rows
    _combine(coefficients, vectors, out, out if base is None else base, rows, panel)


def _tile() -> tuple[int, int]:
    """The sides of the sums that fit in the registers, beside one side's operands."""
    return (4, 6) if processor.host().registers > 16 else (3, 4)


@kernel
def _products(left: Tensor, right: Tensor, result: Tensor, diagonal: Value) -> None:
    """From the column ``diagonal`` on, only the lower triangle is computed."""
    (count, size), (height, width) = left.shape, _tile()
    for block in loop(0, count, _BLOCK):
        last = minimum(block + _BLOCK, count)
        for start in loop(0, size, _CHUNK * left.lanes):
            span = start, minimum(start + _CHUNK * left.lanes, size)
            for j in loop(0, minimum(right.shape[0], diagonal + last), width):
                for i in loop(block, last, height):
                    with when(j < diagonal + i + height):
                        ahead = j + width + minimum((last - 1 - i) // height, width - 1)
                        _add_tile(left[i:], right[j:], span, right[ahead], result[i:, j:])
    for i in loop(0, right.shape[0] - diagonal):
        for j in loop(0, i):
            result[j, diagonal + i] = result[i, diagonal + j]


def _add_tile(
    left: Tensor, right: Tensor, span: tuple[Value, Value], ahead: Tensor, result: Tensor
) -> None:
    """The products of the first rows of each, over the columns in ``span``."""
    lefts, rights = (
        [each[minimum(row, each.shape[0] - 1)] for row in range(side)]
        for each, side in zip((left, right), _tile(), strict=True)
    )
    totals = {at: Variable(left.filled(0)) for at in np.ndindex(*_tile())}

    def add(run: vector) -> None:
        operands = [row[run] for row in lefts]
        for j, row in enumerate(rights):
            other = row[run]
            for i, operand in enumerate(operands):
                totals[i, j] += operand * other

    whole = span[1] // left.lanes * left.lanes
    for column in loop(span[0], whole, left.lanes):
        ahead.prefetch(column)
        add(vector(column))
    with when(whole < span[1]):
        add(vector(whole, span[1]))
    for (i, j), total in zip(totals, sums(list(totals.values())), strict=True):
        with when(minimum(result.shape[0] - i, result.shape[1] - j) > 0):
            result[i, j] += total


@kernel
def _combine(
    coefficients: Tensor, vectors: Tensor, out: Tensor, base: Tensor, rows: Tensor, panel: Tensor
) -> None:
    (depth, size), (width, most), step = vectors.shape, _tile(), out.lanes
    panel = panel.aligned().shaped(depth, width * step)
    for start in loop(0, size, width * step):
        runs = [vector(start + v * step, size) for v in range(width)]
        for k in loop(0, depth):
            for v, run in enumerate(runs):
                panel[k, vector(v * step)] = vectors[k, run]
        for first, height in tiles(out.shape[0], most):
            totals = {at: Variable(out.filled(0)) for at in np.ndindex(height, width)}
            with when(rows.shape[0] > 0):
                for (i, v), total in totals.items():
                    total.set(base[rows[first + i], runs[v]])
                    base.prefetch(rows[first + i], start + (width + 1 + v) * step - 1)
            ahead = start + (width + minimum(first // (most - 1), width - 1) + 1) * step - 1
            for k in loop(0, depth):
                vectors.prefetch(k, ahead)
                operands = [panel[k, vector(v * step)] for v in range(width)]
                for (i, v), total in totals.items():
                    total += coefficients[first + i, k] * operands[v]
            for (i, v), total in totals.items():
                out[first + i, runs[v]] = total
                out.prefetch(first + i, start + (width + 1 + v) * step - 1)
