"""The array type of the solver.

Docstrings give each array's axes; ``docs/conventions.md`` has their legend.
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
