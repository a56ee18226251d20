"""The charge and the spin in ``atoms.info``, where extended XYZ files and data sets keep them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms

from ase_clusteres.solver.pseudo.text import printable

SPIN_KEYS = ("multiplicity", "spin_multiplicity", "mult", "spin")
"""The first that can be used wins. The last may also mean 2S."""
_KEYS = ("charge", *SPIN_KEYS)
_LARGEST = 1e15
"""No count of electrons is so large, and a larger integer may not fit a float."""

Stated = dict[str, float | str]
"""By key in lower case: a finite number, or else what stands in its place, as text."""


def stated_in(info: Mapping[Any, Any]) -> Stated:
    """What ``info`` says of the charge and the spin, whatever the case of its keys."""
    # A key in lower case comes last, so that it wins over its other spellings.
    keys = sorted(key for key in info if _is_ours(key) and info[key] is not None)
    return {key.lower(): _value(info[key]) for key in keys}


def without_stated(atoms: Atoms) -> Atoms:
    """A copy whose ``info`` says nothing of the charge and the spin."""
    copy = atoms.copy()
    copy.info = {key: value for key, value in atoms.info.items() if not _is_ours(key)}
    return copy


def _is_ours(key: Any) -> bool:
    return isinstance(key, str) and key.lower() in _KEYS


def _value(value: Any) -> float | str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST:
        return float(value)
    return printable(repr(value), 40)
