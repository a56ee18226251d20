"""Scratch memory for the loops over orbitals.

Fresh arrays of this size would cost a page fault for every 4 kB on every call, so they are reused.
"""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array

_CACHE_LINE = 64
"""In bytes. A vector that straddles two lines takes twice as long to read."""


def aligned(size: int, dtype: DTypeLike, allocate: Callable[..., Array] = np.empty) -> Array:
    """A flat array that starts on a line of the cache."""
    room = allocate(size * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return room[start : start - _CACHE_LINE].view(dtype)


class Workspace:
    """Named buffers, a set for each thread. Whoever makes one owns it, and passes it down.

    No table and no result keeps a workspace, so its memory is freed when its owner returns. A
    buffer is valid until the same thread asks for that name again.
    """

    def __init__(self) -> None:
        self._buffers: dict[tuple[int, str, str], Array] = {}

    def empty(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """A buffer that may hold anything."""
        return self._buffer(name, shape, dtype, np.empty)

    def finite(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """A buffer of zeros or of what its last user left, for padding that meets only zeros."""
        return self._buffer(name, shape, dtype, np.zeros)

    def _buffer(
        self, name: str, shape: tuple[int, ...], dtype: DTypeLike, allocate: Callable[..., Array]
    ) -> Array:
        key, size = (threading.get_ident(), name, np.dtype(dtype).char), math.prod(shape)
        if key not in self._buffers or self._buffers[key].size < size:
            self._buffers[key] = aligned(size, dtype, allocate)
        return self._buffers[key][:size].reshape(shape)
