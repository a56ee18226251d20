"""The radial equation of one electron in a spherical potential, with or without relativity.

The scalar-relativistic equation is that of Koelling and Harmon, J. Phys. C 10, 3107 (1977), for
the large component R alone. With x = ln r and M = 1 + α²(ε - V)/2, its solutions make

    ∫ [r (R_x² + l(l+1) R²) / 2M + r³ (V - ε) R²] dx

stationary. On an even mesh in x that is a symmetric band matrix, H(ε) - ε.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import LinAlgError, eigvalsh_tridiagonal, lapack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.oncv.mesh import HALF_STENCIL, MIDWAY_SLOPE, MIDWAY_VALUE, Mesh

_FINE_STRUCTURE = 1 / 137.035999
_STEP = 0.035
_RADII = np.exp(np.arange(np.log(1e-13), np.log(70), _STEP))
"""R is zero at both ends. The inner one raises radon's energy by 2 Z³ r, under 1e-6 Ha."""
MESH = Mesh(_RADII, _STEP * _RADII)

_BANDS = 2 * HALF_STENCIL - 1
_MIDPOINTS = _RADII[0] * np.exp(_STEP * (np.arange(_RADII.size + _BANDS) + 0.5 - HALF_STENCIL))
_PAIRS = np.array(
    [np.pad(MIDWAY_SLOPE[d:], (0, d)) * MIDWAY_SLOPE / _STEP**2 for d in range(_BANDS + 1)]
)[:, ::-1]
"""How each midpoint near a point couples it to the one d steps further out, [d, midpoint]."""

_STEPS = 12
"""Rayleigh quotient iteration converges cubically, so one that needs more has lost its way."""
_SETTLED = 1e-6
"""The relative step of an energy after which the next one would be rounding."""
_NODE_FLOOR = 1e-4
"""Changes of sign where r R is below this share of its peak are noise."""
_SOURCE_MARGIN = 12
"""The points within which a point source's false solutions, which a stencil has, die out."""


@dataclass(frozen=True, eq=False)
class Wave:
    """A solution R(r) on ``MESH``. A bound one has ∫ R² r² dr = 1 and a positive tail."""

    l: int
    energy: float
    values: Array

    def nodes(self, radius: float = np.inf) -> int:
        reduced = (_RADII * self.values)[radius > _RADII]
        if radius < _RADII[-1]:
            reduced = np.r_[reduced, radius * MESH.derivatives(self.values, radius, 0)]
        signs = np.sign(reduced[abs(reduced) > _NODE_FLOOR * abs(reduced).max()])
        return int(np.count_nonzero(np.diff(signs)))


