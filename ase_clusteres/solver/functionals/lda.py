"""Correlation energy of the uniform electron gas, in three parametrizations.

Each fit is a function of the Wigner-Seitz radius that returns ε and ρ dε/dρ = -(r_s/3) dε/dr_s.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.gas import Energy, Gas, Spin

Fit = Callable[[Array], tuple[Array, Array]]

_F_NORM = 1 / (2 ** (4 / 3) - 2)
_F_CURVATURE = 8 / 9 * _F_NORM


@dataclass(frozen=True)
class _PerdewZungerFit:
    """γ / (1 + β₁√r_s + β₂r_s) for r_s ≥ 1, and A ln r_s + B + C r_s ln r_s + D r_s below."""

    gamma: float
    beta1: float
    beta2: float
    a: float
    b: float
    c: float
    d: float

    def __call__(self, rs: Array) -> tuple[Array, Array]:
        root_term, linear_term = self.beta1 * np.sqrt(rs), self.beta2 * rs
        inverse = 1 / (1 + root_term + linear_term)
        value = self.gamma * inverse
        slope = (self.gamma / 6) * inverse * inverse * (root_term + 2 * linear_term)
        log = np.log(rs)
        dense = self.a * log + self.b + rs * (self.c * log + self.d)
        dense_slope = -(self.a + rs * (self.c * log + self.c + self.d)) / 3
        return np.where(rs < 1, dense, value), np.where(rs < 1, dense_slope, slope)


@dataclass(frozen=True)
class _PerdewWangFit:
    """-2A (1 + α r_s) ln(1 + 1/Q), with Q = 2A (β₁ r_s^(1/2) + β₂ r_s + β₃ r_s^(3/2) + β₄ r_s²)."""

    a: float
    alpha: float
    beta: tuple[float, float, float, float]

    def __call__(self, rs: Array) -> tuple[Array, Array]:
        b1, b2, b3, b4 = (2 * self.a * beta for beta in self.beta)
        x = np.sqrt(rs)
        q = x * (b1 + x * (b2 + x * (b3 + x * b4)))
        q_slope = x * (b1 / 6 + x * (b2 / 3 + x * (b3 / 2 + x * (2 * b4 / 3))))
        log = np.log1p(1 / q)
        linear = 2 * self.a * self.alpha * rs
        prefactor = -2 * self.a - linear
        return prefactor * log, (1 / 3) * linear * log + prefactor * q_slope / (q * (q + 1))


@dataclass(frozen=True)
class _VoskoWilkNusairFit:
    """The integral of x dε/dx = 2A (c - b x₀ x / (x - x₀)) / (x² + bx + c), with x = √r_s."""

    a: float
    b: float
    c: float
    x0: float

    def __call__(self, rs: Array) -> tuple[Array, Array]:
        a, b, c, x0 = self.a, self.b, self.c, self.x0
        q = np.sqrt(4 * c - b * b)
        weight = b * x0 / (x0 * x0 + b * x0 + c)
        x = np.sqrt(rs)
        shifted = x - x0
        inverse = 1 / (rs + b * x + c)
        value = (
            a * np.log(rs * inverse)
            - a * weight * np.log(shifted * shifted * inverse)
            + 2 * a * (b - weight * (b + 2 * x0)) / q * np.arctan(q / (2 * x + b))
        )
        return value, (a / 3) * inverse * (b * x0 * x / shifted - c)


@dataclass(frozen=True)
class _StiffnessInterpolation:
    """ε = ε₀ + α f(ζ) (1 - ζ⁴) / f''(0) + (ε₁ - ε₀) f(ζ) ζ⁴, from fits to ε₀, ε₁ and -α."""

    paramagnetic: Fit
    ferromagnetic: Fit
    minus_stiffness: Fit
    curvature: float = _F_CURVATURE

    def __call__(self, gas: Gas, spin: Spin | None) -> Energy:
        rs = gas.rs
        para, d_para = self.paramagnetic(rs)
        if spin is None:
            return Energy(para, d_para)
        ferro, d_ferro = self.ferromagnetic(rs)
        stiff, d_stiff = self.minus_stiffness(rs)
        f, d_f = spin_interpolation(spin)
        zeta3 = spin.zeta * spin.zeta * spin.zeta
        zeta4 = zeta3 * spin.zeta
        stiff_weight = (zeta4 - 1) * (1 / self.curvature)
        gap = ferro - para
        shift = stiff_weight * stiff + zeta4 * gap
        return Energy(
            para + f * shift,
            d_para + f * (stiff_weight * d_stiff + zeta4 * (d_ferro - d_para)),
            d_f * shift + 4 * f * zeta3 * (gap + stiff * (1 / self.curvature)),
        )


def spin_interpolation(spin: Spin) -> tuple[Array, Array]:
    """f(ζ) = ((1 + ζ)^(4/3) + (1 - ζ)^(4/3) - 2) / (2^(4/3) - 2), and df/dζ."""
    powers, roots = spin.shares * spin.cube_roots, spin.cube_roots
    return _F_NORM * (powers[0] + powers[1] - 2), 4 / 3 * _F_NORM * (roots[0] - roots[1])


@dataclass(frozen=True)
class _ExchangeLikeInterpolation:
    """ε = ε₀ + (ε₁ - ε₀) f(ζ)."""

    paramagnetic: Fit
    ferromagnetic: Fit

    def __call__(self, gas: Gas, spin: Spin | None) -> Energy:
        rs = gas.rs
        para, d_para = self.paramagnetic(rs)
        if spin is None:
            return Energy(para, d_para)
        ferro, d_ferro = self.ferromagnetic(rs)
        f, d_f = spin_interpolation(spin)
        gap = ferro - para
        return Energy(para + f * gap, d_para + f * (d_ferro - d_para), d_f * gap)


# Perdew and Zunger, Phys. Rev. B 23, 5048 (1981).
perdew_zunger = _ExchangeLikeInterpolation(
    _PerdewZungerFit(-0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116),
    _PerdewZungerFit(-0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048),
)


def _perdew_wang(a: tuple[float, float, float], curvature: float) -> _StiffnessInterpolation:
    """Perdew and Wang, Phys. Rev. B 45, 13244 (1992)."""
    return _StiffnessInterpolation(
        _PerdewWangFit(a[0], 0.21370, (7.5957, 3.5876, 1.6382, 0.49294)),
        _PerdewWangFit(a[1], 0.20548, (14.1189, 6.1977, 3.3662, 0.62517)),
        _PerdewWangFit(a[2], 0.11125, (10.357, 3.6231, 0.88026, 0.49671)),
        curvature,
    )


PW92 = _perdew_wang((0.031091, 0.015545, 0.016887), 1.709921)

# PBE is defined with more digits of the same constants.
PW92_FOR_PBE = _perdew_wang((0.0310907, 0.01554535, 0.0168869), _F_CURVATURE)

# Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200 (1980): the fit known as VWN5.
VWN = _StiffnessInterpolation(
    _VoskoWilkNusairFit(0.0310907, 3.72744, 12.9352, -0.10498),
    _VoskoWilkNusairFit(0.01554535, 7.06042, 18.0578, -0.32500),
    _VoskoWilkNusairFit(1 / (6 * np.pi**2), 1.13107, 13.0045, -0.0047584),
)

# Their fit to the random-phase approximation, which B3LYP takes.
vwn_rpa = _ExchangeLikeInterpolation(
    _VoskoWilkNusairFit(0.0310907, 13.0720, 42.7198, -0.409286),
    _VoskoWilkNusairFit(0.01554535, 20.1231, 101.578, -0.743294),
)
