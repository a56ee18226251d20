"""Spherical functions on the atoms, as fields.

Each basis function F solves the Helmholtz equation, so its value at an atom plays the part of a
plane wave's structure factor: f(r - τ) has the coefficient f̃(k) F(τ), if it vanishes at the wall.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.derivatives import (
    raising_matrices,
)
from ase_clusteres.solver.basis.harmonics import real_harmonics
from ase_clusteres.solver.system import Sites
from ase_clusteres.solver.transforms.fields import Fields


class SphericalSum:
    """Sums of one spherical function over a species' atoms, as fields, and their gradients."""

    def __init__(self, fields: Fields, sites: Sites) -> None:
        self._fields, self.sites = fields, sites
        self.distances = np.linalg.norm(sites.positions, axis=1)
        self.angular = fields.harmonics @ real_harmonics(fields.waves.lmax, sites.positions)
        """Each channel's harmonic in the direction of each atom, [channel, atom]."""
        self._radial = fields.waves.at(self.distances, 0, fields.degrees)

    def field(self, transform: Callable[[Array], Array], weights: Array | None = None) -> Array:
        """Σ_atoms f(r - τ) = Σ f̃(k) F(τ) F(r), each site's orbit having the total ``weights``."""
        weights = self.sites.multiplicities if weights is None else weights
        radial = self._radial * self._form_factor(transform)[..., None]
        return self._fields.from_waves(
            self._fields.radial_product(self.angular * weights, radial.mT)
        )

    def add_gradient(
        self, transform: Callable[[Array], Array], coefficients: Array, gradient: Array
    ) -> None:
        """Add ∂/∂τ ∫ f(r - τ) Σ coefficients F to ``gradient``, each orbit's on its first atom."""
        fields = self._fields
        scale = (self._form_factor(transform) * fields.waves.k[fields.degrees])[..., None]
        for shift in (-1, 1):
            radial = scale * fields.waves.at(self.distances, shift, fields.degrees)
            sums = fields.radial_product(coefficients, radial) * self.sites.multiplicities
            gradient[self.sites.atoms] += self.slope(sums, shift)

    def slope(self, radial: Array, shift: int) -> Array:
        """Σ radial[channel, atom] times ∇F's factor of degree l + ``shift``, as [atom, xyz]."""
        weights, slopes = self._fields.harmonics.T @ radial, []
        for up in raising_matrices(self._fields.waves.lmax + 1):
            factors = (up if shift > 0 else up.T) @ self._harmonics
            slopes.append(-shift * np.einsum("ca,ca->a", weights, factors[: len(weights)]))
        return np.transpose(slopes)

    @cached_property
    def _harmonics(self) -> Array:
        """Only the forces need these, so they take no room during the SCF."""
        return real_harmonics(self._fields.waves.lmax + 1, self.sites.positions)

    def _form_factor(self, transform: Callable[[Array], Array]) -> Array:
        return transform(self._fields.waves.k[self._fields.degrees])
