"""Exchange of a spin-paired gas: the uniform gas's, times an enhancement factor F(s²).

s = |∇ρ| / (2 k_F ρ) is the reduced gradient, with k_F = (3π²ρ)^(1/3).
"""

from collections.abc import Callable

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.gas import Energy, Gas, level_off

# Takes s², and returns F and dF/d(s²).
Enhancement = Callable[[Array], tuple[Array, Array]]

FERMI = (3 * np.pi**2) ** (1 / 3)
SLATER = -3 * FERMI / (4 * np.pi)

_PBE_KAPPA = 0.804
_PBE_MU = 0.2195149727645171

_BECKE_BETA = 0.0042
# Becke's factor grows without bound, but so large a gradient occurs only in the vacuum.
_BECKE_LARGEST_S = 1000.0


def energy(gas: Gas, enhancement: Enhancement | None) -> Energy:
    """ε = -(3 k_F / 4π) F(s²), with F = 1 when there is no `enhancement`."""
    uniform = SLATER * gas.cube_root
    if enhancement is None:
        return Energy(uniform, (1 / 3) * uniform)
    s2_per_sigma = (0.5 / FERMI) ** 2 / np.square(gas.density * gas.cube_root)
    s2 = s2_per_sigma * gas.gradient_squared
    factor, slope = enhancement(s2)
    value, d_s2 = uniform * factor, uniform * slope
    return Energy(
        value, (1 / 3) * value - (8 / 3) * s2 * d_s2, d_sigma=gas.density * s2_per_sigma * d_s2
    )


def pbe(s2: Array, kappa: float = _PBE_KAPPA, mu: float = _PBE_MU) -> tuple[Array, Array]:
    """F = 1 + κ - κ / (1 + μs²/κ): Perdew, Burke and Ernzerhof, PRL 77, 3865 (1996)."""
    rest = kappa**2 / (kappa + mu * s2)
    return 1 + kappa - rest, mu / kappa**2 * rest * rest


def rpbe(s2: Array) -> tuple[Array, Array]:
    """F = 1 + κ - κ exp(-μs²/κ): Hammer, Hansen and Nørskov, Phys. Rev. B 59, 7413 (1999)."""
    decay = np.exp(-_PBE_MU / _PBE_KAPPA * s2)
    return 1 + _PBE_KAPPA - _PBE_KAPPA * decay, _PBE_MU * decay


def becke88(s2: Array) -> tuple[Array, Array]:
    """F = 1 + (β/C) x² / (1 + 6βx asinh x): Becke, Phys. Rev. A 38, 3098 (1988).

    x = |∇ρ↑| / ρ↑^(4/3), and -C ρ↑^(4/3) is one spin's local exchange. This F is unbounded, so
    the potential would diverge where a noisy density passes through zero. Hence s levels off
    beyond 1000, which an exponential tail reaches only near a density of 1e-11.
    """
    x_per_s = 2 ** (4 / 3) * FERMI
    strength = _BECKE_BETA / (-(2 ** (1 / 3)) * SLATER) * x_per_s**2
    s2, d_s2 = level_off(s2, _BECKE_LARGEST_S**2, _BECKE_LARGEST_S**2)
    x2 = x_per_s**2 * s2
    x = np.sqrt(x2)
    growth = 6 * _BECKE_BETA * x * np.arcsinh(x)
    inverse = 1 / (1 + growth)
    numerator = 1 + 0.5 * growth - 3 * _BECKE_BETA * x2 / np.sqrt(1 + x2)
    return 1 + strength * s2 * inverse, strength * numerator * inverse * inverse * d_s2
