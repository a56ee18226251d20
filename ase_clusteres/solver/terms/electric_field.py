"""A uniform electric field E. The energy is -E · μ, with the dipole μ about the user's origin."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.transforms.fields import Fields


class ElectricField:
    """∫ ρ E · r - Σ Z E · τ."""

    def __init__(self, fields: Fields, structure: Structure) -> None:
        system = structure.system
        self._fields, self._valences = fields, system.valences
        self._vector = structure.symmetry.axes @ system.electric_field
        offset = system.electric_field @ structure.center
        self._ions = -system.valences @ (structure.positions @ self._vector + offset)

        harmonics = np.zeros((fields.harmonics.shape[1], fields.grid.r.size))
        harmonics[0] = np.sqrt(4 * np.pi) * offset
        harmonics[1:4] = np.sqrt(4 * np.pi / 3) * np.outer(self._vector[[1, 2, 0]], fields.grid.r)
        self._potential = fields.harmonics @ harmonics

    def evaluate(self, density: Array) -> tuple[float, Array]:
        return self._fields.dot(self._potential, density) + self._ions, self._potential

    def add_gradient(self, density: Array, gradient: Array) -> None:
        gradient -= np.outer(self._valences, self._vector)
