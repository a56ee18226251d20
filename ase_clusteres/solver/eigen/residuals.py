"""What an eigensolver does with each function of each vector, in one pass over the memory."""

from typing import Any

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.lanes import sums
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Variable, minimum, widened


def weighted_squares(vectors: Array, weights: Array) -> Array:
    """Σ weights x² for each vector.

    It is summed in double precision: in single, the many small terms of a tail would be lost.
    """
    result = np.empty(len(vectors))
    _squares(vectors, None, None, weights.astype(vectors.dtype, copy=False), result)
    return result


def residual_squares(vectors: Array, images: Array, values: Array, weights: Array) -> Array:
    """The same for each H x - ε x."""
    result = np.empty(len(vectors))
    _squares(vectors, images, values, weights, result)
    return result


@kernel
def _squares(
    vectors: Tensor, images: Tensor | None, values: Tensor | None, weights: Tensor, result: Tensor
) -> None:
    size = vectors.shape[1]
    for band in loop(0, vectors.shape[0]):
        total = Variable(widened(vectors.filled(0)))
        for start in loop(0, size, vectors.lanes):
            run = vector(start, size)
            x = vectors[band, run]
            x = images[band, run] - values[band] * x if images and values else x
            total += widened(weights[run] * x * x)
        (result[band],) = sums([total])


@kernel
def add_scaled(vectors: Tensor, diagonal: Tensor, out: Tensor) -> None:
    """out += diagonal x, for each of the ``vectors``."""
    for band in loop(0, vectors.shape[0]):
        for start in loop(0, vectors.shape[1], vectors.lanes):
            run = vector(start, vectors.shape[1])
            out[band, run] += diagonal[run] * vectors[band, run]


@kernel
def corrections(
    vectors: Tensor,
    images: Tensor,
    values: Tensor,
    bands: Tensor,
    scales: Tensor,
    kinetic: Tensor,
    out: Tensor,
) -> None:
    """The preconditioned residuals of some ``bands``, each for its ``scales`` times k²/2."""
    for row in loop(0, bands.shape[0]):
        band = bands[row]
        for start in loop(0, vectors.shape[1], vectors.lanes):
            run = vector(start, vectors.shape[1])
            residual = images[band, run] - values[band] * vectors[band, run]
            out[row, run] = teter_payne_allan(scales[band] * kinetic[run]) * residual


@kernel
def jacobi_step(vectors: Tensor, images: Tensor, values: Tensor, kinetic: Tensor) -> None:
    """x -= (H x - ε x) / (k²/2 - ε), where a level above the vacuum counts as lying on it."""
    for band in loop(0, vectors.shape[0]):
        for start in loop(0, vectors.shape[1], vectors.lanes):
            run = vector(start, vectors.shape[1])
            residual = images[band, run] - values[band] * vectors[band, run]
            vectors[band, run] -= residual / (kinetic[run] - minimum(values[band], 0))


@kernel
def take_columns(vectors: Tensor, columns: Tensor, out: Tensor) -> None:
    for band in loop(0, out.shape[0]):
        for place in loop(0, out.shape[1]):
            out[band, place] = vectors[band, columns[place]]


@kernel
def put_columns(parts: Tensor, columns: Tensor, out: Tensor) -> None:
    for band in loop(0, parts.shape[0]):
        for place in loop(0, parts.shape[1]):
            out[band, columns[place]] = parts[band, place]


def teter_payne_allan(x: Any) -> Any:
    """1 for small x and 1/2x for large (Phys. Rev. B 40, 12255 (1989))."""
    polynomial, square = ((8 * x + 12) * x + 18) * x + 27, 4 * x * x
    return polynomial / (polynomial + square * square)
