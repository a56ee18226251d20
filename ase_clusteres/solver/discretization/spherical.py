"""Spherical functions on the atoms, as fields.

Each basis function F solves the Helmholtz equation, so its value at an atom plays the part of a
plane wave's structure factor: f(r - τ) has the coefficient f̃(k) F(τ), if it vanishes at the wall.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.derivatives import (
    raising_matrices,
)
from ase_clusteres.solver.basis.harmonics import real_harmonics
from ase_clusteres.solver.discretization.centred import atoms_at_once
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.transforms.fields import Fields


class SphericalSum:
    """Sums of one spherical function over some atoms, as fields, and their gradients.

    A field is symmetric, so one atom stands for its orbit, with the orbit's total weight.
    """

    def __init__(self, fields: Fields, positions: Array, weights: Array) -> None:
        self._fields, self._positions, self._weights = fields, positions, weights
        self.distances = np.linalg.norm(positions, axis=1)
        self._lmax = int(fields.l.max(initial=0))
        rows = fields.harmonics[:, : (self._lmax + 1) ** 2]
        self.angular = np.hstack([rows @ values for _, values in self._harmonics(self._lmax)])
        """Each channel's harmonic in the direction of each atom, [channel, atom]."""
        self._radial = fields.waves.at(self.distances, 0, fields.degrees)

    def field(self, transform: Callable[[Array], Array], weights: Array | None = None) -> Array:
        """Σ_atoms f(r - τ) = Σ f̃(k) F(τ) F(r), perhaps with other ``weights``."""
        weights = self._weights if weights is None else weights
        radial = self._radial * self._form_factor(transform)[..., None]
        return self._fields.from_waves(
            self._fields.radial_product(self.angular * weights, radial.mT)
        )

    def overlaps(self, transform: Callable[[Array], Array], coefficients: Array) -> Array:
        """∫ f(r - τ) Σ coefficients F for each atom. Every rank must call this."""
        radial = self._radial * self._form_factor(transform)[..., None]
        own = np.sum(self._fields.radial_product(coefficients, radial) * self.angular, axis=0)
        return self._fields.processes.world.sum(own)

    def radial_slopes(self, transform: Callable[[Array], Array], coefficients: Array) -> Array:
        """For ∂/∂τ ∫ f(r - τ) Σ coefficients F: its factors [lowered or raised, channel, atom]."""
        fields = self._fields
        scale = (self._form_factor(transform) * fields.waves.k[fields.degrees])[..., None]
        radial = (scale * fields.waves.at(self.distances, s, fields.degrees) for s in (-1, 1))
        return np.array([fields.radial_product(coefficients, each) for each in radial])

    def gradient(self, radial: Array) -> Array:
        """This rank's share of the gradient with these factors, [atom, xyz], for whole orbits."""
        lmax = self._lmax + 1
        rows = self._fields.harmonics[:, : lmax**2].copy()
        rows.resize(rows.shape[0], (lmax + 1) ** 2)
        steps = [(rows @ up.T, rows @ up) for up in raising_matrices(lmax)]
        gradient = np.empty((self.distances.size, 3))
        for some, values in self._harmonics(lmax):
            for axis, (down, up) in enumerate(steps):
                terms = radial[0][:, some] * (down @ values) - radial[1][:, some] * (up @ values)
                gradient[some, axis] = terms.sum(axis=0)
        return gradient * self._weights[:, None]

    def _harmonics(self, lmax: int) -> Iterator[tuple[slice, Array]]:
        """Some atoms at a time, since every rank would else hold those of all."""
        count = self.distances.size
        for some in even_slices(count, -(-count // atoms_at_once(lmax))):
            yield some, real_harmonics(lmax, self._positions[some])

    def _form_factor(self, transform: Callable[[Array], Array]) -> Array:
        return transform(self._fields.waves.k[self._fields.degrees])
