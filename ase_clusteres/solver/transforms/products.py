"""Kernels for the products of two functions on a grid, with one product in each lane.

Functions are [function, octant, shell, θφ]. The products never reach the memory.
"""

from collections.abc import Iterator
from typing import Any

from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.lanes import from_rows, to_rows
from ase_clusteres.solver.compiled.product import product
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import minimum
from ase_clusteres.solver.transforms.radial import AHEAD
from ase_clusteres.solver.transforms.shell import Shell

POINTS_AT_ONCE = 208
"""So many points of each product and of its factors stay in the first-level cache."""


@kernel
def project_products(
    factors: Any,
    channels: Any,
    scratch: Tensor,
    rows: Tensor,
    first: Tensor,
    second: Tensor,
    pairs: Tensor,
    target: Tensor,
    classes: int,
) -> None:
    """Fill ``target`` [shell, harmonic, lane] with first[i] second[j], for the ``pairs`` i, j."""
    shell = Shell(factors, channels, scratch, classes)
    for s in loop(0, target.shape[0]):
        for octant, whole in shell.octants():
            for span in _spans(first, rows):
                for lane in loop(0, pairs.shape[0]):
                    one, other = first[pairs[lane, 0], octant, s], second[pairs[lane, 1], octant, s]
                    for run, place in _vectors(span, one, other):
                        rows[lane, place] = one[run] * other[run]
                from_rows(rows[: pairs.shape[0], : span.stop - span.start], whole[span.start :])
        shell.from_whole()
        for row in loop(0, channels.ends[factors.lmax]):
            target[s, row, vector()] = 0
        shell.from_rings(target[s])


@kernel
def convolve(matrices: Tensor, spans: Tensor, ends: Tensor, rows: Tensor, column: Tensor) -> None:
    """Each harmonic of ``rows`` [shell, harmonic, lane] times the matrix of its l, in place.

    The harmonics of each l start and end at ``ends``, and lie on the shells in its ``spans``.
    """
    for l in loop(0, spans.shape[0]):
        shells = slice(spans[l, 0], spans[l, 1])
        for row in loop(ends[l], ends[l + 1]):
            for shell in loop(shells.start, shells.stop):
                column[shell, vector()] = rows[shell, row, vector()]
                rows.prefetch(shell, row + AHEAD, 0)
            product(matrices[l, shells, shells], column[shells], rows[shells, row])


@kernel
def add_products(
    factors: Any,
    channels: Any,
    scratch: Tensor,
    rows: Tensor,
    source: Tensor,
    functions: Tensor,
    moves: Tensor,
    sums: Tensor,
    classes: int,
) -> None:
    """sums[j] += functions[i] times the lane k of ``source``, for each of ``moves`` k, i, j."""
    shell = Shell(factors, channels, scratch, classes)
    for s in loop(0, source.shape[0]):
        shell.to_rings(source[s])
        shell.to_whole()
        for octant, whole in shell.octants():
            for span in _spans(sums, rows):
                to_rows(whole[span.start :], rows[:, : span.stop - span.start])
                for move in loop(0, moves.shape[0]):
                    k, i, j = (moves[move, field] for field in range(3))
                    factor, total = functions[i, octant, s], sums[j, octant, s]
                    for run, place in _vectors(span, factor, total):
                        total[run] += factor[run] * rows[k, place]


def _spans(functions: Tensor, rows: Tensor) -> Iterator[slice]:
    """The points of an octant, as many at a time as the ``rows`` [lane, point] hold."""
    for start in loop(0, functions.shape[3], rows.shape[1]):
        yield slice(start, minimum(start + rows.shape[1], functions.shape[3]))


def _vectors(span: slice, *functions: Tensor) -> Iterator[tuple[vector, vector]]:
    """Each vector of a span, and its place in that. The functions' next span is asked for."""
    for start in loop(span.start, span.stop, functions[0].lanes):
        for function in functions:
            function.prefetch(start + span.stop - span.start)
        yield vector(start, span.stop), vector(start - span.start)