@dataclass(frozen=True, eq=False)
class RadialEquation:
    """For one ``potential`` on ``MESH``."""

    potential: Array
    relativistic: bool

    def bound(self, l: int, nodes: int, start: Wave | None = None) -> Wave:
        """The level with this many nodes. That of a nearby potential is a good ``start``."""
        wave = start and self._converged(start)
        if not wave or wave.nodes() != nodes:
            wave = self._converged(self._guess(l, nodes))
        if not wave or wave.nodes() != nodes:
            raise LinAlgError(f"the atom's level with l = {l} and {nodes} nodes was not found")
        return wave

    def regular(self, l: int, energy: float, radius: float) -> Wave:
        """The solution that is finite at the nucleus, at any energy, as far as ``radius``."""
        size = min(int(np.searchsorted(_RADII, radius)) + 2 * _SOURCE_MARGIN, _RADII.size)
        values = self._solve(l, energy, np.arange(size) == size - 1)
        return Wave(l, energy, np.pad(values, (0, _RADII.size - size)))

    def decaying(self, l: int, energy: float, radius: float) -> Wave:
        """The solution that vanishes far away, at any energy below zero, from ``radius`` on."""
        source = np.searchsorted(_RADII, radius) - 2 * _SOURCE_MARGIN
        return Wave(l, energy, self._solve(l, energy, np.arange(_RADII.size) == source))

    @cached_property
    def _midway(self) -> Array:
        """V at the midpoints, by way of r V, which is smooth."""
        padded = np.pad(_RADII * self.potential, _BANDS, "edge")
        return np.correlate(padded, MIDWAY_VALUE) / _MIDPOINTS

    def _masses(self, energy: float) -> tuple[Array, Array]:
        """M at the points and at the midpoints."""
        scale = self.relativistic * _FINE_STRUCTURE**2 / 2
        return 1 + scale * (energy - self.potential), 1 + scale * (energy - self._midway)

    def _solve(self, l: int, energy: float, source: Array) -> Array:
        """(H(ε) - ε)⁻¹ source, on as many of the first points as the source has."""
        size, (mass, midway) = source.size, self._masses(energy)
        bands = _PAIRS @ sliding_window_view(_MIDPOINTS / (2 * midway), _BANDS + 1)[:size].T
        bands[0] += (l * (l + 1) * _RADII / (2 * mass) + _RADII**3 * (self.potential - energy))[
            :size
        ]
        # LAPACK's layout: room for the pivots, the upper bands, the diagonal, the lower bands.
        matrix = np.zeros((3 * _BANDS + 1, size), order="F")
        matrix[2 * _BANDS :] = bands
        for d in range(1, _BANDS + 1):
            matrix[2 * _BANDS - d, d:] = bands[d, :-d]
        return lapack.dgbsv(_BANDS, _BANDS, matrix, source.astype(float), overwrite_ab=True)[2]

    def _newton_step(self, wave: Wave) -> Wave:
        """With the energy at which the integral at the top of this file vanishes."""
        (mass, midway), squares = self._masses(wave.energy), wave.values**2
        slopes = np.correlate(wave.values, MIDWAY_SLOPE / _STEP, "full")
        radial = slopes**2 * _MIDPOINTS / (2 * midway)
        angular = squares * wave.l * (wave.l + 1) * _RADII / (2 * mass)
        value = (
            radial.sum() + angular.sum() + squares @ (_RADII**3 * (self.potential - wave.energy))
        )
        small = (
            self.relativistic
            * _FINE_STRUCTURE**2
            / 2
            * (radial @ (1 / midway) + angular @ (1 / mass))
        )
        return Wave(wave.l, wave.energy + value / (squares @ _RADII**3 + small), wave.values)

    def _inverse_step(self, wave: Wave) -> Wave:
        values = self._solve(wave.l, wave.energy, _RADII**3 * wave.values)
        reduced = _RADII * values
        tail = reduced[abs(reduced) > _NODE_FLOOR * abs(reduced).max()][-1]
        return Wave(
            wave.l, wave.energy, values * np.sign(tail) / np.sqrt(reduced**2 @ MESH.spacing)
        )

    def _converged(self, wave: Wave) -> Wave | None:
        wave = self._newton_step(wave)
        for _ in range(_STEPS):
            last, wave = wave.energy, self._newton_step(self._inverse_step(wave))
            if abs(wave.energy - last) < _SETTLED * max(abs(last), 1):
                return wave
        return None

    def _guess(self, l: int, nodes: int) -> Wave:
        """From the three-point stencil with M at ε = 0, whose levels bisection can count."""
        mass, midway = self._masses(0.0)
        links = (_MIDPOINTS / (2 * midway * _STEP**2))[HALF_STENCIL - 1 : 1 - HALF_STENCIL]
        diagonal = links[1:] + links[:-1] + l * (l + 1) * _RADII / (2 * mass)
        (energy,) = eigvalsh_tridiagonal(
            diagonal / _RADII**3 + self.potential,
            -links[1:-1] / (_RADII[1:] * _RADII[:-1]) ** 1.5,
            select="i",
            select_range=(nodes, nodes),
            tol=_SETTLED,
        )
        wave = Wave(l, energy, np.exp(-np.sqrt(2 * abs(energy)) * _RADII))
        return self._inverse_step(self._inverse_step(self._inverse_step(wave)))
