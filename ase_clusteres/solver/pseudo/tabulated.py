"""Radial functions and local potentials given by their values on a uniform mesh."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # Its submodules load on first use, which spares runs that read no file.

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.samples import between_samples
from ase_clusteres.solver.pseudo.gth import GaussianIon
from ase_clusteres.solver.pseudo.model import MAX_L, require, require_moderate

MAX_POINTS = 10_001
"""The longest table."""

_PADDING = 16  # The spacing of the samples in k is 2π / (_PADDING × the table's range).
_DIRECT = 11  # Wave numbers at which j_l's expansion in sines and cosines would cancel badly.
_CHARGE_TOLERANCE = 0.05  # Sound tables end far closer to -Z/r; a wrong valence is off by one.
_ERF_RANGE = 6  # In bohr. Past it, erf(r) is 1 to rounding.
_FINEST_STEP, _COARSEST_STEP = 1e-3, 1  # In bohr. A step outside these is damage.


@dataclass(frozen=True, eq=False)
class Table:
    """g(r) from its values at r = 0, step, 2 step, ...; zero beyond the last."""

    l: int
    step: float
    values: Array

    def __post_init__(self) -> None:
        require(0 <= self.l <= MAX_L, f"Projectors go up to l = {MAX_L}, not {self.l}.")
        _require_mesh(self.step, self.values)

    def __call__(self, r: Array) -> Array:
        end = self._in_r.x[-1]
        return np.where(r <= end, self._in_r(np.minimum(r, end)), 0.0)

    def transform(self, k: Array) -> Array:
        """4π ∫ g(s) j_l(k s) s² ds by Simpson's rule; zero beyond k = π / (2 step)."""
        samples_at, samples = self._in_k
        return between_samples(samples, (-1) ** self.l, k / samples_at[1])

    @cached_property
    def _in_r(self) -> Any:
        return scipy.interpolate.CubicSpline(self.step * np.arange(len(self.values)), self.values)

    @cached_property
    def _in_k(self) -> tuple[Array, Array]:
        return _bessel_transform(self.l, self.step, self.values)


@dataclass(frozen=True, eq=False)
class TabulatedIon:
    """v(r) from its values at r = 0, step, 2 step, ...; -Z/r beyond the last."""

    charge: float
    step: float
    values: Array

    def __post_init__(self) -> None:
        _require_mesh(self.step, self.values)
        seen = -self._range * self.values[-1]
        require(
            abs(seen - self.charge) < _CHARGE_TOLERANCE,
            f"The local potential ends as that of a charge of {seen:.4g}, but the valence is "
            f"{self.charge:g}: the data is damaged.",
        )

    def __call__(self, r: Array) -> Array:
        return self._short_range(r) + self._long_range(r)

    def transform(self, k: Array) -> Array:
        return self._short_range.transform(k) + self._long_range.transform(k)

    @property
    def _range(self) -> float:
        return self.step * (len(self.values) - 1)

    @cached_property
    def _long_range(self) -> GaussianIon:
        """-Z erf(r)/r."""
        return GaussianIon(self.charge, math.sqrt(0.5))

    @cached_property
    def _short_range(self) -> Table:
        # Some tables end at 3 bohr, where erf(r) still differs from 1.
        r = self.step * np.arange(max(len(self.values), round(_ERF_RANGE / self.step)))
        values = np.concatenate([self.values, -self.charge / r[len(self.values) :]])
        return Table(0, self.step, values - self._long_range(r))


def _require_mesh(step: float, values: Array) -> None:
    require(
        _FINEST_STEP <= step <= _COARSEST_STEP
        and values.ndim == 1
        and 4 <= len(values) <= MAX_POINTS,
        "A radial table has an unusable mesh.",
    )
    require_moderate(values, "A radial table")


def _bessel_transform(l: int, step: float, values: Array) -> tuple[Array, Array]:
    """Uniform wave numbers k, and 4π ∫ g(s) j_l(k s) s² ds at each.

    Simpson's sum is done for all k at once by FFTs, through Rayleigh's formula
    j_l(x) = Re exp(-ix) Σ_m i^(l+1-m) (l+m)! / (m! (l-m)! 2^m x^(m+1)).
    """
    index = np.arange(1, len(values))
    r = step * index
    weighted = 4 * np.pi * step / 3 * np.where(index % 2, 4, 2) * r**2 * values[1:]
    size = scipy.fft.next_fast_len(_PADDING * len(values), real=True)
    k = 2 * np.pi / (size * step) * np.arange(size // 4 + 1)

    result = np.zeros_like(k)
    result[:_DIRECT] = scipy.special.spherical_jn(l, np.outer(k[:_DIRECT], r)) @ weighted
    for m in range(l + 1):
        factor = 1j ** (l + 1 - m) * math.comb(l + m, m) * math.perm(l, m) / 2**m
        sums = scipy.fft.rfft(np.append(0.0, weighted / r ** (m + 1)), size)[_DIRECT : len(k)]
        result[_DIRECT:] += (factor * sums).real / k[_DIRECT:] ** (m + 1)
    return k, result
