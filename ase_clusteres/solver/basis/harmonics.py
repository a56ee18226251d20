"""Real spherical harmonics.

Y_lm has index l² + l + m. It goes as cos(mφ) for m ≥ 0 and sin(|m|φ) for m < 0, is orthonormal
on the unit sphere, and has no Condon-Shortley phase: Y_1,-1, Y_1,0, Y_1,1 go as +y, +z, +x.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import maximum, minimum

EVERY_ORDER = 999_999
"""An ``mmax`` that cuts nothing."""


def degrees_and_orders(lmax: int) -> tuple[Array, Array]:
    """l and m of each harmonic up to ``lmax``, in index order."""
    l = np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)
    return l, np.arange(l.size) - l * (l + 1)


def parities(l: Array, m: Array) -> Array:
    """The parity class of each harmonic: bits 0, 1 and 2 are set if it is odd in x, y and z."""
    odd_y = (m < 0).astype(int)
    return (abs(m) + odd_y) % 2 + 2 * odd_y + 4 * ((l + m) % 2)


def legendre(lmax: int, cos: Array, sin: Array | None = None, mmax: int = EVERY_ORDER) -> Array:
    """P[l, m, point], scaled so that Y_lm = P cos(mφ) and Y_l,-m = P sin(mφ); zero for m > l.

    Pass ``sin`` for points near the poles, where it cannot be had accurately from ``cos``.
    """
    if sin is None:
        sin = np.sqrt((1 - cos) * (1 + cos))
    m = np.arange(min(lmax, mmax) + 1)
    table = np.zeros((lmax + 1, m.size, cos.size))
    steps = np.sqrt(1 + 0.5 / m[1:, None]) * sin
    steps[:1] *= np.sqrt(2)
    table[0, 0] = 1 / np.sqrt(4 * np.pi)
    table[m[1:], m[1:]] = table[0, 0] * np.cumprod(steps, axis=0)
    # cos θ P_(l-1) = a_l P_l + a_(l-1) P_(l-2)
    squares = np.arange(lmax + 1)[:, None] ** 2
    a = np.sqrt(np.maximum(squares - m**2, 0) / abs(4 * squares - 1))
    _recur(a, np.ascontiguousarray(cos, float), table)
    return table


@kernel
def _recur(a: Tensor, cos: Tensor, table: Tensor) -> None:
    for l in loop(1, table.shape[0]):
        for m in loop(0, minimum(l, table.shape[1])):
            factor = 1 / a[l, m]
            for start in loop(0, cos.shape[0], cos.lanes):
                run = vector(start, cos.shape[0])
                earlier = a[l - 1, m] * table[maximum(l - 2, 0), m, run]
                table[l, m, run] = (cos[run] * table[l - 1, m, run] - earlier) * factor


def real_harmonics(lmax: int, vectors: Array) -> Array:
    """Y[lm, point] in the directions of ``vectors[point, xyz]``; the zero vector counts as +z."""
    x, y, z = np.asarray(vectors, dtype=float).T
    theta = np.arctan2(np.hypot(x, y), z + 0.0)
    angles = np.arange(lmax + 1)[:, None] * np.arctan2(y, x)
    waves = np.concatenate([np.sin(angles[:0:-1]), np.cos(angles)])
    l, m = degrees_and_orders(lmax)
    return legendre(lmax, np.cos(theta), np.sin(theta))[l, abs(m)] * waves[m + lmax]
