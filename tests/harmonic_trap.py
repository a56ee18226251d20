"""A term that the package knows nothing of: all that it takes to add one, but for its entry."""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.specification import Specification
from ase_clusteres.solver.symmetry.markers import Markers
from ase_clusteres.solver.terms.term import Contribution, Footprint, OptionalTerm


class HarmonicTrap(OptionalTerm):
    """∫ (ρ - ρ_ions) V, with the well V(r) = κ/2 |r - c|² about the user's point c."""

    name = "trap"
    takes = ("density",)
    linear = True
    stiffness = 0.005

    def __init__(self, context):
        super().__init__(context)
        grid, self._valences = self.scalars.grid, self.structure.system.valences
        self._centre = self.structure.to_sphere(self.specification.centre)
        self._points = np.concatenate([grid.points(group) for group in grid.groups])
        self._potential = self.scalars.from_grid(self._well(self._points))

    @classmethod
    def footprint(cls, sizes):
        return Footprint(tables=3 * sizes.grid_array)

    def evaluate(self, ingredients):
        ions = self._valences @ self._well(self.structure.positions)
        electrons = self.scalars.dot(self._potential, ingredients.density)
        return Contribution(electrons - ions, self._potential)

    def add_gradient(self, ingredients, gradient):
        gradient -= self._valences[:, None] * self._slope(self.structure.positions)

    def forces_on_points(self, ingredients):
        slopes = map(self.scalars.from_grid, self._slope(self._points).T)
        electrons = [self.scalars.dot(slope, ingredients.density) for slope in slopes]
        force = electrons - self._valences @ self._slope(self.structure.positions)
        # The grid leaves out its mirror images, on which the rest would cancel.
        return force[None] @ self.structure.group.invariant_projector()

    def potential_at(self, ingredients, points, spin):
        return self._well(points)

    def _well(self, points):
        return self.stiffness / 2 * np.square(points - self._centre).sum(axis=1)

    def _slope(self, points):
        return self.stiffness * (points - self._centre)


@dataclass(frozen=True, eq=False)
class TrapCentre(Specification):
    term = HarmonicTrap
    centre: np.ndarray

    @classmethod
    def given(cls, parameters, units):
        return cls(np.array(parameters["trap"]) / units.bohr) if parameters["trap"] else None

    @property
    def markers(self):
        return Markers(self.centre[None], np.zeros(1, int))

    def log_entries(self, units):
        yield "trap", f"at {(self.centre * units.bohr).round(3).tolist()} Å"
