"""Spherical functions on the atoms.

Each basis function F solves the Helmholtz equation, so its value at an atom plays the part of a
plane wave's structure factor: f(r - r_a) has the coefficient f̃(k) F(r_a), if it vanishes at the
wall.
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
from ase_clusteres.solver.transforms.scalars import ScalarSpace


class SphericalSum:
    """Sums of one spherical function over some atoms, as scalar functions, and their gradients.

    The sum is symmetric, so one atom stands for its orbit, with the orbit's total weight.
    """

    def __init__(self, scalars: ScalarSpace, positions: Array, weights: Array) -> None:
        self._scalars, self._positions, self._weights = scalars, positions, weights
        self.distances = np.linalg.norm(positions, axis=1)
        self._lmax = int(scalars.l.max(initial=0))
        rows = scalars.harmonics[:, : (self._lmax + 1) ** 2]
        self.angular = np.hstack([rows @ values for _, values in self._harmonics(self._lmax)])
        """Each channel's harmonic in the direction of each atom, [channel, atom]."""
        self._radial = scalars.waves.at(self.distances, 0, scalars.degrees)

    def summed(self, transform: Callable[[Array], Array], weights: Array | None = None) -> Array:
        """Σ_atoms f(r - r_a) = Σ f̃(k) F(r_a) F(r), perhaps with other ``weights``."""
        weights = self._weights if weights is None else weights
        radial = self._radial * self._form_factor(transform)[..., None]
        return self._scalars.from_waves(
            self._scalars.radial_product(self.angular * weights, radial.mT)
        )

    def overlaps(self, transform: Callable[[Array], Array], coefficients: Array) -> Array:
        """∫ f(r - r_a) Σ coefficients F for each atom. Every rank must call this."""
        radial = self._radial * self._form_factor(transform)[..., None]
        own = np.sum(self._scalars.radial_product(coefficients, radial) * self.angular, axis=0)
        return self._scalars.processes.world.sum(own)

    def radial_slopes(self, transform: Callable[[Array], Array], coefficients: Array) -> Array:
        """The factors of ∂/∂r_a ∫ f(r - r_a) Σ coefficients F.

        They are [lowered or raised, channel, atom].
        """
        scalars = self._scalars
        scale = (self._form_factor(transform) * scalars.waves.k[scalars.degrees])[..., None]
        radial = (scale * scalars.waves.at(self.distances, s, scalars.degrees) for s in (-1, 1))
        return np.array([scalars.radial_product(coefficients, each) for each in radial])

    def gradient(self, radial: Array) -> Array:
        """This rank's share of the gradient with these factors, [atom, xyz], for whole orbits."""
        lmax = self._lmax + 1
        rows = self._scalars.harmonics[:, : lmax**2].copy()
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
        return transform(self._scalars.waves.k[self._scalars.degrees])
