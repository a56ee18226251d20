"""Threads within one process.

The products here are too small for a threaded BLAS. So BLAS is held to one thread, and a pool
works on whole blocks, bands or shells: NumPy releases the interpreter's lock while it computes.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which the controller must find)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

_LIBRARIES = ThreadpoolController()
_PER_THREAD = _LIBRARIES.select(internal_api=["openmp", "mkl"], threading_layer="openmp")
"""The libraries that keep a setting for each thread. The others keep one for the process."""
_LIMITING = threading.Lock()


@contextmanager
def _serial_blas() -> Iterator[None]:
    """Only the first of several threads limits the process: the others would restore its limit."""
    first = _LIMITING.acquire(blocking=False)
    try:
        with (_LIBRARIES if first else _PER_THREAD).limit(limits=1):
            yield
    finally:
        if first:
            _LIMITING.release()


class _ThreadState(threading.local):
    """What each thread has to itself. A worker is ``running``, but has no pool."""

    def __init__(self) -> None:
        self.running = False
        self.pool: ThreadPoolExecutor | None = None


_HERE = _ThreadState()


def _start_worker() -> None:
    _HERE.running = True
    for library in _PER_THREAD.lib_controllers:
        library.set_num_threads(1)


@dataclass(frozen=True)
class Threads:
    """``count`` threads. The pool belongs to the caller of ``running``, so tables that hold this
    object can be reused, and calculations can run side by side.
    """

    count: int = 1

    @contextmanager
    def running(self) -> Iterator[None]:
        """Start the pool and limit BLAS; undo both on the way out."""
        if _HERE.running:
            yield
            return
        with _serial_blas():
            pool = ThreadPoolExecutor(max(self.count - 1, 1), initializer=_start_worker)
            _HERE.running, _HERE.pool = True, pool
            try:
                yield
            finally:
                _HERE.running, _HERE.pool = False, None
                pool.shutdown(cancel_futures=True)

    @property
    def available(self) -> int:
        """How many threads ``map`` would use from here: work inside a worker is not split again."""
        return 1 if _HERE.pool is None else self.count

    def map(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """``function`` of each item, in order. Whichever thread is free takes the next item.

        The caller is one of those threads, since waking another takes as long as a small task.
        """
        items, pool = list(items), _HERE.pool
        if pool is None or self.count == 1 or len(items) < 2:
            return [function(item) for item in items]
        waiting, results = enumerate(items), dict[int, U]()

        def work() -> None:
            try:
                for index, item in waiting:
                    results[index] = function(item)
            finally:
                # After an error, the other threads find nothing left.
                deque(waiting, maxlen=0)

        helpers = [pool.submit(work) for _ in range(min(self.count, len(items)) - 1)]
        try:
            _HERE.pool = None
            work()
        finally:
            _HERE.pool = pool
            wait(helpers := [helper for helper in helpers if not helper.cancel()])
        for helper in helpers:
            helper.result()
        return [results[index] for index in range(len(items))]

    def deal(self, function: Callable[[Sequence[T]], U], items: Sequence[T]) -> list[U]:
        """``function`` of each thread's hand, for many items that are each too small a task."""
        count = max(min(self.available, len(items)), 1)
        return self.map(function, [items[i::count] for i in range(count)])
