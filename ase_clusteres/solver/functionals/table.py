"""A costly GGA as a table, for the sums over a grid.

libxc takes up to a microsecond for each point of a range-separated functional. Without spin, its
energy is ρ^(4/3) F(u, v), with u = ln ρ and v = ln(σ / ρ^(8/3) + c). Here F is a bicubic spline,
and the derivatives are the spline's own, so that the potential stays the energy's exact derivative.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # Its submodules load on first use, and only libxc's functionals need a table.

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled import elementary
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value, dot, maximum, minimum, truncated, where
from ase_clusteres.solver.functionals.model import Derivatives, Formula

_OFFSET = 0.5
"""The constant c, at a reduced gradient of about 0.1. Below that, F is linear in σ."""
_DENSITIES, _GRADIENTS = (-32.0, 18.0), (np.log(_OFFSET), 28.0)
"""The ranges of u and v. They reach from the vacuum to the nucleus of a heavy atom."""
_STEP = 0.1
_MARGIN = 12
"""Nodes past each end. The spline's error from its end falls by a factor of 4 with each."""
_TOLERANCE = 1e-6
"""Of the mean error in F, which is of order one. HSE06 has kinks, and a third of this."""
_PROBES, _PROBED = 2000, ((-14.0, 9.0), (np.log(_OFFSET), 9.0))
"""A table is tried at so many points, over the u and v that occur where there are electrons."""


@dataclass(frozen=True, eq=False)
class Table:
    """A ``Formula`` without spin."""

    coefficients: Array
    """Of the B-splines, [u, v]."""

    @classmethod
    def of(cls, formula: Formula) -> Self | None:
        """None if the formula is not smooth enough."""
        u, v = (
            np.arange(low - _MARGIN * _STEP, high + _MARGIN * _STEP, _STEP)
            for low, high in (_DENSITIES, _GRADIENTS)
        )
        nodes = _variables(*np.meshgrid(u, v[_MARGIN:], indexing="ij"))
        values = (formula(*nodes, None).energy / nodes[0] ** (4 / 3)).reshape(u.size, -1)
        # No σ is negative, so the nodes there continue the first few as a polynomial in it.
        fit = np.polynomial.polynomial.polyfit(np.exp(v[_MARGIN:][:6]), values[:, :6].T, 5)
        values = np.hstack([np.polynomial.polynomial.polyval(np.exp(v[:_MARGIN]), fit), values])
        if not np.isfinite(values).all():
            return None
        table = cls(np.ascontiguousarray(scipy.ndimage.spline_filter(values)))
        rng = np.random.default_rng(0)
        probes = _variables(*(rng.uniform(low, high, _PROBES) for low, high in _PROBED))
        errors = table(*probes, None).energy - formula(*probes, None).energy
        return table if np.mean(abs(errors) / probes[0] ** (4 / 3)) < _TOLERANCE else None

    @cached_property
    def _single(self) -> Array:
        return self.coefficients.astype(np.float32)

    def __call__(self, density: Array, sigma: Array | None, tau: Array | None) -> Derivatives:
        assert sigma is not None
        given = [np.ascontiguousarray(each[0], density.dtype) for each in (density, sigma)]
        found = np.empty((3, density.shape[1]), density.dtype)
        _look_up(self.coefficients if density.dtype == float else self._single, *given, found)
        return Derivatives(found[0], found[1:2], found[2:])


def _variables(u: Array, v: Array) -> tuple[Array, Array]:
    """ρ and σ, as [1, point]."""
    sigma = np.maximum(np.exp(v) - _OFFSET, 0) * np.exp(8 / 3 * u)
    return np.exp(u).reshape(1, -1), sigma.reshape(1, -1)


@kernel
def _look_up(coefficients: Tensor, densities: Tensor, sigmas: Tensor, found: Tensor) -> None:
    for start in loop(0, found.shape[1], found.lanes):
        run = vector(start, found.shape[1])
        density = maximum(densities[run], np.exp(_DENSITIES[0]))
        u = elementary.log(density)
        power = elementary.exp(u * (4 / 3))
        x = minimum(maximum(sigmas[run], 0) / power / power, 2 * np.exp(_GRADIENTS[1]))
        row, across, across_slopes = _splines(u, _DENSITIES)
        column, along, along_slopes = _splines(elementary.log(x + _OFFSET), _GRADIENTS)
        first = truncated(row * coefficients.strides[0] + column)
        nodes = [[coefficients[i, j:].gathered(first) for j in range(4)] for i in range(4)]
        sums, slopes = ([dot(line, by) for line in nodes] for by in (along, along_slopes))
        f, by_u, by_x = dot(sums, across), dot(sums, across_slopes), dot(slopes, across)
        by_x = by_x / (x + _OFFSET)
        by_density = power / density * (4 / 3 * f + by_u - 8 / 3 * x * by_x)
        for index, value in enumerate([power * f, by_density, by_x / power]):
            found[index, run] = where(densities[run] > np.exp(_DENSITIES[0]), value, 0)


def _splines(x: Value, span: tuple[float, float]) -> tuple[Value, list[Value], list[Value]]:
    """The first of the four B-splines at x, their values and their slopes. Outside, x stays put."""
    place = (minimum(maximum(x, span[0]), span[1]) - span[0]) * (1 / _STEP) + _MARGIN
    node = elementary.floor(place)
    t, scale = place - node, where(x < span[1], x * 0 + 0.5 / _STEP, 0)
    s = 1 - t
    values = [s * s * s, (3 * t - 6) * t * t + 4, (3 * s - 6) * s * s + 4, t * t * t]
    slopes = [-s * s, (3 * t - 4) * t, (4 - 3 * s) * s, t * t]
    return node - 1, [each * (1 / 6) for each in values], [each * scale for each in slopes]
