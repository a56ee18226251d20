"""libxc's functionals, from the copy of that library in PySCF's wheel.

It is called through its C interface, so PySCF itself is never imported.
"""

import ctypes
import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import libxc_names
from ase_clusteres.solver.functionals.model import Derivatives, Functional, Interaction

_MISSING = (
    "libxc's functionals, such as CAM-B3LYP, HSE06, wB97X and TPSS, need the extra: "
    "pip install 'ase-clusteres[libxc]'"
)
_NEEDED = {1: "has no energy", 2: "has no potential", 128: "is not for three dimensions"}
_REFUSED = {
    1024: "has non-local correlation (VV10)",
    512 | 4096: "separates its ranges by a Yukawa potential",
    16384: "is marked as unfinished in libxc",
    32768: "needs the Laplacian of the density",
}
"""These two are by libxc's flags."""
_KINETIC = 3
"""libxc's kind of the kinetic-energy functionals."""
_VACUUM, _META_VACUUM = 1e-9, 1e-6
"""The energy fades out below this density, where σ and τ are the truncation's noise."""
_THINNEST = 1e-14
"""A spin with a lower density is empty."""


@cache
def _library() -> ctypes.CDLL:
    spec = find_spec("pyscf")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    for path in sorted(folder.glob("lib/deps/lib*/libxc.*")) if folder else ():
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
    for part in parts:
        if reason := _objection(part):
            raise ValueError(
                f"{canonical} {reason}, so ClusterES cannot run it whole. Choose another "
                "functional, such as r2SCAN, PBE0 or wB97X, with dispersion='d4' if you need it."
            )
    families = {_family(part) for part in parts}
    meta, interaction = "mgga" in families, _interaction(canonical, parts)
    base = stand_in if meta or interaction else None
    is_gga = bool(base) or "gga" in families
    return Functional(canonical, _Sum(parts), is_gga, meta, interaction, base, is_sharp=is_gga)


def _family(part: str) -> str:
    return part.removeprefix("HYB_").split("_")[0].lower()


def _objection(part: str) -> str | None:
    library = _library()
    info = ctypes.c_void_p(library.xc_func_get_info(_handle(part, 1)))
    flags = library.xc_func_info_get_flags(info)
    reasons = [reason for flag, reason in _NEEDED.items() if not flags & flag]
    reasons += [reason for flag, reason in _REFUSED.items() if flags & flag]
    if library.xc_func_info_get_kind(info) == _KINETIC:
        reasons.append("is a functional for the kinetic energy")
    if re.search(libxc_names.OWN_DISPERSION, part):
        reasons.append("includes a dispersion correction of its own")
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
        """No orbitals give |∇ρ|² > 8ρτ, but a truncated expansion may. ∇ρ is then shortened."""
        positive = tau > _THINNEST
        tau = np.where(positive, tau, _THINNEST).astype(float)
        bound = 8 * density * tau
        steep = sigma[::2] > bound
        factors = np.ones_like(sigma)
        np.divide(bound, sigma[::2], out=factors[::2], where=steep)
        factors[1::2] = np.sqrt(factors[0] * factors[-1])

        energy, by_density, by_sigma, by_tau = self._evaluate(density, factors * sigma, tau)

        by_sigma *= factors
        by_log = by_sigma * sigma
        by_log_bound = steep * (by_log[::2] + by_log[1::2].sum(axis=0) / 2)
        by_sigma[::2] -= by_log_bound / np.where(steep, sigma[::2], 1)
        by_density += by_log_bound / np.maximum(density, _THINNEST)
        return [energy, by_density, by_sigma, positive * (by_tau + by_log_bound / tau)]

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
