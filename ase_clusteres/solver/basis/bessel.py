"""Spherical Bessel functions for many orders and arguments at once, and their zeros.

SciPy's ``spherical_jn`` costs O(l) for each value, and a basis needs millions of values. One
recurrence gives every order on a uniform mesh; Taylor series fill the gaps, to 1e-13.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor
from ase_clusteres.solver.compiled.values import truncated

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
        term = bessel_mesh(lmax + _TERMS, xmax)
        self._width = term.shape[1]
        self._taylor = np.empty((_TERMS, lmax + 1, self._width))
        for order in range(_TERMS):
            self._taylor[order] = term[: lmax + 1]
            # (2l + 1) j_l' = l j_(l-1) - (l + 1) j_(l+1)
            l = np.arange(len(term) - 1)[:, None]
            scale = STEP / (order + 1) / (2 * l + 1)
            derivative = term[1:] * (-(l + 1) * scale)
            derivative[1:] += term[:-2] * (l * scale)[1:]
            term = derivative

    def __call__(self, l: Array | int, x: Array) -> Array:
        """j_l(x), with ``l`` broadcast against ``x``."""
        orders, arguments = (np.array(each, order="C") for each in np.broadcast_arrays(l, x / STEP))
        if arguments.size and not (arguments.min() > -0.5 and arguments.max() < self._width - 0.5):
            raise ValueError("the argument lies beyond the Bessel table")
        assert not orders.size or 0 <= orders.min() <= orders.max() < self._taylor.shape[1]
        _interpolate(self._taylor, orders.reshape(-1), arguments.reshape(-1))
        return arguments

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
def _interpolate(taylor: Tensor, orders: Tensor, values: Tensor) -> None:
    """Each argument, in steps, is replaced by the series about the nearest point of the mesh."""
    for i in loop(0, values.shape[0]):
        nearest = truncated(values[i] + 0.5)
        total = taylor[_TERMS - 1, orders[i], nearest]
        for term in reversed(range(_TERMS - 1)):
            total = total * (values[i] - nearest) + taylor[term, orders[i], nearest]
        values[i] = total
