"""Kernels for the products of two functions on a grid, with one product in each lane.

Functions are [function, octant, shell, θφ]. The products never reach the memory.
"""

from typing import Any

from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.product import product
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.transforms.shell import Shell

_AHEAD = 2
"""As in the radial transform, each shell is asked for this many rows before it is needed."""


@kernel
def project_products(
    factors: Any,
    channels: Any,
    scratch: Any,
    first: Tensor,
    second: Tensor,
    pairs: Tensor,
    target: Tensor,
    classes: int,
) -> None:
    """Fill ``target`` [shell, harmonic, lane] with first[i] second[j], for the ``pairs`` i, j."""
    shell = Shell(factors, channels, scratch, classes)
    for s in loop(0, target.shape[0]):
        for octant, run, rows in shell.from_runs():
            for lane in range(target.lanes):
                i, j = pairs[lane, 0], pairs[lane, 1]
                rows.append(first[i, octant, s, run] * second[j, octant, s, run])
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
                rows.prefetch(shell, row + _AHEAD, 0)
            product(matrices[l, shells, shells], column[shells], rows[shells, row])


@kernel
def add_products(
    factors: Any,
    channels: Any,
    scratch: Any,
    source: Tensor,
    functions: Tensor,
    moves: Tensor,
    sums: Tensor,
    classes: int,
) -> None:
    """sums[j] += functions[i] times the lane k of ``source``, for each of ``moves`` k, i, j."""
    shell, square = Shell(factors, channels, scratch, classes), scratch.slots
    for s in loop(0, source.shape[0]):
        shell.to_rings(source[s])
        for octant, run, rows in shell.to_runs():
            for lane, row in enumerate(rows):
                square[lane, vector()] = row
            for move in loop(0, moves.shape[0]):
                k, i, j = (moves[move, field] for field in range(3))
                sums[j, octant, s, run] += functions[i, octant, s, run] * square[k, vector()]
