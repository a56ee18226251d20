"""Checks of the arguments that the calculator's methods take."""

import math
import os
import re
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ase_clusteres._errors import InputError
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.system import System

_LARGEST_MULTIPOLE = 32
"""Beyond this l, r^l weighs little but the noise at the wall."""
_FARTHEST = 1e100
"""In Å. The squares of coordinates must not overflow."""
_SPACINGS = 1e-6, 1e6
"""In Å. Any spacing outside this range is a mistake."""
_BAND_NAME = re.compile(r"(homo|lumo)([-+]\d{1,9})?")
_SMEARED = 0.05
"""Smearing moves a little charge between the spins. Less than this makes no band partly filled."""
_HARDEST_PHOTON, _LEAST_WIDTH, _MOST_STATES = 5000, 0.001, 200
"""In eV, and a number of excitations. Anything beyond these is a mistake."""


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


def checked_band(found: GroundState, spin: int, band: int | str | None) -> int:
    """The index of a band of one spin, which may be named, as in ``homo-1``."""
    occupations = found.levels(spin).occupations
    count, index = len(occupations), band
    if named := isinstance(band, str) and _BAND_NAME.fullmatch(band.lower().replace(" ", "")):
        # As in ``get_homo_lumo``, a partly filled band is both the HOMO and the LUMO.
        filled = occupations.sum() * found.system.spins / 2
        homo, lumo = math.ceil(filled - _SMEARED) - 1, math.floor(filled + _SMEARED)
        index = (homo if named[1] == "homo" else lumo) + int(named[2] or 0)
        if index < 0:
            raise InputError(f"There is no {band!r}: only {homo + 1} band(s) hold electrons.")
        if index >= count:
            raise InputError(
                f"{band!r} is band {index}, and only {count} were computed. "
                f"Raise nbands to {index + 1}."
            )
    if not isinstance(index, Integral) or not 0 <= index < count:
        raise InputError(
            f"band must be an integer from 0 to {count - 1}, or a name such as 'homo', 'lumo' or "
            f"'homo-1', not {band!r}. For higher bands, raise nbands."
        )
    return int(index)


def check_kpt(kpt: int) -> None:
    if kpt != 0:
        raise InputError(f"kpt must be 0, not {kpt!r}: an isolated system has no other.")


def check_spacing(spacing: float) -> None:
    if not isinstance(spacing, Real) or not _SPACINGS[0] <= spacing < _SPACINGS[1]:
        raise InputError(f"spacing must be a positive length in Å, such as 0.2, not {spacing!r}.")


def check_multipole(lmax: int) -> None:
    if not isinstance(lmax, Integral) or not 0 <= lmax <= _LARGEST_MULTIPOLE:
        raise InputError(f"lmax must be an integer from 0 to {_LARGEST_MULTIPOLE}, not {lmax!r}.")


def check_kernel(xc: str) -> None:
    if functional(xc).is_meta:
        raise InputError(
            f"{xc} is a meta-GGA, for which ClusterES has no response kernel. Use an LDA, a GGA or "
            "a hybrid of one, such as PBE or PBE0. A static polarizability can also be had from "
            "the dipole in a weak field=."
        )


def check_photon(energy: float) -> None:
    if not isinstance(energy, Real) or not 0 <= energy <= _HARDEST_PHOTON:
        raise InputError(
            f"energy must be a photon's, from 0 to {_HARDEST_PHOTON} eV, not {energy!r}."
        )


def check_spectrum(emax: float, width: float) -> None:
    if not isinstance(emax, Real) or not 0 < float(emax) <= _HARDEST_PHOTON:
        raise InputError(f"emax must be above 0 and at most {_HARDEST_PHOTON} eV, not {emax!r}.")
    if not isinstance(width, Real) or not _LEAST_WIDTH <= width <= emax:
        raise InputError(
            f"width must be from {_LEAST_WIDTH} eV to emax, such as 0.1, not {width!r}."
        )


def check_count(count: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= _MOST_STATES:
        raise InputError(
            f"count must be an integer from 1 to {_MOST_STATES}, not {count!r}. For more states, "
            "compute the absorption spectrum."
        )


def has_whole_occupations(found: GroundState) -> bool:
    fractions = found.state.orbitals.fractions
    return bool(abs(fractions - fractions.round()).max() < _SMEARED)


def check_excitable(found: GroundState, triplet: bool) -> None:
    if triplet and found.system.spins == 2:
        raise InputError(
            "triplet=True needs paired spins. With spin, leave it out: the excitations then keep "
            "the moment, whatever their multiplicity."
        )
    if not has_whole_occupations(found):
        raise InputError(
            "Some levels are partly filled, so the ground state is no single state that could be "
            "excited. Give the multiplicity, or lower smearing; or compute the absorption "
            "spectrum, which takes any occupations."
        )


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
