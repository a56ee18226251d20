"""Quadrature rules in r and in angle."""

from functools import lru_cache

import numpy as np
from scipy.special import legendre_p, roots_jacobi, roots_legendre

from ase_clusteres.solver.arrays import ROUNDING, Array

RADIAL_RULES = ("midpoint", "gauss-jacobi")
_WINDOW = 6.0
"""In steps: the width of the Gaussian that confines the interpolation's sinc kernel."""
_WINDOW_END = 200
"""The square of the widths past which the window is held constant, so as not to go denormal."""
_ON_NODE = 1e-7
"""In steps. Closer to a node than this, the kernel's slope is zero but for rounding."""
_OFF_NODE = 1e-100
"""Keeps the barycentric formula finite at a point that is a node."""
_TURNING_WIDTHS = 3
"""A Gauss rule converges once it has this many widths (kR)^(1/3) more nodes than kR / 2."""


def radial_size(rule: str, radius: float, kmax: float) -> int:
    """The number of nodes that integrates a product of two waves with k ≤ ``kmax``."""
    x = kmax * radius
    if rule == "midpoint":
        return int(x / np.pi + ROUNDING) + 1
    return int(x / 2 + _TURNING_WIDTHS * np.cbrt(x)) + 2


def radial_rule(rule: str, radius: float, size: int) -> tuple[Array, Array]:
    """Nodes and weights for ∫ f(r) r² dr from 0 to ``radius``.

    Midpoints converge as fast as a Gauss rule on products of basis functions, which are even in
    r and vanish at the wall, and they need only 2/π of its nodes.
    """
    if rule == "midpoint":
        r = (np.arange(size) + 0.5) * radius / size
        return r, r**2 * radius / size
    x, weights = roots_jacobi(size, 0, 2)
    return radius * (x + 1) / 2, weights * (radius / 2) ** 3


def interpolation(rule: str, radius: float, nodes: Array, r: Array) -> tuple[Array, Array]:
    """From values at a rule's ``nodes`` to values and to slopes at ``r``: [l % 2, node, r].

    Gauss-Jacobi nodes carry a polynomial. Midpoints carry a Fourier series, since the coefficient
    of Y_lm has the parity of l in r and a density is even about the wall. A wide Gaussian window
    on its sinc kernel keeps an atom's core from ringing out into the vacuum.
    """
    if rule != "midpoint":
        return _polynomial_interpolation(nodes, r)
    step = radius / nodes.size
    x = (r - np.array([nodes, -nodes, 2 * radius - nodes, 2 * radius + nodes])[..., None]) / step
    window, sinc = np.exp(-0.5 * np.minimum((x / _WINDOW) ** 2, _WINDOW_END)), np.sinc(x)
    slope = (np.cos(np.pi * x) - sinc) / np.where(
        abs(x) < _ON_NODE, np.inf, x
    ) - x / _WINDOW**2 * sinc
    images = np.array([[1, 1, 1, 1], [1, -1, 1, -1]])
    return np.tensordot(images, window * sinc, 1), np.tensordot(images, window * slope / step, 1)


def _polynomial_interpolation(nodes: Array, r: Array) -> tuple[Array, Array]:
    """In barycentric form (Berrut and Trefethen, SIAM Rev. 46, 501 (2004))."""
    gaps = nodes[:, None] - nodes + np.eye(nodes.size)
    logs = -np.log(abs(gaps)).sum(axis=1)
    weights = np.exp(logs - logs.max()) * (-1.0) ** np.arange(nodes.size)
    slopes = -weights[:, None] / weights / gaps
    slopes -= np.diag(slopes.sum(axis=0))
    values = np.eye(nodes.size)
    if r.size != nodes.size:
        values = weights[:, None] / (r - nodes[:, None] + _OFF_NODE)
        values /= values.sum(axis=0)
        slopes = slopes @ values
    return np.broadcast_to(values, (2, *values.shape)), np.broadcast_to(slopes, (2, *values.shape))


@lru_cache(maxsize=256)
def octant_rule(size: int, meridians: int) -> tuple[Array, Array, Array]:
    """One octant of the grid of 2 ``size`` Gauss nodes in cos θ and 4 ``meridians`` midpoints in φ.

    Returns cos θ (from the pole down), φ and the weights [θ, φ]. No node lies on a coordinate
    plane, so the eight octants are mirror images.
    """
    # SciPy's weights lose three digits on a large grid; one Newton step on its nodes restores them.
    cos = roots_legendre(2 * size)[0][: size - 1 : -1]
    cos = cos - np.divide(*legendre_p(2 * size, cos, diff_n=1))
    weights = 2 / ((1 - cos) * (1 + cos) * legendre_p(2 * size, cos, diff_n=1)[1] ** 2)
    step = np.pi / (2 * meridians)
    return cos, step * (np.arange(meridians) + 0.5), np.outer(weights, np.full(meridians, step))
