"""Checks of the arguments that the calculator's methods take."""

import os
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ase_clusteres._errors import InputError
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.system import System

_LARGEST_MULTIPOLE = 32
"""Beyond this l, r^l weighs little but the noise at the wall."""
_FARTHEST = 1e100
"""In Å. The squares of coordinates must not overflow."""
_SPACINGS = 1e-6, 1e6
"""In Å. Any spacing outside this range is a mistake."""


def checked_path(name: str, value: Any) -> Path:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path or "\0" in path:
        raise InputError(f"{name} must be the path of a .ces file, not {value!r}.")
    return Path(path)


def checked_spin(system: System, spin: int) -> int:
    if not isinstance(spin, Integral) or not 0 <= spin < system.spins:
        allowed = "0, as the spins are paired" if system.spins == 1 else "0 or 1"
        raise InputError(f"spin must be {allowed}, not {spin!r}.")
    return int(spin)


def checked_band(band: int | None, count: int) -> int:
    if not isinstance(band, Integral) or not 0 <= band < count:
        raise InputError(
            f"band must be an integer from 0 to {count - 1}, not {band!r}. "
            "For higher bands, raise nbands."
        )
    return int(band)


def check_kpt(kpt: int) -> None:
    if kpt != 0:
        raise InputError(f"kpt must be 0, not {kpt!r}: an isolated system has no other.")


def check_spacing(spacing: float) -> None:
    if not isinstance(spacing, Real) or not _SPACINGS[0] <= spacing < _SPACINGS[1]:
        raise InputError(f"spacing must be a positive length in Å, such as 0.2, not {spacing!r}.")


def check_multipole(lmax: int) -> None:
    if not isinstance(lmax, Integral) or not 0 <= lmax <= _LARGEST_MULTIPOLE:
        raise InputError(f"lmax must be an integer from 0 to {_LARGEST_MULTIPOLE}, not {lmax!r}.")


def checked_points(points: ArrayLike) -> Array:
    try:
        array = np.asarray(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("points must be an array of real numbers, of shape (n, 3).") from None
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"points must have the shape (n, 3), not {array.shape}.")
    if not (abs(array) < _FARTHEST).all():
        raise InputError("Every coordinate of points must be a finite number of Å, not NaN.")
    return array
