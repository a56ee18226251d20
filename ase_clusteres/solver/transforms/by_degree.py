"""The radial sums over a scalar function [..., channel, shell]."""

import numpy as np

from ase_clusteres.solver.arrays import Array, by_rows
from ase_clusteres.solver.compiled import processor
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.lanes import sums
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Variable, minimum
from ase_clusteres.solver.parallel.threads import Threads

_LEAST_SHARED = 100_000
"""With fewer numbers in the result, handing out the work costs more than the threads gain."""


def by_degree(
    function: Array, matrices: Array, runs: Array, threads: Threads, out: Array | None = None
) -> Array:
    """Each channel of [..., channel, x] times one of the ``matrices`` [x, y], in their precision.

    Each of the ``runs`` is the start and the end of some channels, and the index of their matrix.
    """
    function, matrices = by_rows(function, matrices.dtype), by_rows(matrices, matrices.dtype)
    shape = *function.shape[:-1], matrices.shape[2]
    result = np.empty(shape, matrices.dtype) if out is None else out
    count = threads.available if result.size > _LEAST_SHARED else 1
    for index in np.ndindex(function.shape[:-2]):
        tasks = [(function[index], matrices, runs[i::count], result[index]) for i in range(count)]
        threads.map(lambda task: _products(*task), tasks)
    return result


def weighted_dot(first: Array, second: Array, weights: Array) -> float:
    """Σ first second weights, where the ``weights`` are those of the last axis."""
    total, pair = np.zeros(1), np.broadcast_arrays(first, second)
    for index in np.ndindex(pair[0].shape[:-2]):
        _add_dot(*(by_rows(each[index], float) for each in pair), weights, total)
    return float(total[0])


@kernel
def _products(function: Tensor, matrices: Tensor, runs: Tensor, result: Tensor) -> None:
    height, width = (6 if processor.host().registers > 16 else 4), 2
    size, step = result.shape[1], result.lanes
    for run in loop(0, runs.shape[0]):
        last, matrix = runs[run, 1] - 1, matrices[runs[run, 2]]
        for first in loop(runs[run, 0], last + 1, height):
            # Past the end of the run, its last channel is done again.
            channels = [minimum(first + i, last) for i in range(height)]
            for start in loop(0, size, width * step):
                spans = [vector(start + v * step, size) for v in range(width)]
                totals = {at: Variable(result.filled(0)) for at in np.ndindex(height, width)}
                for x in loop(0, function.shape[1]):
                    operands = [matrix[x, span] for span in spans]
                    for (i, v), total in totals.items():
                        total += function[channels[i], x] * operands[v]
                for (i, v), total in totals.items():
                    result[channels[i], spans[v]] = total


@kernel
def _add_dot(first: Tensor, second: Tensor, weights: Tensor, total: Tensor) -> None:
    for channel in loop(0, first.shape[0]):
        own = Variable(total.filled(0))
        for start in loop(0, weights.shape[0], weights.lanes):
            run = vector(start, weights.shape[0])
            own += first[channel, run] * second[channel, run] * weights[run]
        total[0] += sums([own])[0]
