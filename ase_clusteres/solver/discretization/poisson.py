"""Poisson's equation, with exact open boundaries.

With the multipoles q_lm = ∫ ρ r^l Y_lm,

    V(r) = Σ (4π/k²) ⟨F|ρ⟩ F(r) + Σ_lm 4π/(2l+1) q_lm r^l / R^(2l+1) Y_lm(r̂).

The first sum solves the equation with V = 0 on the wall, and the second lifts it to the value that
the multipoles give there. A net charge is just the term l = 0.
"""

from dataclasses import replace

import numpy as np
from scipy.special import roots_legendre

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.discretization.expansion import wave_series
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_JUST_INSIDE = 1 - 1e-12
"""An expansion is zero on the wall, so points on it are moved in by this factor."""
_GAUSSIAN_END, _SPARE_NODES = 11, 20
"""exp(-k² / 4ω²) ends at this multiple of ω. Its integral takes kR nodes, and so many more."""


def coulomb_kernel(
    waves: RadialWaves, values: Array, r: Array, degrees: Array, shell_lmax: Array
) -> Array:
    """v_l(r, r') as [degree, shell, shell], for V_lm(r) = ∫ v_l(r, r') ρ_lm(r') r'² dr'.

    ``values`` are those of the ``waves`` of these degrees at ``r``.
    """
    radius, l = waves.radius, degrees[:, None]
    grounded = values / waves.k[degrees, :, None]
    harmonic = (r / radius) ** l / np.sqrt((2 * l + 1) * radius)
    factors = np.concatenate([grounded, harmonic[:, None]], axis=1)
    factors *= np.sqrt(4 * np.pi) * (l <= shell_lmax)[:, None]
    return factors.mT @ factors


def long_range_kernel(
    omega: float, waves: RadialWaves, r: Array, degrees: Array, shell_lmax: Array
) -> Array:
    """The same for erf(ωr) / r: 8 ∫ exp(-k² / 4ω²) j_l(kr) j_l(kr') dk."""
    kmax = min(_GAUSSIAN_END * omega, waves.k.max())
    x, weights = roots_legendre(int(kmax * waves.radius) + _SPARE_NODES)
    k = kmax * (x + 1) / 2
    roots = np.sqrt(4 * kmax * weights * np.exp(-((k / (2 * omega)) ** 2)))
    factors = roots[:, None] * waves.bessel(degrees[:, None, None], np.outer(k, r))
    factors *= degrees[:, None, None] <= shell_lmax
    return factors.mT @ factors


class Poisson:
    """V(r) = ∫ ρ(r') / |r - r'|, as one small matrix for each l."""

    def __init__(self, scalars: ScalarSpace) -> None:
        self._scalars = scalars
        grid, degrees = scalars.grid, scalars.degrees
        kernel = coulomb_kernel(
            scalars.waves, scalars.radial_functions, grid.r, degrees, scalars.shell_lmax
        )
        kernel *= grid.radial_weights[:, None]
        self.kernel = kernel
        """From the density on each shell to the potential on each, as [degree, shell, shell]."""

    def potential(self, density: Array) -> Array:
        """The potential of a density [channel, shell]."""
        return self._scalars.radial_product(density, self.kernel)

    def energy_and_potential(self, density: Array) -> tuple[float, Array]:
        """½ ∫ V ρ, and V."""
        potential = self.potential(density)
        return self._scalars.dot(potential, density) / 2, potential

    def potential_at(self, density: Array, points: Array) -> Array:
        """V at any ``points`` [point, xyz], also outside the sphere.

        The second sum, h, is harmonic. Outside the sphere the potential is its Kelvin transform,
        (R / r) h(R² r̂ / r), which is the multipole series.
        """
        scalars, processes = self._scalars, self._scalars.processes
        waves, grid, l, radius = (
            scalars.waves,
            scalars.grid,
            scalars.l[:, None],
            scalars.waves.radius,
        )
        coefficients = 4 * np.pi * scalars.to_waves(density) / waves.k[scalars.l] ** 2
        whole, all_l = scalars.share.whole, scalars.all_l[:, None]
        grounded = wave_series(waves, scalars.all_harmonics, scalars.all_l, whole(coefficients))

        moments = density * (grid.r / radius) ** l @ grid.radial_weights
        on_wall = whole(4 * np.pi / radius * moments[:, None] / (2 * l + 1))
        harmonic = replace(
            grounded, profile=lambda r: on_wall * (r / radius) ** all_l, kmax=all_l.max() / radius
        )
        ratio = radius / np.maximum(np.linalg.norm(points, axis=1), radius)
        images = points * (_JUST_INSIDE * ratio[:, None] ** 2)
        return grounded.at(points, processes) + ratio * harmonic.at(images, processes)
