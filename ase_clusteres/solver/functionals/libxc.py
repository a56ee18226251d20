"""libxc's functionals, from the copy of that library that comes with PySCF.

It is called through its C interface, so PySCF itself is never imported.
"""

import ctypes
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import libxc_names
from ase_clusteres.solver.functionals.model import (
    Derivatives,
    Functional,
    Interaction,
    NonLocalCorrelation,
)
from ase_clusteres.solver.functionals.table import Table

_MISSING = (
    "libxc's functionals, such as CAM-B3LYP, HSE06, wB97X and TPSS, need the extra: "
    "pip install 'ase-clusteres[libxc]'"
)
_NEEDED = {1: "has no energy", 2: "has no potential", 128: "is not for three dimensions"}
_REFUSED = {
    512 | 4096: "separates its ranges by a Yukawa potential",
    16384: "is marked as unfinished in libxc",
    32768: "needs the Laplacian of the density",
}
"""These two are by libxc's flags."""
_NON_LOCAL = 1024
"""The flag of a functional that includes VV10."""
_EXCHANGE, _CORRELATION, _KINETIC = 0, 1, 3
"""libxc's kinds of functionals."""
_LACKS = {frozenset([_EXCHANGE]): "correlation", frozenset([_CORRELATION]): "exchange"}
_BUILT_IN_HYBRIDS = ("HYB_GGA_XC_PBEH",), ("HYB_GGA_XC_B3LYP",)
"""They leave their cores in PBE under any name, and so keep the energies of release 2."""
_IN_WHEEL = "lib/deps/lib*/libxc.*", "lib/libxc.dll", "lib/deps/bin/libxc.dll"
_IN_CONDA = "lib/libxc.so*", "lib/libxc*.dylib", "Library/bin/xc.dll"
"""Where the library lies: under PySCF's folder, or else under the environment's."""
_VACUUM, _META_VACUUM = 1e-9, 1e-6
"""The energy fades out below this density, where σ and τ are the truncation's noise."""
_LEAST_TAU = 3e-7
"""Noise can take τ through zero, where its potential would have a spike that upsets the SCF."""
_POINTS_AT_ONCE = 24576
"""The temporary arrays of so many stay in the cache."""
_THINNEST = 1e-14
"""A spin with a lower density is empty."""


def _candidates() -> Iterator[Path]:
    spec = find_spec("pyscf")
    if spec and spec.origin:
        places = {Path(spec.origin).parent: _IN_WHEEL, Path(sys.prefix): _IN_CONDA}
        for folder, patterns in places.items():
            for pattern in patterns:
                yield from sorted(folder.glob(pattern))


@cache
def _library() -> ctypes.CDLL:
    for path in _candidates():
        library = ctypes.CDLL(str(path))
        library.xc_func_alloc.restype = library.xc_func_get_info.restype = ctypes.c_void_p
        library.xc_functional_get_name.restype = ctypes.c_char_p
        return library
    raise LookupError(_MISSING)


@cache
def _numbers() -> dict[str, int]:
    """libxc's number of each of its full names, such as GGA_X_PBE."""
    library = _library()
    numbers = (ctypes.c_int * library.xc_number_of_functionals())()
    library.xc_available_functional_numbers(numbers)
    return {library.xc_functional_get_name(number).decode().upper(): number for number in numbers}


@cache
def _handle(name: str, spins: int) -> ctypes.c_void_p:
    handle = ctypes.c_void_p(_library().xc_func_alloc())
    if _library().xc_func_init(handle, _numbers()[name], spins):
        raise ValueError(f"libxc could not set up {name}.")
    return handle


def functional(name: str, stand_in: Functional) -> Functional:
    """Raises LookupError if there is none of that name, and ValueError if it cannot be used."""
    libxc_names.refuse_incomplete(name)
    canonical, parts = libxc_names.resolve(name, _numbers())
    if any(re.search(libxc_names.OWN_DISPERSION, part) for part in parts):
        raise _incomplete(canonical, "includes a dispersion correction of its own")
    return from_parts(canonical, parts, stand_in)


