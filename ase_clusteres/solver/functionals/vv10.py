"""The non-local correlation of Vydrov and Van Voorhis, J. Chem. Phys. 133, 244103 (2010).

    E = β ∫ ρ + ½ ∫∫ ρ Φ ρ',    Φ = -3 / 2 g g' (g + g'),    g = κ (1 + q R²),

for two points at the distance R. At each, κ = (3π b / 2) (ρ / 9π)^(1/6) and q = ω / κ, with
ω² = C |∇ρ / ρ|⁴ + 4πρ / 3. So Φ depends on two numbers of each point, and it is interpolated in
both, by Chebyshev polynomials in ln q and ln ρ. That leaves a short sum of convolutions,

    ∫∫ ρ Φ ρ' = Σ_αβ ∫∫ θ_α(r) φ_αβ(R) θ_β(r'),

as in the method of Román-Pérez and Soler, Phys. Rev. Lett. 103, 096102 (2009). The revised kernel,
rVV10, takes g + g' as if both points had the same κ.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.model import NonLocalCorrelation

_BALANCE = 0.75
"""Φ is constant in q at short range, and falls as q^(-3/2) at long range. This power of q is taken
out, so that what is interpolated varies as little at either."""
_VACUUM, _THINNEST = 1e-6, 1e-10
"""The energy fades out below the first density, where the gradient is the truncation's noise."""
_STEP, _RANGE = 0.1, 300.0
"""In bohr. The mesh resolves the narrowest φ_αβ, and holds the widest."""


@dataclass(frozen=True)
class _Axis:
    """Chebyshev polynomials in the logarithm of a variable, which is held within a range."""

    low: float
    high: float
    count: int

    @property
    def _scale(self) -> tuple[float, float]:
        return float(np.log(self.high * self.low) / 2), float(np.log(self.high / self.low) / 2)

    @property
    def nodes(self) -> Array:
        middle, half = self._scale
        return np.exp(middle + half * chebyshev.chebpts1(self.count))

    @property
    def coefficients(self) -> Array:
        """The matrix from values at the nodes to the factors of the polynomials."""
        return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1))

    def polynomials(self, logarithm: Array) -> tuple[Array, Array]:
        """Their values [degree, point], and the slope of their argument by the ``logarithm``."""
        middle, half = self._scale
        z = (logarithm - middle) / half
        squeeze = (1 + np.square(np.square(np.square(z * z)))) ** (-1 / 16)
        return chebyshev.chebvander(z * squeeze, self.count - 1).T, squeeze**17 / half


_FREQUENCY, _DENSITY = _Axis(0.025, 8.0, 8), _Axis(3e-5, 5.0, 3)
"""For b q and for ρ. They span what lies between a metal's gas and a pseudopotential's core."""
COMPONENTS = _FREQUENCY.count * _DENSITY.count
"""The number of functions θ_α."""


@lru_cache(maxsize=8)
def _kernels(model: NonLocalCorrelation) -> tuple[Array, Array]:
    """Distances, and φ_αβ as [distance, α, β]."""
    distances = np.arange(_STEP / 2, _RANGE, _STEP)
    q = np.repeat(_FREQUENCY.nodes / model.b, _DENSITY.count)
    roots = np.tile(_DENSITY.nodes ** (0 if model.revised else 1 / 12), _FREQUENCY.count)
    h = 1 + np.outer(distances**2, q)
    first = h[:, :, None] * np.divide.outer(roots, roots)
    single = q**_BALANCE / h
    at_nodes = -1.5 * single[:, :, None] * single[:, None] / (first + first.mT)
    matrix = np.kron(_FREQUENCY.coefficients, _DENSITY.coefficients)
    return distances, matrix @ at_nodes @ matrix.T


def kernel_transforms(model: NonLocalCorrelation, k: Array) -> Array:
    """The Fourier transforms of φ_αβ, as [k, α, β]."""
    r, kernels = _kernels(model)
    return np.tensordot(4 * np.pi * _STEP * r * np.sin(np.outer(k, r)) / k[:, None], kernels, 1)


class Sources:
    """The functions θ_α at some points, given ρ and σ = |∇ρ|² there."""

    def __init__(self, model: NonLocalCorrelation, density: Array, sigma: Array) -> None:
        self._model, self._density = model, np.maximum(density, _THINNEST)
        density, log_density = self._density, np.log(self._density)
        self._steepness = np.minimum(sigma / density**2, 1 / _VACUUM)
        self._gap, self._plasma = model.c * self._steepness**2, 4 * np.pi / 3 * density
        log_kappa = float(np.log(1.5 * np.pi * model.b / (9 * np.pi) ** (1 / 6))) + log_density / 6
        log_q = np.log(self._gap + self._plasma) / 2 - log_kappa
        self._kept = density**2 / (density**2 + _VACUUM**2)
        self._amplitude = self._kept * density * np.exp(-1.5 * log_kappa - _BALANCE * log_q)
        self._of_q, self._q_slope = _FREQUENCY.polynomials(log_q + float(np.log(model.b)))
        self._of_density, self._density_slope = _DENSITY.polynomials(log_density)

    @cached_property
    def local_energy(self) -> Array:
        """β ρ, which cancels the double integral in a uniform gas."""
        return (3 / self._model.b**2) ** 0.75 / 32 * self._kept * self._density

    def values(self, weights: Array) -> Array:
        """θ_α times the ``weights``, [α, point]."""
        scaled = self._of_density * (self._amplitude * weights)
        return (self._of_q[:, None] * scaled).reshape(COMPONENTS, -1)

    def derivatives(self, by_sources: Array) -> tuple[Array, Array]:
        """Those of the energy by ρ and by σ, given those of its double integral by θ_α."""
        by = by_sources.reshape(_FREQUENCY.count, _DENSITY.count, -1)
        each_q = np.einsum("ijp,jp->ip", by, self._of_density)
        each_density = np.einsum("ijp,ip->jp", by, self._of_q)
        total = np.einsum("ip,ip->p", each_q, self._of_q)
        by_log_q = _slope(each_q, self._of_q) * self._q_slope - _BALANCE * total
        growth, square = 3 - 2 * self._kept, self._gap + self._plasma
        by_log_density = (
            (growth - 1 / 4) * total
            + _slope(each_density, self._of_density) * self._density_slope
            + by_log_q * ((self._plasma / 2 - 2 * self._gap) / square - 1 / 6)
        )
        by_density = (self._amplitude * by_log_density + growth * self.local_energy) / self._density
        by_steepness = self._amplitude * by_log_q * self._model.c * self._steepness / square
        return by_density, by_steepness / self._density**2


def _slope(factors: Array, polynomials: Array) -> Array:
    """The derivative of Σ factors T_n at each point, given the T_n there."""
    derivative = chebyshev.chebder(np.eye(len(factors))).astype(factors.dtype)
    return np.einsum("np,np->p", derivative @ factors, polynomials[:-1])
