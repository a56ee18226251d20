"""r2SCAN: Furness, Kaplan, Ning, Perdew and Sun, J. Phys. Chem. Lett. 11, 8208 (2020).

Exchange and correlation each interpolate, ε = ε¹ + f(α) (ε⁰ - ε¹), between a form for one orbital
(α = 0) and one for a slowly varying gas (α = 1). Both forms depend on ρ, ζ and p = s².
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import pbe
from ase_clusteres.solver.functionals.exchange import FERMI, SLATER
from ase_clusteres.solver.functionals.gas import SIGMA_WEIGHTS, Energy, Gas, Spin
from ase_clusteres.solver.functionals.lda import PW92_FOR_PBE, spin_interpolation

_ETA, _DAMPING = 1e-3, 0.361**-4
_H0, _K1, _A1, _MU = 1.174, 0.065, 4.9479, 10 / 81
_B1, _B2, _B3, _CHI, _G = 0.0285764, 0.0889, 0.125541, 0.12802585262625815, 2.363
_BETA_ABOVE, _BETA_BELOW = 0.1, 0.1778
_POLYNOMIAL_END = 2.5

_VACUUM = 3e-4
"""Below this density α fades to zero. The orbitals can ripple there at almost no cost in energy,
so at 2e-4 methanol's SCF never settles. The energy falls by about 1.4 meV per atom."""
_LEAST_P, _DAMPED_P = 1e-12, 0.75
"""Outside these, exp(-a/√s) and the Gaussian that damps the gradient expansion have vanished."""
_STEP, _SINGLE_STEP = 1e-4, 2e-2
"""In ln ρ, for the second derivatives of PW92. They are good to 1e-8, and 1e-5 in single."""


@dataclass(frozen=True)
class _Switch:
    """f(α): exp(-c₁α / (1 - α)) below 0, a polynomial up to 2.5, then -d exp(c₂ / (1 - α))."""

    coefficients: tuple[float, ...]
    c2: float
    d: float

    @property
    def slope_at_one(self) -> float:
        return sum(power * c for power, c in enumerate(self.coefficients))

    def __call__(self, alpha: Array) -> tuple[Array, Array]:
        middle = np.minimum(np.maximum(alpha, 0), _POLYNOMIAL_END)
        value, slope = 0 * middle + self.coefficients[-1], 0 * middle
        for coefficient in self.coefficients[-2::-1]:
            value, slope = value * middle + coefficient, slope * middle + value
        c1 = -self.coefficients[1]
        for outside, factor, rate, shift in (
            (alpha < 0, 1.0, -c1, c1),
            (alpha > _POLYNOMIAL_END, -self.d, self.c2, 0.0),
        ):
            inverse = 1 / (1 - np.where(outside, alpha, 0))
            tail = factor * np.exp(rate * inverse + shift)
            value = np.where(outside, tail, value)
            slope = np.where(outside, tail * rate * inverse * inverse, slope)
        return value, slope


# fmt: off
_EXCHANGE = _Switch(
    (1, -0.667, -0.4445555, -0.663086601049, 1.451297044490, -0.887998041597, 0.234528941479,
     -0.023185843322), 0.8, 1.24
)
_CORRELATION = _Switch(
    (1, -0.64, -0.4352, -1.535685604549, 3.061560252175, -1.915710236206, 0.516884468372,
     -0.051848879792), 1.5, 0.7
)
# fmt: on


@dataclass(frozen=True)
class _Form:
    """A quantity with its derivatives by ln ρ, p and ζ, each at fixed values of the others."""

    value: Array
    d_log: Array
    d_p: Array | float = 0.0
    d_zeta: Array | float = 0.0


def exchange(gas: Gas) -> Energy:
    """ε = ε_LDA g(p) h, where h is 1.174 for one orbital and 1 + k - k / (1 + x(p)/k) for a gas."""
    p, _ = _reduced_gradient(gas)
    exponent = _A1 / np.sqrt(np.sqrt(p))
    decay = np.exp(-exponent)
    uniform = SLATER * gas.cube_root
    damped, d_damped = uniform * (1 - decay), -0.25 * uniform * decay * exponent / p

    near = np.minimum(p, _DAMPED_P)
    second_order = (20 / 27 + 5 / 3 * _ETA) * (_H0 - 1) * _EXCHANGE.slope_at_one
    gaussian = second_order * np.exp(-_DAMPING * near * near)
    rest = _K1**2 / (_K1 + (gaussian + _MU) * p)
    h = 1 + _K1 - rest
    d_h = np.square(rest / _K1) * (_MU + gaussian * (1 - 2 * _DAMPING * near * near))
    single = _Form(_H0 * damped, _H0 / 3 * damped, _H0 * d_damped)
    slow = _Form(h * damped, h / 3 * damped, h * d_damped + d_h * damped)
    return _interpolated(gas, None, _EXCHANGE, single, slow)


