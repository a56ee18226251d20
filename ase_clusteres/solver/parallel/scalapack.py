"""Block-cyclic matrices in double precision, on the system's ScaLAPACK.

Every method is collective. Rank i sits in row i // columns and column i % columns of a grid that
is as square as the number of ranks allows.
"""

import ctypes
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.communicator import MPICommunicator

BLOCK = 32
"""The side of a block: enough for fast products, and small enough to balance the ranks."""


@dataclass(frozen=True)
class Library:
    """A ScaLAPACK with 32-bit integers, which was built for the MPI in use."""

    name: str
    handle: ctypes.CDLL = field(compare=False, repr=False)
    is_tuned: bool
    """Whether its BLAS is known to be a fast one."""

    def call(self, routine: str, *arguments: Any) -> None:
        """As Fortran does: all by reference, with the strings' lengths at the end."""
        kinds = {int: np.int32, float: np.float64, str: np.bytes_}
        arrays = [np.array(a, kinds[type(a)]) if type(a) in kinds else a for a in arguments]
        lengths = [ctypes.c_size_t(len(a)) for a in arguments if isinstance(a, str)]
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
        # Its BLAS may be another than NumPy's, and would start a thread on every core.
        with self._blas.limit(limits=1):
            getattr(self.handle, f"{routine}_")(*pointers, *lengths)

    @cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController()


class Blacs:
    """The ranks of one communicator as a grid. It lasts as long as that communicator."""

    def __init__(self, library: Library, ranks: MPICommunicator) -> None:
        self.library, self.ranks = library, ranks
        rows = max(n for n in range(1, math.isqrt(ranks.size) + 1) if ranks.size % n == 0)
        self.shape = rows, ranks.size // rows
        self._place = divmod(ranks.rank, self.shape[1])
        self.context = np.array(ranks.comm.py2f(), np.int32)
        library.call("blacs_gridinit", self.context, "R", *self.shape)

    @classmethod
    def of(cls, library: Library, ranks: MPICommunicator) -> "Blacs":
        """MPI has room for few communicators, and each grid takes several."""
        if library not in ranks.dependants:
            ranks.dependants[library] = cls(library, ranks)
        grid: Blacs = ranks.dependants[library]
        return grid

    def free(self) -> None:
        self.library.call("blacs_gridexit", self.context)

    def own(self, size: int, axis: int) -> Array:
        """This rank's rows (``axis`` 0) or columns of so many."""
        return np.flatnonzero(np.arange(size) // BLOCK % self.shape[axis] == self._place[axis])


class Matrix:
    """Zeros at first. ``local`` holds this rank's ``rows`` and ``columns``."""

    def __init__(self, grid: Blacs, height: int, width: int) -> None:
        self.grid, self.shape = grid, (int(height), int(width))
        self.rows, self.columns = grid.own(height, 0), grid.own(width, 1)
        self._storage = np.zeros((max(self.rows.size, 1), max(self.columns.size, 1)), order="F")
        self.local = self._storage[: self.rows.size, : self.columns.size]

    @property
    def _whole(self) -> tuple[Any, ...]:
        """The arguments that stand for it."""
        entries = 1, self.grid.context, *self.shape, BLOCK, BLOCK, 0, 0, len(self._storage)
        return self._storage, 1, 1, np.array(entries, np.int32)

    def resized(self, height: int, width: int) -> Self:
        """A copy, cut or padded with zeros."""
        result = type(self)(self.grid, height, width)
        common = tuple(
            slice(min(sizes)) for sizes in zip(self.local.shape, result.local.shape, strict=True)
        )
        result.local[common] = self.local[common]
        return result

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> Self:
        """A copy with each row and each column times its factor."""
        result = self.resized(*self.shape)
        if rows is not None:
            result.local *= rows[self.rows, None]
        if columns is not None:
            result.local *= columns[self.columns]
        return result

    def add(self, start: int, panel: Array, transposed: bool = False) -> None:
        """Add a ``panel`` that every rank has: whole rows from ``start`` on, or else columns."""
        local, along, across = self._oriented(transposed)
        own = slice(*np.searchsorted(along, [start, start + len(panel)]))
        local[own] += panel[np.ix_(along[own] - start, across)]

    def panel(self, some: slice, dtype: Any = float, transposed: bool = False) -> Array:
        """``some`` rows, or else columns as rows, on every rank."""
        local, along, across = self._oriented(transposed)
        own = slice(*np.searchsorted(along, [some.start, some.stop]))
        panel = np.zeros((some.stop - some.start, self.shape[not transposed]), dtype)
        panel[np.ix_(along[own] - some.start, across)] = local[own]
        return self.grid.ranks.sum(panel)

    def diagonal(self) -> Array:
        return self._by_row(np.sum(self.local, axis=1, where=self.rows[:, None] == self.columns))

    def add_diagonal(self, values: Array) -> None:
        common, rows, columns = np.intersect1d(self.rows, self.columns, return_indices=True)
        self.local[rows, columns] += values[common]

    def row_squares(self) -> Array:
        return self._by_row(np.square(self.local).sum(axis=1))

    def times(self, other: Self, transposed: str = "NN") -> Self:
        """The product, in which a T marks the factor that is transposed."""
        height, inner = self.shape[:: -1 if transposed[0] == "T" else 1]
        result = type(self)(self.grid, height, other.shape[transposed[1] == "N"])
        if inner and all(result.shape):
            factors = 1.0, *self._whole, *other._whole, 0.0, *result._whole
            self.grid.library.call("pdgemm", *transposed, *result.shape, inner, *factors)
        return result

    def inverse_factor(self) -> Self | None:
        """L⁻¹, where L Lᵀ is this matrix; or None if it is not positive."""
        result, size = self.resized(*self.shape), self.shape[0]
        if result._fails("pdpotrf", "L", size) or result._fails("pdtrtri", "L", "N", size):
            return None
        result.local *= result.rows[:, None] >= result.columns
        return result

    def eigh(self) -> tuple[Array, Self]:
        """The ascending values and the vectors, as columns, of its lower triangle."""
        size, matrix = self.shape[0], self.resized(*self.shape)
        values, vectors = np.empty(size), type(self)(self.grid, size, size)
        integers = np.empty(7 * size + 8 * self.grid.shape[1] + 2, np.int32)

        def fails(work: Array, length: int) -> bool:
            rest = values, *vectors._whole, work, length, integers, integers.size
            return matrix._fails("pdsyevd", "V", "L", size, then=rest)

        fails(asked := np.zeros(1), -1)
        # What it asks for leaves out the room to apply its reflectors.
        length = int(asked[0]) + 2 * BLOCK * (size + 2 * BLOCK)
        if fails(np.empty(length), length):
            raise np.linalg.LinAlgError("ScaLAPACK's eigenvalues did not converge")
        return self.grid.ranks.broadcast(values), vectors

    def _fails(self, routine: str, *first: Any, then: tuple[Any, ...] = ()) -> bool:
        info = np.zeros(1, np.int32)
        self.grid.library.call(routine, *first, *self._whole, *then, info)
        return bool(self.grid.ranks.sum(abs(info)).item())

    def _oriented(self, transposed: bool) -> tuple[Array, Array, Array]:
        if transposed:
            return self.local.T, self.columns, self.rows
        return self.local, self.rows, self.columns

    def _by_row(self, own: Array) -> Array:
        values = np.zeros(self.shape[0])
        values[self.rows] = own
        return self.grid.ranks.sum(values)
