"""The Coulomb repulsion of the ions: a plain sum, since nothing is periodic."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.system import Structure


class IonIon:
    """Σ_(a<b) Z_a Z_b / |τ_a - τ_b|."""

    def __init__(self, structure: Structure) -> None:
        self._positions, self._valences = structure.positions, structure.system.valences
        self._inverse = squareform(1 / pdist(self._positions))
        self._energy = float(self._valences @ self._inverse @ self._valences / 2)

    def evaluate(self, density: Array) -> tuple[float, Array]:
        return self._energy, np.zeros(())

    def add_gradient(self, density: Array, gradient: Array) -> None:
        pairs = np.outer(self._valences, self._valences) * self._inverse**3
        gradient += pairs @ self._positions - pairs.sum(axis=1)[:, None] * self._positions
