"""Spherical Bessel functions for many orders and arguments at once, and their zeros.

SciPy's ``spherical_jn`` costs O(l) for each value, and a basis needs millions of values. One
recurrence gives every order on a uniform mesh; Taylor series fill the gaps, to 1e-13.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import maximum, truncated, where

STEP = 0.25
_TERMS = 9
"""The mesh's step, and the terms of the Taylor series that reach 1e-13 over half of it."""
_HEAD_START, _TURNING_WIDTHS = 10, 7
"""The downward recurrence starts so many orders, and widths l^(1/3), above lmax. By lmax it has
forgotten its start."""
_UNDERFLOW = 1e-100
"""Smaller values are set to zero, since their products would be denormal, and slow."""


def bessel_mesh(lmax: int, xmax: float) -> Array:
    """j_l(i STEP) as [l, i], for l ≤ lmax, on a mesh that passes ``xmax``."""
    x = STEP * np.arange(int(xmax / STEP) + 3)
    table = np.empty((lmax + 1, x.size))
    table[0] = np.sinc(x / np.pi)
    split = int(np.searchsorted(x, lmax + 1))

    # Where x > l, the recurrence is stable upwards.
    far, inverse = table[:, split:], 1 / x[split:]
    previous = np.cos(x[split:]) * inverse
    for l in range(lmax):
        far[l + 1] = (2 * l + 1) * inverse * far[l] - previous
        previous = far[l]

    # Elsewhere the ratios j_l / j_(l-1) are stable downwards, from well past the turning point.
    near, x = table[:, :split], x[:split]
    ratio = np.zeros(split)
    for l in range(lmax + _HEAD_START + int(_TURNING_WIDTHS * np.cbrt(lmax)), 0, -1):
        ratio = x / (2 * l + 1 - x * ratio)
        if l <= lmax:
            near[l] = ratio
    with np.errstate(under="ignore"):
        np.cumprod(near, axis=0, out=near)
    near[abs(near) < _UNDERFLOW] = 0
    return table


class BesselTable:
    """j_l(x) for l ≤ ``lmax`` and 0 ≤ x ≤ ``xmax``."""

    def __init__(self, lmax: int, xmax: float) -> None:
        mesh = bessel_mesh(lmax + _TERMS, xmax)
        self._taylor = np.empty((_TERMS, *mesh.shape))
        """[power, l, point]. Each power has one l fewer than the last."""
        self._lmax, self._taylor[0] = lmax, mesh
        _differentiate(self._taylor)

    def __call__(self, l: Array | int, x: Array) -> Array:
        """j_l(x), with ``l`` broadcast against ``x``."""
        orders, x = np.broadcast_arrays(l, x)
        k = np.array(x, float).reshape(-1, 1)
        return self.waves(orders.ravel(), k, np.ones_like(k), np.ones(1)).reshape(x.shape)

    def waves(self, l: Array, k: Array, norm: Array, r: Array) -> Array:
        """norm j_l(k r) as [row, n, r], given ``l`` [row], and ``k`` and ``norm`` [row, n]."""
        values, r = np.zeros((*k.shape, r.size)), r / STEP
        if values.size:
            largest = np.max(k, where=norm > 0, initial=0) * r.max()
            if not (min(k.min(), r.min()) >= 0 and largest < self._taylor.shape[2] - 0.5):
                raise ValueError("the argument lies beyond the Bessel table")
            assert 0 <= l.min() <= l.max() <= self._lmax
            _interpolate(self._taylor, *map(np.ascontiguousarray, (l, k, norm, r)), values)
        return values

    def zeros(self, lmax: int) -> tuple[Array, Array]:
        """Every positive zero in the table with l ≤ ``lmax``, as (l, x), ascending for each l."""
        mesh = self._taylor[0, : lmax + 1, :-1]
        l, i = np.nonzero(mesh[:, :-1] * mesh[:, 1:] < 0)
        x = STEP * (i + mesh[l, i] / (mesh[l, i] - mesh[l, i + 1]))
        for _ in range(3):
            value = self(l, x)
            x -= value / (l / x * value - self(l + 1, x))
        return l, x


@kernel
def _differentiate(taylor: Tensor) -> None:
    """Each power from the last, by (2l + 1) j_l' = l j_(l-1) - (l + 1) j_(l+1)."""
    for power in loop(1, _TERMS):
        last, size = taylor[power - 1], taylor.shape[2]
        for l in loop(0, taylor.shape[1] - power):
            scale = STEP / (taylor.filled(power) * (2 * l + 1))
            for start in loop(0, size, taylor.lanes):
                run = vector(start, size)
                slope = l * last[maximum(l - 1, 0), run] - (l + 1) * last[l + 1, run]
                taylor[power, l, run] = scale * slope


@kernel
def _interpolate(
    taylor: Tensor, l: Tensor, k: Tensor, norm: Tensor, steps: Tensor, values: Tensor
) -> None:
    """By the series about the nearest point of the mesh. Those with no ``norm`` are skipped."""
    for row in loop(0, k.shape[0]):
        for n in loop(0, k.shape[1]):
            for i in loop(0, where(norm[row, n] > 0, steps.shape[0], 0)):
                x = k[row, n] * steps[i]
                nearest = truncated(x + 0.5)
                total = taylor[_TERMS - 1, l[row], nearest]
                for power in reversed(range(_TERMS - 1)):
                    total = total * (x - nearest) + taylor[power, l[row], nearest]
                values[row, n, i] = norm[row, n] * total
