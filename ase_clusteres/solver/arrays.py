"""The array type of the solver, and its two precisions.

Docstrings give each array's axes; ``docs/conventions.md`` has their legend.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

TINY = 1e-300
"""A floor that keeps a quotient or a logarithm finite, and changes no number that matters."""
ROUNDING = 1e-9
"""Numbers of order one that differ by less than this are equal but for rounding."""
_SINGLE_FLOOR, _DOUBLE_FLOOR = 1e-14, 1e-100
"""The product of two entries of this size is still far from denormal."""


def by_rows(array: Array, dtype: DTypeLike) -> Array:
    """In ``dtype``, with its last axis contiguous, for a kernel. It may be the same array."""
    ready = array.dtype == dtype and array.strides[-1] == array.itemsize
    return array if ready else np.array(array, dtype, order="C")


def floor(dtype: DTypeLike) -> float:
    """The least entry that a table keeps."""
    return _SINGLE_FLOOR if np.dtype(dtype) == np.float32 else _DOUBLE_FLOOR


def narrowed(table: Array, dtype: DTypeLike) -> Array:
    """A contiguous ``table`` in ``dtype``, without entries so small that products go denormal.

    Many processors take a hundred times longer over a denormal number.
    """
    return np.ascontiguousarray(table * (abs(table) > floor(dtype)), dtype)
