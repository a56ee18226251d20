"""A uniform electric field E. The energy is -E · μ, with the dipole μ about the user's origin."""

from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.terms.term import (
    Context,
    Contribution,
    Ingredients,
    Term,
)


class ElectricField(Term):
    """∫ ρ E · r - Σ Z E · τ. It is listed for every system, as zero if E is."""

    name = "field"
    takes = ("density",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        structure, system = self.structure, self.structure.system
        self._vector = structure.symmetry.axes @ system.electric_field
        self._at_centre = system.electric_field @ structure.center
        self._ions = -system.valences @ (structure.positions @ self._vector + self._at_centre)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        if not self._vector.any():
            return Contribution()
        electrons = self.fields.dot(self._potential, ingredients.density)
        return Contribution(electrons + self._ions, self._potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        gradient -= np.outer(self.structure.system.valences, self._vector)

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        return points @ self._vector + self._at_centre

    @cached_property
    def _potential(self) -> Array:
        """E · r as a field. The harmonics of degree 1 go as y, z and x."""
        channels, r = self.fields.harmonics[:, :4], self.fields.grid.r
        harmonics = np.zeros((channels.shape[1], r.size))
        harmonics[0] = np.sqrt(4 * np.pi) * self._at_centre
        harmonics[1:4] = np.sqrt(4 * np.pi / 3) * np.outer(self._vector[[1, 2, 0]], r)
        return channels @ harmonics
