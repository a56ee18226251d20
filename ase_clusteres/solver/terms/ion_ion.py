"""The Coulomb repulsion of the ions: a plain sum, since nothing is periodic."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.terms.term import (
    Context,
    Contribution,
    Ingredients,
    Term,
)


class IonIon(Term):
    """Σ_(a<b) Z_a Z_b / |r_a - r_b|."""

    name = "ion_ion"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._positions, self._valences = self.structure.positions, self.structure.system.valences
        self._inverse = squareform(1 / pdist(self._positions))
        self._energy = float(self._valences @ self._inverse @ self._valences / 2)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        return Contribution(self._energy)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        pairs = np.outer(self._valences, self._valences) * self._inverse**3
        gradient += pairs @ self._positions - pairs.sum(axis=1)[:, None] * self._positions
