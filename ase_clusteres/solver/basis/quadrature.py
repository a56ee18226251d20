"""Quadrature rules in r and in angle."""

from functools import lru_cache

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from ase_clusteres.solver.arrays import Array

RADIAL_RULES = ("midpoint", "gauss-jacobi")


def radial_size(rule: str, radius: float, kmax: float) -> int:
    """The number of nodes that integrates a product of two waves with k ≤ ``kmax``."""
    x = kmax * radius
    if rule == "midpoint":
        return int(x / np.pi + 1e-9) + 1
    return int(x / 2 + 3 * np.cbrt(x)) + 2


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


@lru_cache(maxsize=256)
def octant_rule(size: int) -> tuple[Array, Array, Array]:
    """One octant of the grid of 2 ``size`` Gauss nodes in cos θ and 4 ``size`` midpoints in φ.

    Returns cos θ (from the pole down), φ and the weights [θ, φ]. No node lies on a coordinate
    plane, so the eight octants are mirror images.
    """
    cos, weights = (values[: size - 1 : -1] for values in roots_legendre(2 * size))
    step = np.pi / (2 * size)
    return cos, step * (np.arange(size) + 0.5), np.outer(weights, np.full(size, step))
