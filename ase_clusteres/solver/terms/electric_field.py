"""A uniform electric field E. The energy is -E · μ, with the dipole μ about the user's origin."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.symmetry.markers import Markers
from ase_clusteres.solver.terms.term import Context, Contribution, Ingredients, OptionalTerm


class ElectricField(OptionalTerm["UniformField"]):
    """∫ ρ E · r - Σ Z E · r_a."""

    name = "field"
    takes = ("density",)
    linear = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        structure, valences = self.structure, self.structure.system.valences
        self._vector = structure.symmetry.axes @ self.specification.vector
        self._at_centre = float(self.specification.vector @ structure.center)
        self._ions = -valences @ (structure.positions @ self._vector + self._at_centre)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        if not self._vector.any():
            return Contribution()
        electrons = self.scalars.dot(self._potential, ingredients.density)
        return Contribution(electrons + self._ions, self._potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        gradient -= np.outer(self.structure.system.valences, self._vector)

    def net_force(self, ingredients: Ingredients) -> Array:
        """q E and μ x E."""
        if not self._vector.any():
            return np.zeros((2, 3))
        system = self.structure.system
        electrons = [self.scalars.dot(self._linear(0, x), ingredients.density) for x in np.eye(3)]
        dipole = system.valences @ self.structure.positions - electrons
        return np.array([system.charges.sum() * self._vector, np.cross(dipole, self._vector)])

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        return points @ self._vector + self._at_centre

    @cached_property
    def _potential(self) -> Array:
        return self._linear(self._at_centre, self._vector)

    def _linear(self, constant: float, slope: Array) -> Array:
        """constant + slope · r, as [channel, shell]. The harmonics of degree 1 go as y, z and x."""
        channels, r = self.scalars.harmonics[:, :4], self.scalars.grid.r
        harmonics = np.zeros((channels.shape[1], r.size))
        harmonics[0] = np.sqrt(4 * np.pi) * constant
        harmonics[1:4] = np.sqrt(4 * np.pi / 3) * np.outer(slope[[1, 2, 0]], r)
        return channels @ harmonics


@dataclass(frozen=True, eq=False)
class UniformField(Specification):
    term = ElectricField
    vector: Array

    def __post_init__(self) -> None:
        if self.vector.shape != (3,) or not np.isfinite(self.vector).all():
            raise ValueError("its electric field is not a vector")

    @classmethod
    def given(cls, parameters: Mapping[str, Any], units: Units) -> Self:
        """Zero if none is given, since users find ``field`` among the energies of every system."""
        return cls(np.array(parameters["field"] or (0, 0, 0)) * units.bohr / units.hartree)

    @property
    def markers(self) -> Markers:
        return Markers(vectors=self.vector[None]) if self.vector.any() else Markers()

    def mean_potential(self, center: Array, radius: float) -> float:
        return float(self.vector @ center)

    @property
    def slope(self) -> Array:
        return self.vector

    def log_entries(self, units: Units) -> Iterator[tuple[str, str]]:
        if self.vector.any():
            parts = (f"{x:z.4f}" for x in self.vector * units.hartree / units.bohr)
            yield "field", f"({', '.join(parts)}) V/Å"
