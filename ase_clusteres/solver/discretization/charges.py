"""The Coulomb potential of charges that may lie anywhere, and the forces on them.

Within a sphere of radius R, a charge at s has the potential

    1/|r - s| = Σ 4π/k² F(s) F(r) + Σ_lm 4π/(2l+1) (r/R)^l Y_lm(r̂) t^l Y_lm(ŝ) / max(s, R),

with t the lesser of s/R and R/s. The first sum vanishes at the wall, and only a charge inside has
it. A form factor in that sum spreads the charge over a ball. The second sum is harmonic, and for a
distant charge it ends after a few degrees.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import spherical_jn

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.derivatives import raising_matrices
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, real_harmonics
from ase_clusteres.solver.discretization.spherical import SphericalSum
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_LAST_TERM = 1e-6
"""The harmonic sum ends where t^l is this. The electrons lie well inside, and feel far less."""
_VALUES_AT_ONCE = 1 << 18
"""Of the harmonics, so that they stay in the cache."""
_NEAR_AT_ONCE = 128
"""Each charge inside the sphere has a table of the radial waves."""


def ball_transform(radius: float, k: Array) -> Array:
    """The form factor of a unit charge that fills a ball evenly."""
    x = np.maximum(k * radius, np.finfo(float).eps)
    return 3 * spherical_jn(1, x) / x


class BallCharges:
    """``charges`` at ``positions`` in the sphere's frame, each filling a ball of its radius."""

    def __init__(
        self, scalars: ScalarSpace, positions: Array, charges: Array, radii: Array
    ) -> None:
        self._scalars, self._positions, self._charges = scalars, positions, charges
        self._radii, self._distances = radii, np.linalg.norm(positions, axis=1)
        self.inside = self._distances < scalars.waves.radius
        self._lmax = int(scalars.all_l.max())
        self._channels = scalars.harmonics[:, : (self._lmax + 1) ** 2]
        self._powers = (scalars.grid.r / scalars.waves.radius) ** scalars.l[:, None] * scalars.mask

    def potential(self) -> Array:
        """The electrostatic potential, [channel, shell]."""
        scalars, moments = self._scalars, np.zeros((self._lmax + 1) ** 2)
        for some, values in self._solid_harmonics(self._lmax):
            moments[: len(values)] += values @ self._charges[some]
        moments = self._channels @ scalars.processes.world.sum(moments)
        potential = (4 * np.pi / (2 * scalars.l + 1) * moments)[:, None] * self._powers
        for _, near, transform in self._near():
            potential += near.summed(transform)
        return potential

    def gradient(self, density: Array) -> Array:
        """The derivative of ∫ potential ``density`` by each position, [charge, xyz]."""
        scalars, lmax = self._scalars, self._lmax + 1
        moments = self._channels.T @ (self._powers * density @ scalars.grid.radial_weights)
        moments = np.pad(scalars.processes.world.sum(moments), (0, 2 * lmax + 1))
        moments *= 4 * np.pi / scalars.waves.radius
        # The gradient lowers the degree of a charge inside, and raises that of one outside.
        lowered = np.array([up @ moments for up in raising_matrices(lmax)])
        raised = np.array([-(moments @ up) for up in raising_matrices(lmax)])
        own = np.zeros_like(self._positions)
        for some, values in self._solid_harmonics(lmax):
            inner, outer = (each[:, : len(values)] @ values for each in (lowered, raised))
            own[some] = (np.where(self.inside[some], inner, outer) * self._charges[some]).T
        coefficients = scalars.to_waves(density)
        for some, near, transform in self._near():
            own[some] += near.gradient(near.radial_slopes(transform, coefficients))
        return scalars.processes.world.sum(own)

    def _solid_harmonics(self, lmax: int) -> Iterator[tuple[Array, Array]]:
        """Some of this rank's charges at a time, and their t^l Y_lm / max(s, R) as [lm, charge]."""
        radius, world = self._scalars.waves.radius, self._scalars.processes.world
        larger = np.maximum(self._distances, radius)
        ratios = np.minimum(self._distances, radius) / larger
        rest = np.argsort(-ratios, kind="stable")[world.rank :: world.size]
        while rest.size:
            # The gradient needs one more degree than the potential.
            top = int(np.sum(ratios[rest[0]] ** np.arange(lmax) > _LAST_TERM))
            some, rest = np.split(rest, [max(_VALUES_AT_ONCE // (top + 1) ** 2, 1)])
            radial = ratios[some] ** np.arange(top + 1)[:, None] / larger[some]
            values = real_harmonics(top, self._positions[some])
            yield some, values * radial[degrees_and_orders(top)[0]]

    def _near(self) -> Iterator[tuple[Array, SphericalSum, Callable[[Array], Array]]]:
        """Some charges inside the sphere that have one radius, and their potential's transform."""
        for radius in np.unique(self._radii[self.inside]):
            alike = np.flatnonzero(self.inside & (self._radii == radius))
            for some in np.array_split(alike, -(-alike.size // _NEAR_AT_ONCE)):
                near = SphericalSum(self._scalars, self._positions[some], self._charges[some])
                yield some, near, partial(_ball_potential, radius)


def _ball_potential(radius: float, k: Array) -> Array:
    return np.divide(4 * np.pi * ball_transform(radius, k), k**2, np.zeros_like(k), where=k > 0)
