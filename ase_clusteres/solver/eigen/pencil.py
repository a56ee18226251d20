"""The Rayleigh-Ritz problem of a subspace, H c = ε S c, whole on every rank."""

from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import LinAlgError, eigh, lapack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen import dense
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.threads import Threads

_ZERO_NORM = 1e-36
"""A vector whose square is smaller has underflowed in single precision."""
_SINGLE_FROM, _LEAST_SINGLE = 1e-6, 200
"""A larger noise is that of single precision, in which a problem of a larger order takes 0.6 of
the time."""
_LEAST_THREADED = 128
"""The product of smaller matrices is over before another thread has woken."""


class Pencil:
    """H and S of the first ``rows`` of some vectors. It is extended, solved and rotated in turn."""

    def __init__(self, space: VectorSpace, noise: float) -> None:
        """Directions that S holds only to within ``noise`` are left out."""
        self._space, self._noise, self.rows = space, noise, 0
        self._matrices, self._best = np.empty((2, 0, 0)), np.empty((0, 0))
        self.shares = np.empty((0, 0))
        """If it began ``solved``: the coefficients of those first vectors in each row."""

    @classmethod
    def solved(cls, space: VectorSpace, noise: float, values: Array) -> Self:
        """That of orthonormal Ritz vectors with these ``values``."""
        pencil, unit = cls(space, noise), np.eye(values.size)
        pencil._matrices = np.array([unit * values, unit])
        pencil.shares, pencil.rows = unit, values.size
        return pencil

    def extend(self, vectors: Array, images: Array, count: int) -> None:
        """By the next ``count`` rows, whose ``images`` under H are known."""
        old, new, stop = slice(self.rows), slice(self.rows, self.rows + count), self.rows + count

        def work(c: slice) -> Array:
            fresh = vectors[new, c]
            others = images[:stop, c], vectors[:stop, c]
            return np.array([dense.products(fresh, each, old.stop) for each in others])

        matrices = np.empty((2, stop, stop))
        matrices[:, old, old] = self._matrices
        matrices[:, new] = self._space.total(work)
        matrices[:, old, new] = matrices[:, new, old].mT
        self._matrices, self.rows = (matrices + matrices.mT) / 2, stop
        self.shares = np.concatenate([self.shares, np.zeros((count, self.shares.shape[1]))])

    def solve(self, count: int) -> Array:
        """The lowest ``count`` values, or fewer if the directions do not suffice.

        One rank solves and tells the others, so that their slices stay slices of the same vectors.
        """
        if not np.isfinite(self._matrices[0]).all():
            raise LinAlgError("the Hamiltonian is not finite")
        ranks, (hamiltonian, overlap) = self._space.ranks, self._matrices
        problem = hamiltonian, overlap, count, self._noise, self._space.threads
        solution = ranks.broadcast(None if ranks.rank else ritz(*problem))
        assert solution is not None
        values, self._best = solution
        return values

    def rotate(self, arrays: tuple[Array, ...], kept: int, moving: Array | None = None) -> None:
        """The first rows of the ``arrays`` become the solutions.

        After them come the ``moving`` solutions' parts past the row ``kept``. With None, this is
        the last use of the pencil.
        """
        best, bands, rows = self._best, len(self._best), self.rows
        coefficients = best.astype(arrays[0].dtype)

        def whole(c: slice) -> None:
            for array in arrays:
                dense.combine(coefficients, array[:rows, c], array[:bands, c])

        def with_directions(order: Array, c: slice) -> None:
            """Each solution's part past ``kept`` is formed once, in this ``order``."""
            for array in arrays:
                parts, first = array[bands : 2 * bands, c], array[:bands, c]
                dense.combine(coefficients[order, kept:], array[kept:rows, c], parts)
                dense.combine(
                    coefficients[:, :kept], array[:kept, c], first, parts, order.argsort()
                )

        if moving is None or not moving.size:
            self._space.each(whole)
        else:
            self._space.each(partial(with_directions, _first(moving, bands)))
        directions = best[:0] if moving is None else best[moving]
        directions[:, :kept] = 0
        change = np.concatenate([best, directions])
        self.shares = change @ self.shares
        if moving is not None:
            self._matrices = _transformed(self._matrices, change, self._space.threads)
            self.rows = len(change)


def _first(chosen: Array, count: int) -> Array:
    """``range(count)``, with the ``chosen`` numbers first."""
    others = np.ones(count, bool)
    others[chosen] = False
    return np.concatenate([chosen, others.nonzero()[0]])


def unit_scale(diagonal: Array) -> Array:
    """The factors that normalize vectors with these squares."""
    return np.where(diagonal > _ZERO_NORM, 1 / np.sqrt(np.maximum(diagonal, _ZERO_NORM)), 0)


def ritz(
    hamiltonian: Array, overlap: Array, count: int, noise: float, threads: Threads
) -> tuple[Array, Array]:
    """The lowest values, and their vectors as [band, direction]."""
    scale = unit_scale(overlap.diagonal())
    overlap = overlap * scale * scale[:, None]
    factor, failed = lapack.dpotrf(overlap, lower=True)
    if not failed:
        basis, failed = lapack.dtrtri(factor, lower=True)
    if failed or np.square(basis).sum(axis=1).max() * noise > 1:
        weights, directions = eigh(overlap, check_finite=False, driver="evd")
        kept = weights > noise
        basis = (directions[:, kept] / np.sqrt(weights[kept])).T
    basis = basis * scale
    reduced = _transformed(hamiltonian, basis, threads)
    single = noise > _SINGLE_FROM and len(reduced) > max(_LEAST_SINGLE, count)
    values, vectors = _in_single(reduced, count) if single else np.linalg.eigh(reduced)
    return values[:count], vectors[:, :count].T @ basis


def _transformed(matrices: Array, rows: Array, threads: Threads) -> Array:
    """rows · matrix · rowsᵀ, for each of the ``matrices``."""
    if len(rows) < _LEAST_THREADED or threads.available == 1:
        return rows @ matrices @ rows.T
    parts = even_slices(len(rows), threads.available)
    return np.concatenate(threads.map(lambda some: rows[some] @ matrices @ rows.T, parts), axis=-2)


def _in_single(matrix: Array, count: int) -> tuple[Array, Array]:
    """The lowest eigenpairs, as good as vectors in single precision are, but orthonormal."""
    _, every = eigh(matrix.astype(np.float32), check_finite=False, driver="evd")
    vectors = every[:, :count].astype(float)
    vectors = vectors @ (1.5 * np.eye(count) - 0.5 * vectors.T @ vectors)
    values = np.einsum("ib,ib->b", vectors, matrix @ vectors)
    order = np.argsort(values)
    return values[order], vectors[:, order]
