"""PBE correlation: Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996)."""

import math

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.gas import SIGMA_WEIGHTS, Energy, Gas, Spin
from ase_clusteres.solver.functionals.lda import PW92_FOR_PBE

BETA = 0.06672455060314922
GAMMA = (1 - math.log(2)) / np.pi**2

# t² = T2 |∇ρ|² / (φ² ρ^(7/3)).
T2 = np.pi / (16 * (3 * np.pi**2) ** (1 / 3))

# φ is rounded off where 1 ± ζ is below this.
_SMALL_SHARE = 1e-6

# The gradient has cancelled the correlation long before this y, whose square is still finite.
_LARGEST_Y = 1e18


def correlation(gas: Gas, spin: Spin | None, beta: float) -> Energy:
    """ε = γφ³ ln(1 - w / (1 + y + y²)), with w = 1 - exp(ε_LDA / γφ³) and y = A t².

    This is the paper's ε_LDA + H as one logarithm, because the two terms cancel at large
    gradients. A = (β/γ) (1 - w) / w.
    """
    uniform = PW92_FOR_PBE(gas, spin)
    phi, d_phi = (1.0, 0.0) if spin is None else spin_scaling(spin)
    scale = GAMMA * phi * phi * phi
    w = -np.expm1(uniform.value * (1 / scale))
    rest = 1 - w
    rho_y_per_sigma = beta / GAMMA * T2 / (phi * phi) * rest / (w * gas.density * gas.cube_root)
    y = np.minimum(rho_y_per_sigma * gas.gradient_squared / gas.density, _LARGEST_Y)
    quadratic = y * (1 + y)
    minus_inverse = -1 / (1 + quadratic)
    value = scale * np.log1p(w * minus_inverse)

    log_slope = (-1 - 2 * y) * minus_inverse
    reciprocal = 1 / (rest + quadratic)
    d_uniform = (rest + y * log_slope) * reciprocal
    d_y = scale * w * log_slope * reciprocal
    d_log_t2 = y * d_y
    d_log_density = d_uniform * uniform.d_log_density - (7 / 3) * d_log_t2
    d_sigma = d_y * rho_y_per_sigma
    if spin is None:
        return Energy(value, d_log_density, d_sigma=d_sigma)
    d_log_phi = 3 * (value - uniform.value * d_uniform) - 2 * d_log_t2
    d_zeta = d_uniform * uniform.d_zeta + d_log_phi * d_phi / phi
    return Energy(value, d_log_density, d_zeta, SIGMA_WEIGHTS * d_sigma)


def spin_scaling(spin: Spin) -> tuple[Array, Array]:
    """φ = ((1 + ζ)^(2/3) + (1 - ζ)^(2/3)) / 2, and dφ/dζ.

    The slope of x^(2/3) diverges at 0, and the potential of an empty channel with it. Below
    `_SMALL_SHARE` it gives way to the cubic that joins it smoothly and is flat at the origin,
    which leaves the energy of a fully polarized gas exact.
    """
    edge = _SMALL_SHARE ** (1 / 3)
    small, u = spin.shares < _SMALL_SHARE, spin.shares * (1 / _SMALL_SHARE)
    power = np.where(small, edge**2 / 3 * u * u * (7 - 4 * u), np.square(spin.cube_roots))
    slope = (2 / 3) / np.maximum(spin.cube_roots, edge)
    slope = np.where(small, u * (14 - 12 * u) * (1 / (3 * edge)), slope)
    return 0.5 * (power[0] + power[1]), 0.5 * (slope[0] - slope[1])
