"""Algebra on vectors [band, function], whose functions are spread over ranks and threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen import dense
from ase_clusteres.solver.eigen.residuals import weighted_squares
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.scalapack import Blacs
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace

T = TypeVar("T")

_COLUMNS = 6144
"""A slice of this many columns stays in the cache, and its sums stay accurate."""
_LEAST_THREADED_COLUMNS = 2048
"""With fewer, handing out the work costs more than the threads gain."""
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
    blacs: Blacs | None = None
    least_distributed: float = 0

    def each(self, work: Callable[[slice], T]) -> list[T]:
        """The result of ``work`` on each slice of columns."""
        if self.columns <= _LEAST_THREADED_COLUMNS:
            return [work(slice(0, self.columns))]
        threads = self.threads.available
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
        diagonal = 0 if left is right else None
        return self.total(lambda c: dense.products(left[:, c], right[:, c], diagonal))

    def norms(self, vectors: Array, weights: Array) -> Array:
        """Σ weights x² for each vector."""
        return self.total(lambda c: weighted_squares(vectors[:, c], weights[c]))

    def combine(self, coefficients: Array, vectors: Array, out: Array | None = None) -> Array:
        """coefficients · vectors."""
        coefficients = coefficients.astype(vectors.dtype)
        result = np.empty((len(coefficients), self.columns), vectors.dtype) if out is None else out
        self.each(lambda c: dense.combine(coefficients, vectors[:, c], result[:, c]))
        return result

    def add(self, coefficients: Array, vectors: Array, out: Array) -> None:
        """Add coefficients · vectors to ``out``."""
        coefficients = coefficients.astype(out.dtype)
        self.each(lambda c: dense.combine(coefficients, vectors[:, c], out[:, c], out[:, c]))

    def blacs_for(self, bands: int) -> Blacs | None:
        """The grid for the matrices of so many bands, if they are to be distributed."""
        return self.blacs if bands >= self.least_distributed else None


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

    @property
    def rough(self) -> "Rough | None":
        """A cheaper one for small corrections, if there is any."""

    def apply(self, vectors: Array, out: Array) -> None:
        """H times each row of ``vectors``, into ``out``."""


@dataclass(frozen=True, eq=False)
class Rough:
    """An ``operator`` that is nearly another one, on some ``columns`` of its vectors or on all."""

    operator: Operator
    columns: Array | None = None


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
