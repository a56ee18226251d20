"""The local potential of the ions.

For an ion of charge Z at τ, whose potential has the transform ṽ,

    V(r) = Σ ṽ(k) F(τ) F(r) - Z Σ_lm 4π/(2l+1) (τ r)^l / R^(2l+1) Y_lm(τ̂) Y_lm(r̂).

The first sum vanishes at the wall; the second is the harmonic function that restores -Z/|r - τ|.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.spherical import SphericalSum
from ase_clusteres.solver.transforms.fields import Fields


class Local:
    """∫ V ρ."""

    def __init__(self, fields: Fields, sums: list[SphericalSum]) -> None:
        self._fields, self._sums = fields, sums
        radius, l = fields.waves.radius, fields.l[:, None]
        self._harmonic = (fields.grid.r / radius) ** l * fields.mask * 4 * np.pi / radius
        self._potential = np.zeros(fields.shape)
        for atoms in sums:
            pseudo = atoms.sites.pseudo
            moments = atoms.angular * (atoms.distances / radius) ** l @ atoms.sites.multiplicities
            self._potential += atoms.field(pseudo.local.transform)
            self._potential -= pseudo.valence * moments[:, None] / (2 * l + 1) * self._harmonic

    def evaluate(self, density: Array) -> tuple[float, Array]:
        return self._fields.dot(self._potential, density), self._potential

    def add_gradient(self, density: Array, gradient: Array) -> None:
        fields, total = self._fields, density.sum(axis=0)
        radius, l = fields.waves.radius, fields.l[:, None]
        coefficients = fields.to_waves(total)
        moments = self._harmonic * total @ fields.grid.radial_weights
        for atoms in self._sums:
            pseudo = atoms.sites.pseudo
            atoms.add_gradient(pseudo.local.transform, coefficients, gradient)
            # ∇(τ^l Y_lm) is (2l + 1) τ^(l-1) times the part of τ̂ Y_lm with degree l - 1.
            radial = moments[:, None] * (atoms.distances / radius) ** np.maximum(l - 1, 0) / radius
            slope = atoms.slope(radial, -1)
            gradient[atoms.sites.atoms] -= (
                pseudo.valence * atoms.sites.multiplicities[:, None] * slope
            )