def from_parts(name: str, parts: tuple[str, ...], stand_in: Functional) -> Functional:
    """The sum of these functionals, which are given by libxc's full names."""
    for part in parts:
        if part not in _numbers():
            raise ValueError(f"{name} needs a newer libxc: pip install --upgrade pyscf")
        if reason := _objection(part):
            raise _incomplete(name, reason)
    families = {_family(part) for part in parts}
    meta, interaction = "mgga" in families, _interaction(name, parts)
    base = stand_in if meta or interaction else None
    is_gga = bool(base) or "gga" in families
    kinds = frozenset(_library().xc_func_info_get_kind(_info(part)) for part in parts)
    return Functional(
        name,
        _Sum(parts),
        is_gga,
        meta,
        interaction,
        base,
        is_sharp=is_gga,
        non_local=next(filter(None, map(_non_local, parts)), None),
        lacks=_LACKS.get(kinds),
        damping=libxc_names.short_name(parts) if kinds not in _LACKS else None,
        has_own_cores=bool(base) and parts not in _BUILT_IN_HYBRIDS,
    )


def _incomplete(name: str, reason: str) -> ValueError:
    return ValueError(
        f"{name} {reason}, so ClusterES cannot run it whole. Choose another functional, such as "
        "r2SCAN-D4, PBE0-D4 or wB97M-V."
    )


def _info(part: str) -> ctypes.c_void_p:
    return ctypes.c_void_p(_library().xc_func_get_info(_handle(part, 1)))


def _non_local(part: str) -> NonLocalCorrelation | None:
    if not _library().xc_func_info_get_flags(_info(part)) & _NON_LOCAL:
        return None
    b, c = ctypes.c_double(), ctypes.c_double()
    _library().xc_nlc_coef(_handle(part, 1), ctypes.byref(b), ctypes.byref(c))
    return NonLocalCorrelation(b.value, c.value, revised=part.endswith("RVV10"))


def _family(part: str) -> str:
    return part.removeprefix("HYB_").split("_")[0].lower()


def _objection(part: str) -> str | None:
    library, info = _library(), _info(part)
    flags = library.xc_func_info_get_flags(info)
    reasons = [reason for flag, reason in _NEEDED.items() if not flags & flag]
    reasons += [reason for flag, reason in _REFUSED.items() if flags & flag]
    if library.xc_func_info_get_kind(info) == _KINETIC:
        reasons.append("is a functional for the kinetic energy")
    return next(iter(reasons), None)


def _interaction(name: str, parts: tuple[str, ...]) -> Interaction | None:
    hybrids = [part for part in parts if part.startswith("HYB_")]
    if not hybrids:
        return None
    omega, far, more = numbers = [ctypes.c_double() for _ in range(3)]
    _library().xc_hyb_cam_coef(_handle(hybrids[0], 1), *map(ctypes.byref, numbers))
    near = far.value + more.value
    if len(hybrids) > 1 or min(near, far.value) < 0:
        raise ValueError(f"{name} has exact exchange twice, or a negative share of it.")
    return Interaction(near, -more.value, omega.value)