def correlation(gas: Gas, spin: Spin | None) -> Energy:
    p, _ = _reduced_gradient(gas)
    forms = _one_orbital(gas, spin, p), _slowly_varying(gas, spin, p)
    return _interpolated(gas, spin, _CORRELATION, *forms)


def _reduced_gradient(gas: Gas) -> tuple[Array, Array]:
    """p, and ρ ∂p/∂|∇ρ|²."""
    factor = (0.5 / FERMI) ** 2 / (gas.density * gas.cube_root * gas.cube_root)
    return factor * gas.gradient_squared / gas.density + _LEAST_P, factor


def _interpolated(gas: Gas, spin: Spin | None, switch: _Switch, one: _Form, slow: _Form) -> Energy:
    """With α = (τ - τ_W) / (τ_uniform + η τ_W), where τ_W / τ_uniform = 5p/3 without spin."""
    assert gas.tau is not None
    p, p_per_sigma = _reduced_gradient(gas)
    t_per_tau = 1 / (0.3 * FERMI**2 * gas.cube_root * gas.cube_root)
    t = t_per_tau * gas.tau / gas.density
    scaling, d_scaling = _kinetic_scaling(spin)
    faded = 1 / (1 + np.square(_VACUUM / gas.density))
    inverse = 1 / (scaling + 5 / 3 * _ETA * p)
    alpha = (t - 5 / 3 * p) * inverse
    f, slope = switch(faded * alpha)

    gap = one.value - slow.value
    d_alpha = gap * slope * faded
    d_t = d_alpha * inverse
    d_p = slow.d_p + f * (one.d_p - slow.d_p) - 5 / 3 * d_t * (1 + _ETA * alpha)
    d_log = slow.d_log + f * (one.d_log - slow.d_log) + 2 * d_alpha * alpha * (1 - faded)
    d_log -= 5 / 3 * t * d_t + 8 / 3 * p * d_p
    energy = Energy(slow.value + f * gap, d_log, 0.0, d_p * p_per_sigma, d_t * t_per_tau)
    if spin is None:
        return energy
    d_zeta = slow.d_zeta + f * (one.d_zeta - slow.d_zeta) - d_t * alpha * d_scaling
    return replace(energy, d_zeta=d_zeta, d_sigma=SIGMA_WEIGHTS * energy.d_sigma)


def _kinetic_scaling(spin: Spin | None) -> tuple[Array | float, Array | float]:
    """((1 + ζ)^(5/3) + (1 - ζ)^(5/3)) / 2, and its derivative."""
    if spin is None:
        return 1.0, 0.0
    up, down = np.square(spin.cube_roots)
    return (spin.shares[0] * up + spin.shares[1] * down) / 2, 5 / 6 * (up - down)


def _local(gas: Gas) -> tuple[Array, Array]:
    """The uniform limit of the form for one orbital, and its derivative by ln ρ."""
    root, linear = _B2 * np.sqrt(gas.rs), _B3 * gas.rs
    inverse = 1 / (1 + root + linear)
    return -_B1 * inverse, -_B1 / 6 * inverse * inverse * (root + 2 * linear)


def _pairing(spin: Spin | None) -> tuple[Array | float, Array | float]:
    """G(ζ), which leaves one electron no correlation, and its derivative."""
    if spin is None:
        return 1.0, 0.0
    f, d_f = spin_interpolation(spin)
    strength, cube = _G * (2 ** (1 / 3) - 1), spin.zeta * spin.zeta * spin.zeta
    power = cube * cube * cube * spin.zeta * spin.zeta
    first, second = 1 - strength * f, 1 - power * spin.zeta
    return first * second, -strength * d_f * second - 12 * first * power


