"""The variables that the functionals are written in, and the form of their results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array

# Below this density there are no electrons. The local potential there is 2e-7 Ha.
EMPTY = 1e-20
# The same in single precision, which cannot hold the powers of a lower density.
_SINGLE_EMPTY = 1e-10

# How far beyond 1 a negative spin density may take |ζ|.
_OVERSHOOT = 0.05

# ∂|∇ρ|²/∂σ with spin.
SIGMA_WEIGHTS = np.array([[1.0], [2.0], [1.0]])

_UP_DOWN = np.array([[1.0], [-1.0]])
_NO_GRADIENT = np.zeros((1, 1), np.float32)


@dataclass(frozen=True)
class Gas:
    """The total density ρ ≥ `EMPTY` and ρ^(1/3), both (points,), and σ, (1 or 3, points).

    `occupied` is 1 where the density given was above `EMPTY`, and 0 elsewhere.
    """

    density: Array
    cube_root: Array
    sigma: Array
    occupied: Array
    tau: Array | None = None

    @classmethod
    def of(cls, density: Array, sigma: Array | None, tau: Array | None = None) -> Self:
        empty = _SINGLE_EMPTY if density.dtype == np.float32 else EMPTY
        floored, occupied = np.maximum(density, empty), (density > empty).astype(density.dtype)
        sigma = _NO_GRADIENT if sigma is None else sigma
        return cls(floored, np.cbrt(floored), sigma, occupied, tau)

    @property
    def rs(self) -> Array:
        """The Wigner-Seitz radius (3 / 4πρ)^(1/3)."""
        return (3 / (4 * np.pi)) ** (1 / 3) / self.cube_root

    @property
    def gradient_squared(self) -> Array:
        """|∇ρ|² of the total density, which rounding must not make negative."""
        sigma = self.sigma
        return np.maximum(sigma[0] if len(sigma) == 1 else sigma[0] + 2 * sigma[1] + sigma[2], 0)


@dataclass(frozen=True)
class Spin:
    """The polarization ζ, (points,), and three arrays of shape (2, points).

    They are the shares max(1 ± ζ, 0), their cube roots, and ρ ∂ζ/∂ρ↑ and ρ ∂ζ/∂ρ↓.
    """

    zeta: Array
    shares: Array
    cube_roots: Array
    d_zeta: Array


@dataclass(frozen=True)
class Energy:
    """An energy per electron ε with ρ ∂ε/∂ρ, ∂ε/∂ζ, ρ ∂ε/∂σ and ρ ∂ε/∂τ."""

    value: Array
    d_log_density: Array
    d_zeta: Array | float = 0.0
    d_sigma: Array | float = 0.0
    d_tau: Array | float = 0.0

    def __add__(self, other: "Energy") -> "Energy":
        return Energy(
            self.value + other.value,
            self.d_log_density + other.d_log_density,
            self.d_zeta + other.d_zeta,
            self.d_sigma + other.d_sigma,
            self.d_tau + other.d_tau,
        )

    def __rmul__(self, factor: float) -> "Energy":
        return Energy(*(factor * part for part in vars(self).values()))

    def by_tau(self, gas: Gas) -> Array:
        """∂e/∂τ."""
        return gas.occupied * self.d_tau

    def per_volume(self, gas: Gas) -> tuple[Array, Array, Array]:
        """e = ρ ε, ∂e/∂ρ at fixed ζ, and ∂e/∂σ; all are zero where the gas is empty."""
        return (
            gas.occupied * gas.density * self.value,
            gas.occupied * (self.value + self.d_log_density),
            gas.occupied * self.d_sigma,
        )


Correlation = Callable[[Gas, Spin | None], Energy]


def polarization(density: Array, gas: Gas) -> Spin:
    """ζ = (ρ↑ - ρ↓) / ρ of a (2, points) density whose total is `gas`.

    Clipping ζ at ±1 would make an empty channel's potential jump wherever noise changes the sign
    of its density, so ζ levels off smoothly just beyond.
    """
    ratio = gas.occupied * (density[0] - density[1]) / gas.density
    size, slope = level_off(np.abs(ratio), 1.0, _OVERSHOOT)
    zeta = np.copysign(size, ratio)
    shares = np.maximum(1 + _UP_DOWN * zeta, 0)
    return Spin(zeta, shares, np.cbrt(shares), gas.occupied * slope * (_UP_DOWN - ratio))


def level_off(x: Array, start: float, width: float) -> tuple[Array, Array]:
    """x up to `start`, then tending to `start + width`; and its slope, which is continuous."""
    excess = np.maximum(x - start, 0)
    damping = width / (width + excess)
    return np.minimum(x, start) + excess * damping, damping * damping
