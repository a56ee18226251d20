"""The dual-space Gaussian pseudopotential.

S. Goedecker, M. Teter and J. Hutter, Phys. Rev. B 54, 1703 (1996);
C. Hartwigsen, S. Goedecker and J. Hutter, Phys. Rev. B 58, 3641 (1998).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import binom, erf

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.elements import neutral_occupations
from ase_clusteres.solver.pseudo.model import (
    LARGEST_RADIUS,
    MAX_L,
    SMALLEST_RADIUS,
    Projector,
    Pseudopotential,
    diagonalize,
    require,
    require_ion,
    require_moderate,
)

MAX_TERMS = 8
"""The most terms in a polynomial, or projectors for one l; the published tables need four."""
_WIDTHS = 6
"""k times a Gaussian's radius at which its transform has fallen to about 1e-8."""
_WIDTHS_WITH_C3 = 7.5
"""C3 and C4, which only lithium and beryllium have, push the local part to higher k."""
_NEAR_NUCLEUS = 1e-10
"""Below this, erf(y) / y equals its limit at zero."""


@dataclass(frozen=True)
class Gaussian:
    """g(r) = Σ_n c_n x^(l + 2n) exp(-x²/2), with x = r / radius."""

    l: int
    radius: float
    coefficients: tuple[float, ...]

    def __post_init__(self) -> None:
        _require_radius(self.radius)
        require(0 <= self.l <= MAX_L, f"Projectors go up to l = {MAX_L}, not {self.l}.")
        require(len(self.coefficients) <= MAX_TERMS, f"A Gaussian has over {MAX_TERMS} terms.")
        require_moderate(self.coefficients, "A Gaussian")

    def __call__(self, r: Array) -> Array:
        return self._series(np.asarray(r) / self.radius, self.coefficients)

    def transform(self, k: Array) -> Array:
        """(2π)^(3/2) σ³ Σ_n c_n 2^n n! L_n^(l+1/2)(x²/2) x^l exp(-x²/2), with x = kσ."""
        return self._series(np.asarray(k) * self.radius, self._transform_coefficients)

    @cached_property
    def _transform_coefficients(self) -> tuple[float, ...]:
        """The sum of Laguerre polynomials as a polynomial in x²."""
        powers = [0.0] * len(self.coefficients)
        for n, coefficient in enumerate(self.coefficients):
            for i in range(n + 1):
                laguerre = binom(n + self.l + 0.5, n - i) * (-0.5) ** i / math.factorial(i)
                powers[i] += coefficient * 2**n * math.factorial(n) * laguerre
        return tuple((2 * math.pi) ** 1.5 * self.radius**3 * power for power in powers)

    def _series(self, x: Array, coefficients: tuple[float, ...]) -> Array:
        square = x * x
        return np.polyval(coefficients[::-1], square) * x**self.l * np.exp(-0.5 * square)


@dataclass(frozen=True)
class GaussianIon:
    """v(r) = -(Z/r) erf(x/√2) + Σ_n C_(n+1) x^(2n) exp(-x²/2), with x = r / radius."""

    charge: float
    radius: float
    coefficients: tuple[float, ...] = ()
    _short_range: Gaussian = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_short_range", Gaussian(0, self.radius, self.coefficients))

    def __call__(self, r: Array) -> Array:
        # erf(y)/y is flat at 0, so the floor changes nothing but 0/0.
        y = np.maximum(np.asarray(r) / (math.sqrt(2) * self.radius), _NEAR_NUCLEUS)
        return self._short_range(r) - self.charge / (math.sqrt(2) * self.radius) * erf(y) / y

    def transform(self, k: Array) -> Array:
        square = np.square(k)
        coulomb = 4 * np.pi * self.charge * np.exp(-0.5 * self.radius**2 * square) / square
        return self._short_range.transform(k) - coulomb


@dataclass(frozen=True)
class Channel:
    """The non-local parameters of one l: r_l and the upper triangle of h, row by row."""

    radius: float
    triangle: Sequence[float]

    def projectors(self, l: int) -> list[Projector]:
        """Diagonal form of h between p_n = √(2 / σ³ Γ(l + 2n + 3/2)) x^(l + 2n) exp(-x²/2)."""
        if not any(self.triangle):
            return []
        _require_radius(self.radius)
        size = math.isqrt(2 * len(self.triangle))
        coupling = np.zeros((size, size))
        rows, columns = np.triu_indices(size)
        coupling[rows, columns] = coupling[columns, rows] = self.triangle
        norms = [math.sqrt(2 / self.radius**3 / math.gamma(l + 2 * n + 1.5)) for n in range(size)]
        return [
            Projector(Gaussian(l, self.radius, tuple(coefficients.tolist())), strength)
            for strength, coefficients in diagonalize(coupling, np.diag(norms))
        ]


def gth_pseudopotential(
    number: int,
    local: GaussianIon,
    channels: Sequence[Channel],
    *,
    name: str,
    digest: str,
    xc: str | None,
    electrons: Sequence[float] = (),
    core: Gaussian | None = None,
) -> Pseudopotential:
    """Assemble the model; ``channels`` and ``electrons`` are listed for l = 0, 1, ..."""
    require_ion(number, local.charge)
    projectors = tuple(p for l, channel in enumerate(channels) for p in channel.projectors(l))
    local_kmax = (_WIDTHS_WITH_C3 if any(local.coefficients[2:]) else _WIDTHS) / local.radius
    return Pseudopotential(
        number=number,
        name=name,
        digest=digest,
        valence=local.charge,
        occupations=neutral_occupations(number, local.charge, enumerate(electrons)),
        xc=xc,
        local=local,
        kmax=max([local_kmax, *(_WIDTHS / c.radius for c in channels if any(c.triangle))]),
        projectors=projectors,
        core=core,
    )


def _require_radius(radius: float) -> None:
    require(
        SMALLEST_RADIUS < radius < LARGEST_RADIUS,
        f"A Gaussian cannot have a radius of {radius:g} bohr.",
    )