@dataclass(frozen=True)
class _Sum:
    """The formula of several of libxc's parts. The derivatives follow each guard exactly."""

    parts: tuple[str, ...]

    def __call__(self, density: Array, sigma: Array | None, tau: Array | None) -> Derivatives:
        given = density, sigma, tau
        result: Any = [None if x is None else np.empty_like(x) for x in (density[0], *given)]
        for start in range(0, density.shape[1], _POINTS_AT_ONCE):
            some = np.s_[..., start : start + _POINTS_AT_ONCE]
            found = self._guarded(density[some], *(x if x is None else x[some] for x in given[1:]))
            for whole, values in zip(result, found, strict=True):
                if whole is not None:
                    whole[some] = values
        return Derivatives(*result)

    def tabulated(self) -> Table | None:
        return _table(self)

    def _guarded(self, density: Array, sigma: Array | None, tau: Array | None) -> Derivatives:
        present = density > _THINNEST
        density = np.where(present, density, 0.0).astype(float)
        sigma = np.zeros((2 * len(density) - 1, density.shape[1])) + (0 if sigma is None else sigma)
        if tau is None:
            energy, by_density, by_sigma, by_tau = self._evaluate(density, sigma, 0 * density)
        else:
            energy, by_density, by_sigma, by_tau = self._within_bounds(density, sigma, tau)
        total, vacuum = density.sum(axis=0), _VACUUM if tau is None else _META_VACUUM
        inverse = 1 / (total * total + vacuum**2)
        kept = total * total * inverse
        by_density = present * kept * (by_density + 2 * energy * vacuum**2 * inverse)
        return Derivatives(kept * total * energy, by_density, kept * by_sigma, kept * by_tau)

    def _within_bounds(self, density: Array, sigma: Array, tau: Array) -> list[Array]:
        """No orbitals give |∇ρ|² > 8ρτ, but a truncated expansion may.

        With f the factor that brings σ back to that bound, the energy there is 2 e(f σ) - e(f² σ).
        This has no kink at the bound, on which the whole of a lone orbital's density lies.
        """
        given, tau = tau, np.hypot(tau, _LEAST_TAU, dtype=float)
        bound = 8 * density * tau
        steep = sigma[::2] > bound
        factors = np.ones_like(sigma)
        np.divide(bound, sigma[::2], out=factors[::2], where=steep)
        factors[1::2] = np.sqrt(factors[0] * factors[-1])

        def shortened(points: Array | slice, power: int) -> list[Array]:
            """Those of ``_evaluate``, and the derivative by log f."""
            own = factors[:, points] ** power
            found = self._evaluate(density[:, points], own * sigma[:, points], tau[:, points])
            found[2] *= own
            return [*found, power * found[2] * sigma[:, points]]

        beyond = steep.any(axis=0)
        energy, by_density, by_sigma, by_tau, by_log = found = shortened(slice(None), 1)
        for whole, mirrored in zip(found, shortened(beyond, 2), strict=True):
            whole[..., beyond] = 2 * whole[..., beyond] - mirrored
        by_log_bound = steep * (by_log[::2] + by_log[1::2].sum(axis=0) / 2)
        by_sigma[::2] -= by_log_bound / np.where(steep, sigma[::2], 1)
        by_density += by_log_bound / np.maximum(density, _THINNEST)
        return [energy, by_density, by_sigma, given / tau * (by_tau + by_log_bound / tau)]

    def _evaluate(self, *variables: Array) -> list[Array]:
        """The energy per electron, and the derivatives of that per volume by ρ, σ and τ."""
        rho, sigma, tau = (np.ascontiguousarray(variable.T) for variable in variables)
        totals = [np.zeros(len(rho)), *map(np.zeros_like, (rho, sigma, tau))]
        for part in self.parts:
            energy, by_rho, by_sigma, by_tau = found = [np.zeros_like(total) for total in totals]
            laplacian, unused = np.zeros_like(rho), np.zeros_like(rho)
            arrays = {
                "lda": (rho, energy, by_rho),
                "gga": (rho, sigma, energy, by_rho, by_sigma),
                "mgga": (rho, sigma, laplacian, tau, energy, by_rho, by_sigma, unused, by_tau),
            }[_family(part)]
            getattr(_library(), f"xc_{_family(part)}_exc_vxc")(
                _handle(part, rho.shape[1]),
                ctypes.c_size_t(len(rho)),
                *(ctypes.c_void_p(array.ctypes.data) for array in arrays),
            )
            for total, values in zip(totals, found, strict=True):
                total += values
        return [total.T for total in totals]


_table = lru_cache(maxsize=8)(Table.of)
