"""The array type of the solver, and its two precisions.

Docstrings give each array's axes; ``docs/conventions.md`` has their legend.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


def narrowed(table: Array, dtype: DTypeLike) -> Array:
    """A contiguous ``table`` in ``dtype``, without entries so small that products go denormal.

    Many processors take a hundred times longer over a denormal number.
    """
    floor = 1e-14 if np.dtype(dtype) == np.float32 else 1e-100
    return np.ascontiguousarray(table * (abs(table) > floor), dtype)
