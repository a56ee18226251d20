"""LYP correlation: Lee, Yang and Parr, Phys. Rev. B 37, 785 (1988).

The form without a Laplacian is that of Miehlich et al., Chem. Phys. Lett. 157, 200 (1989).
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.gas import Energy, Gas, Spin

_A, _B, _C, _D = 0.04918, 0.132, 0.2533, 0.349
_THOMAS_FERMI = 0.3 * (3 * np.pi**2) ** (2 / 3)


def correlation(gas: Gas, spin: Spin | None) -> Energy:
    """ε = -a (4p + b exp(-cr) [K + r⁸ Σ (P + Qδ) σ]) / (1 + dr).

    Here r = ρ^(-1/3), p = (1 - ζ²)/4 and δ = cr + dr / (1 + dr). K, P and Q depend on ζ alone,
    and the sum is over the components of σ.
    """
    r = 1 / gas.cube_root
    screening = 1 / (1 + _D * r)
    screened = _D * r * screening
    delta = _C * r + screened
    minus_d_delta = (_C * r + screened * screening) / 3
    damping = -_A * _B * screening * np.exp(-_C * r)
    r8 = np.square(r / gas.density)

    zeta = 0.0 if spin is None else spin.zeta
    pairs = (1 - zeta * zeta) / 4
    powers, d_powers = (2.0, 0.0) if spin is None else _kinetic_scaling(spin)
    p, q = _PAIRED_WEIGHTS if spin is None else _gradient_weights(spin.zeta)
    weights = p + q * delta
    gradient = r8 * _contract(weights, gas.sigma)

    local = -4 * _A * pairs * screening
    damped = damping * (2 * _THOMAS_FERMI * pairs * powers + gradient)
    d_gradient = -(8 / 3) * gradient - r8 * minus_d_delta * _contract(q, gas.sigma)
    d_log_density = (local * screened + damped * delta) / 3 + damping * d_gradient
    d_sigma = damping * r8 * gas.density * weights
    if spin is None:
        return Energy(local + damped, d_log_density, d_sigma=d_sigma)

    d_p, d_q = _gradient_weight_slopes(spin.zeta)
    d_kinetic = 2 * _THOMAS_FERMI * (pairs * d_powers - 0.5 * zeta * powers)
    d_bracket = d_kinetic + r8 * _contract(d_p + d_q * delta, gas.sigma)
    d_zeta = 2 * _A * zeta * screening + damping * d_bracket
    return Energy(local + damped, d_log_density, d_zeta, d_sigma)


def _contract(weights: Array, sigma: Array) -> Array:
    return (weights * sigma).sum(axis=0)


def _kinetic_scaling(spin: Spin) -> tuple[Array, Array]:
    """(1 + ζ)^(8/3) + (1 - ζ)^(8/3), and its derivative."""
    up, down = spin.shares * np.square(spin.cube_roots)
    return spin.shares[0] * up + spin.shares[1] * down, (8 / 3) * (up - down)


def _gradient_weights(zeta: Array) -> tuple[Array, Array]:
    """P and Q, each (3, points)."""
    up, down = (1 + zeta) / 2, (1 - zeta) / 2
    ninth = up * down / 9
    p = [ninth * (1 + 11 * up) - down * down, 47 * ninth - 4 / 3, ninth * (1 + 11 * down) - up * up]
    q = [ninth * (-3 - up), -7 * ninth, ninth * (-3 - down)]
    return np.stack(p), np.stack(q)


def _gradient_weight_slopes(zeta: Array) -> tuple[Array, Array]:
    """dP/dζ and dQ/dζ, each (3, points)."""
    up, down = (1 + zeta) / 2, (1 - zeta) / 2
    half, slope = up * down / 18, -zeta / 18
    p = [slope * (1 + 11 * up) + 11 * half + down, 47 * slope]
    p.append(slope * (1 + 11 * down) - 11 * half - up)
    q = [slope * (-3 - up) - half, -7 * slope, slope * (-3 - down) + half]
    return np.stack(p), np.stack(q)


# Without spin each of the three components of σ is a quarter of |∇ρ|².
_PAIRED_WEIGHTS = [weights.sum(axis=0)[None] / 4 for weights in _gradient_weights(np.zeros(1))]
