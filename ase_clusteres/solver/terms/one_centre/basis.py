"""An atom's partial waves, made orthonormal, and the projectors that find them in an orbital."""

from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import roots_legendre

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.partial_waves import PartialWaves
from ase_clusteres.solver.pseudo.tabulated import Table

_REACH = 1.2
"""In core radii. The tail of the frozen core reaches past the radius, and M06-2X feels it there."""
_NODES = 40
"""Of the radial rule for the overlaps, which it gives to rounding."""
_STEP = 0.02
"""Of the projectors' tables, in bohr."""


class AtomBasis:
    """The functions R_i Y_lm within a ``radius`` of one nucleus. Each is called a place.

    An orbital's amplitudes are those of its least-squares fit by the smooth waves, with a weight
    that falls to zero at the radius. The potential's own projectors would fit its atom as well,
    but they magnify other waves up to a hundredfold, which makes ghost states.
    """

    def __init__(self, partial: PartialWaves) -> None:
        self.radius, self.radii, self.core = _REACH * partial.radius, partial.radii, partial.core
        self.orders = np.array([wave.l for wave in partial.smooth])
        self.lmax = int(self.orders.max())
        self.filled = max(wave.l for wave in partial.smooth if wave.electrons)
        """The highest l of the neutral atom's valence."""
        places = [(i, l * l + m) for i, l in enumerate(self.orders) for m in range(2 * l + 1)]
        self.waves, self.harmonics = np.transpose(places)
        """The index of each place's radial function, and that of its harmonic."""

        smooth, true = ([wave.values for wave in each] for each in (partial.smooth, partial.true))
        r, weights = radial_rule(self.radius, self.radius, _NODES)
        values = self.at(np.array(smooth), r)[0]
        overlaps = values * weights * self._weight(r) @ values.T
        amplitudes = np.linalg.cholesky(overlaps * (self.orders[:, None] == self.orders))
        self.smooth, self.true = (np.linalg.solve(amplitudes, each) for each in (smooth, true))
        """[wave, radius]."""

        shares = [wave.electrons / (2 * wave.l + 1) for wave in partial.smooth]
        radial = (amplitudes.T * shares @ amplitudes)[np.ix_(self.waves, self.waves)]
        self.neutral = radial * (self.harmonics[:, None] == self.harmonics)
        """The density matrix [place, place] of the spherical atom, with both spins."""

    @cached_property
    def projectors(self) -> list[Table]:
        """One for each wave."""
        r = np.arange(0, self.radius + 2 * _STEP, _STEP)
        tables = zip(self.orders.tolist(), self.at(self.smooth, r)[0], strict=True)
        return [Table(l, _STEP, values * self._weight(r)) for l, values in tables]

    def at(self, values: Array, r: Array) -> Array:
        """Functions [..., radius] and their slopes, as [2, ..., r]."""
        spline = make_interp_spline(np.log(self.radii), values, k=5, axis=-1)
        x = np.log(np.clip(r, self.radii[0], self.radii[-1]))
        return np.array([spline(x), spline(x, 1) / np.exp(x)])

    def _weight(self, r: Array) -> Array:
        return np.maximum(1 - (r / self.radius) ** 4, 0) ** 2


def radial_rule(radius: float, scale: float, count: int) -> tuple[Array, Array]:
    """Gauss's rule for ∫ f r² dr, in x with r = scale sinh x."""
    nodes, weights = roots_legendre(count)
    half = np.arcsinh(radius / scale) / 2
    r = scale * np.sinh(half * (nodes + 1))
    return r, half * weights * r**2 * np.hypot(r, scale)
