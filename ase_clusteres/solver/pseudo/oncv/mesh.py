"""Calculus with spherical functions on a radial mesh, by stencils of the eighth order."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional

HALF_STENCIL = 4
_FAINT = 1e-11
"""Below this density a gradient is mostly noise, so the potential is faded out."""
_FIT_POINTS, _FIT_DEGREE = 12, 7
"""Derivatives at one radius come from a polynomial through its neighbours. It has fewer terms than
there are points, since the Perdew-Zunger potential has a small step."""


def _stencil(offsets: Array, moments: Array) -> Array:
    """The weights at ``offsets`` that give each power x^n its entry of ``moments``."""
    return np.linalg.solve(np.vander(offsets, increasing=True).T, moments)


_BETWEEN = np.arange(-HALF_STENCIL, HALF_STENCIL) + 0.5
_POWERS = np.arange(2 * HALF_STENCIL)
MIDWAY_VALUE = _stencil(_BETWEEN, _POWERS == 0)
MIDWAY_SLOPE = _stencil(_BETWEEN, _POWERS == 1)
"""The value and the slope midway between two points, for a unit step."""
_INTERVAL = _stencil(_BETWEEN, (_POWERS % 2 == 0) * 0.5**_POWERS / (_POWERS + 1))
_SLOPE = _stencil(np.arange(-HALF_STENCIL, HALF_STENCIL + 1), np.arange(2 * HALF_STENCIL + 1) == 1)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Radii that are a smooth function of their index."""

    r: Array
    spacing: Array
    """dr by the index."""

    @cached_property
    def volumes(self) -> Array:
        """Σ volumes f is ∫ f d³r."""
        return 4 * np.pi * self.r**2 * self.spacing

    def slope(self, values: Array, parity: int = 1) -> Array:
        """d/dr of a function that is even (1) or odd (-1) about the nucleus."""
        padded = np.pad(values, HALF_STENCIL, "symmetric")
        padded[:HALF_STENCIL] *= parity
        return np.correlate(padded, _SLOPE) / self.spacing

    def within(self, values: Array, parity: int = 1) -> Array:
        """∫ values dr from the nucleus to each radius."""
        padded = np.pad(values * self.spacing, HALF_STENCIL, "symmetric")
        padded[:HALF_STENCIL] *= parity
        intervals = np.correlate(padded[:-1], _INTERVAL)
        return np.cumsum(intervals) - intervals[0] / 2

    def derivatives(self, values: Array, radius: float, order: int) -> Array:
        """The value and the derivatives up to ``order`` at any ``radius``."""
        first = np.searchsorted(self.r, radius) - _FIT_POINTS // 2
        near = slice(first, first + _FIT_POINTS)
        terms = np.polynomial.polynomial.polyfit(self.r[near] - radius, values[near], _FIT_DEGREE)
        return np.array([factorial(n) * terms[n] for n in range(order + 1)])

    def hartree(self, density: Array) -> Array:
        """The potential of a spherical charge."""
        outer = self.within(4 * np.pi * self.r * density, -1)
        return self.within(4 * np.pi * self.r**2 * density) / self.r + outer[-1] - outer

    def exchange_correlation(self, functional: Functional, density: Array) -> tuple[float, Array]:
        """The energy, and the potential ∂e/∂ρ - ∇·(2 ∂e/∂σ ∇ρ)."""
        slope = self.slope(density)
        energy, by_density, by_sigma = functional.evaluate(density[None], slope[None] ** 2)
        potential = by_density[0]
        if by_sigma is not None:
            flux = 2 * by_sigma[0] * slope
            potential = potential - self.slope(flux, -1) - 2 * flux / self.r
        return float(energy @ self.volumes), potential * density**2 / (density**2 + _FAINT**2)
