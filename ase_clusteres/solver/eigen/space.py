"""Algebra on vectors [band, function], whose functions are spread over ranks and threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import LinAlgError, eigh, lapack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace

T = TypeVar("T")

_COLUMNS = 6144
"""A slice of this many columns stays in the cache, and its sums stay accurate."""
_LEAST_THREADED_COLUMNS = 2048
"""With fewer, handing out the work costs more than the threads gain."""
_ZERO_NORM = 1e-36
"""A vector whose square is smaller has underflowed in single precision."""
_SINGLE_NOISE, _DOUBLE_NOISE = 2e-4, 1e-10
"""Well above each precision's rounding, since a direction's error is rounding over its weight."""
_BINDING = 0.5
"""In Ha. H - ε is taken to be k²/2 plus this, a typical binding energy, to estimate errors."""


@dataclass(frozen=True, eq=False)
class VectorSpace:
    """Work goes a slice of columns at a time.

    That keeps it in the cache, gives the threads their tasks, and lets the long sums be made in
    double precision while the vectors are in single.
    """

    ranks: Communicator
    threads: Threads
    columns: int
    """The number of functions on this rank."""

    def each(self, work: Callable[[slice], T]) -> list[T]:
        """The result of ``work`` on each slice of columns."""
        threads = self.threads.available if self.columns > _LEAST_THREADED_COLUMNS else 1
        parts = threads * max(round(self.columns / (threads * _COLUMNS)), 1)
        return self.threads.map(work, even_slices(self.columns, parts))

    def total(self, work: Callable[[slice], Array]) -> Array:
        """The sum of ``work`` over all slices and ranks."""
        first, *others = self.each(work)
        total = first.astype(float)
        for part in others:
            total += part
        return self.ranks.sum(total)

    def gram(self, left: Array, right: Array) -> Array:
        """left rightᵀ."""
        return self.total(lambda c: left[:, c] @ right[:, c].T)

    def norms(self, vectors: Array, weights: Array) -> Array:
        """Σ weights x² for each vector."""
        weights = weights.astype(vectors.dtype, copy=False)
        return self.total(lambda c: np.square(vectors[:, c]) @ weights[c])

    def combine(self, coefficients: Array, vectors: Array) -> Array:
        """coefficients · vectors."""
        coefficients = coefficients.astype(vectors.dtype)
        result = np.empty((len(coefficients), self.columns), vectors.dtype)
        self.each(lambda c: np.matmul(coefficients, vectors[:, c], out=result[:, c]))
        return result

    def ritz(
        self, hamiltonian: Array, overlap: Array, count: int, noise: float
    ) -> tuple[Array, Array]:
        """The lowest ``count`` values and vectors [band, direction] of H c = ε S c.

        Directions that S holds only to within ``noise`` are left out, so fewer may come back. One
        rank solves and tells the others, so that their slices stay slices of the same vectors.
        """
        if not np.isfinite(hamiltonian).all():
            raise LinAlgError("the Hamiltonian is not finite")
        solution = None if self.ranks.rank else _ritz(hamiltonian, overlap, count, noise)
        solution = self.ranks.broadcast(solution)
        assert solution is not None
        return solution


def _ritz(hamiltonian: Array, overlap: Array, count: int, noise: float) -> tuple[Array, Array]:
    diagonal = overlap.diagonal()
    scale = np.where(diagonal > _ZERO_NORM, 1 / np.sqrt(np.maximum(diagonal, _ZERO_NORM)), 0)
    overlap = overlap * scale * scale[:, None]
    factor, failed = lapack.dpotrf(overlap, lower=True)
    if not failed:
        basis, failed = lapack.dtrtri(factor, lower=True)
    if failed or np.square(basis).sum(axis=1).max() * noise > 1:
        weights, directions = eigh(overlap, check_finite=False, driver="evd")
        kept = weights > noise
        basis = (directions[:, kept] / np.sqrt(weights[kept])).T
    basis = basis * scale
    values, vectors = np.linalg.eigh(basis @ hamiltonian @ basis.T)
    return values[:count], vectors[:, :count].T @ basis


def rounding_noise(vectors: Array) -> float:
    """The eigenvalue of a normalized overlap matrix below which rounding would spoil a result."""
    return _SINGLE_NOISE if vectors.dtype == np.float32 else _DOUBLE_NOISE


class Operator(Protocol):
    """A real symmetric operator, dominated at high energy by a known diagonal."""

    @property
    def space(self) -> VectorSpace: ...

    @property
    def kinetic(self) -> Array:
        """That diagonal, on this rank's functions."""

    @property
    def workspace(self) -> Workspace:
        """Scratch memory, for the operator and for the eigensolver that is given it."""

    def apply(self, vectors: Array, out: Array, roughly: bool = False) -> None:
        """H times each row of ``vectors``, into ``out``; ``roughly`` allows a small error."""


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Ritz values in ascending order, and their orthonormal vectors."""

    values: Array
    errors: Array
    """An estimate of how far each value lies above an eigenvalue: Σ r² / (k²/2 + 1/2)."""
    vectors: Array


Tolerance = Callable[[Array], Array]
"""The error that each band may keep, given the bands' values."""


def error_weights(kinetic: Array) -> Array:
    """The weights that turn a residual's square into the error of its value."""
    return 1 / (kinetic + _BINDING)
