"""A term that the package knows nothing of: all that it takes to add one."""

import numpy as np
from scipy.spatial.distance import cdist

from ase_clusteres.solver.terms.term import Contribution, Footprint, Term


class HarmonicTrap(Term):
    """∫ V ρ, with a harmonic well on each atom: V(r) = κ/2 Σ_a |r - τ_a|²."""

    name = "trap"
    takes = ("density",)
    stiffness = 0.005

    def __init__(self, context):
        super().__init__(context)
        grid = self.fields.grid
        self._points = np.concatenate([grid.points(group) for group in grid.groups])
        self._potential = self.fields.from_grid(self._well(self._points))

    @classmethod
    def footprint(cls, sizes):
        return Footprint(tables=3 * sizes.grid_array)

    def evaluate(self, ingredients):
        return Contribution(self.fields.dot(self._potential, ingredients.density), self._potential)

    def add_gradient(self, ingredients, gradient):
        """κ ∫ (τ_a - r) ρ."""
        electrons = self.fields.to_grid(ingredients.density.sum(axis=0)) * self.fields.grid.weights
        moments = electrons.sum() * self.structure.positions - electrons @ self._points
        gradient += self.stiffness * moments

    def potential_at(self, ingredients, points, spin):
        return self._well(points)

    def _well(self, points):
        squares = cdist(points, self.structure.positions, "sqeuclidean")
        return self.stiffness / 2 * squares.sum(axis=1)
