"""Threads within one process.

The products here are too small for a threaded BLAS. So BLAS is held to one thread, and a pool
works on whole blocks, bands or shells: NumPy releases the interpreter's lock while it computes.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which the controller must find)
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from ase_clusteres.solver.arrays import Array

T = TypeVar("T")
U = TypeVar("U")

_LIBRARIES = ThreadpoolController()


class Threads:
    """A pool of ``count`` threads, each with scratch memory, that exists inside ``running``."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._local = threading.local()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Start the pool and limit BLAS; undo both, and free the scratch memory, on the way out."""
        if self._pool is not None:
            yield
            return
        self._pool = ThreadPoolExecutor(self.count, initializer=self._mark_as_worker)
        try:
            with _LIBRARIES.limit(limits=1):
                yield
        finally:
            pool, self._pool = self._pool, None
            pool.shutdown(cancel_futures=True)
            self._local = threading.local()

    def _mark_as_worker(self) -> None:
        self._local.is_worker = True

    @property
    def available(self) -> int:
        """How many threads ``map`` would use from here: work inside a worker is not split again."""
        return 1 if self._pool is None or hasattr(self._local, "is_worker") else self.count

    def map(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """``function`` of each item, in order."""
        items = list(items)
        if self._pool is None or self.available == 1 or len(items) == 1:
            return [function(item) for item in items]
        return list(self._pool.map(function, items))

    def scratch(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """This thread's buffer of that name. It holds zeros or what its last user left there.

        Fresh arrays of this size would cost a page fault for every 4 kB on every call.
        """
        buffers, key, size = vars(self._local), f"{name} {np.dtype(dtype).char}", math.prod(shape)
        if key not in buffers or buffers[key].size < size:
            buffers[key] = np.zeros(size, dtype)
        return buffers[key][:size].reshape(shape)