def _one_orbital(gas: Gas, spin: Spin | None, p: Array) -> _Form:
    """ε⁰ = G b ln(1 - g v), with v = 1 - exp(ε_local / b) and g = (1 + 4χp)^(-1/4)."""
    (local, d_local), (pairing, d_pairing) = _local(gas), _pairing(spin)
    v, inverse = -np.expm1(local / _B1), 1 / (1 + 4 * _CHI * p)
    g = np.sqrt(np.sqrt(inverse))
    value, slope = _B1 * np.log1p(-g * v), pairing * g / (1 - g * v)
    d_p = _B1 * _CHI * slope * v * inverse
    return _Form(pairing * value, slope * (1 - v) * d_local, d_p, d_pairing * value)


def _slowly_varying(gas: Gas, spin: Spin | None, p: Array) -> _Form:
    """ε¹ = γφ³ ln(1 - g v), with v = 1 - exp(ε_LDA / γφ³) and g = (1 + 4y (1 - v)/v)^(-1/4).

    Here y = (β(r_s) / γ) t², less what restores the gradient expansion.
    """
    uniform, rs = PW92_FOR_PBE(gas, spin), gas.rs
    phi, d_phi = (1.0, 0.0) if spin is None else pbe.spin_scaling(spin)
    above, below = 1 + _BETA_ABOVE * rs, 1 + _BETA_BELOW * rs
    d_y_p = (
        pbe.BETA / pbe.GAMMA * pbe.T2 * 4 * FERMI**2 * above / below * gas.cube_root / (phi * phi)
    )
    y = d_y_p * p
    d_y_log = y * (1 + rs * (_BETA_BELOW / below - _BETA_ABOVE / above)) / 3
    d_y_zeta = -2 * d_phi / phi * y
    less = _restoration(gas, spin, np.minimum(p, _DAMPED_P))
    y, d_y_log, d_y_p, d_y_zeta = (
        whole - np.where(p < _DAMPED_P, part, 0)
        for whole, part in zip((y, d_y_log, d_y_p, d_y_zeta), vars(less).values(), strict=True)
    )

    scale = pbe.GAMMA * phi * phi * phi
    v = -np.expm1(uniform.value / scale)
    u = y * (1 - v) / v
    inverse = 1 / (1 + 4 * u)
    g = np.sqrt(np.sqrt(inverse))
    value, slope = scale * np.log1p(-g * v), g / (1 - g * v)
    d_uniform, d_y = slope * (1 - v + u * inverse), scale * slope * (1 - v) * inverse
    d_zeta = d_uniform * uniform.d_zeta + d_y * d_y_zeta
    d_zeta += 3 * d_phi / phi * (value - uniform.value * d_uniform)
    return _Form(value, d_uniform * uniform.d_log_density + d_y * d_y_log, d_y * d_y_p, d_zeta)


def _restoration(gas: Gas, spin: Spin | None, p: Array) -> _Form:
    """f'(1) (20 r_s ∂Δ/∂r_s - 45 η Δ) p exp(-p²/d⁴) / 27γφ³d_s, with Δ = G ε_local - ε_LDA."""
    pairing, d_pairing = _pairing(spin)

    def gap(step: float) -> Array:
        """Δ, ρ ∂Δ/∂ρ and ∂Δ/∂ζ at ln ρ + step."""
        moved = Gas.of(gas.density * math.exp(step), None)
        (local, d_local), uniform = _local(moved), PW92_FOR_PBE(moved, spin)
        return np.stack(
            [
                pairing * local - uniform.value,
                pairing * d_local - uniform.d_log_density,
                d_pairing * local - uniform.d_zeta,
            ]
        )

    step = _SINGLE_STEP if p.dtype == np.float32 else _STEP
    higher, lower = gap(step), gap(-step)
    bracket, d_log, d_zeta = -30 / step * (higher - lower) - 22.5 * _ETA * (higher + lower)
    phi, d_phi = (1.0, 0.0) if spin is None else pbe.spin_scaling(spin)
    scaling, d_scaling = _kinetic_scaling(spin)
    factor = _CORRELATION.slope_at_one / (27 * pbe.GAMMA * scaling * phi * phi * phi)
    factor = factor * np.exp(-_DAMPING * p * p)
    d_zeta -= bracket * (d_scaling / scaling + 3 * d_phi / phi)
    d_p = bracket * (1 - 2 * _DAMPING * p * p)
    return _Form(factor * p * bracket, factor * p * d_log, factor * d_p, factor * p * d_zeta)
