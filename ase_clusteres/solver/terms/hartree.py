"""The Hartree energy. ``discretization.poisson`` gives its potential, with open boundaries."""

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.terms.term import (
    Context,
    Contribution,
    Ingredients,
    Term,
)


class Hartree(Term):
    """½ ∫∫ ρ(r) ρ(r') / |r - r'|."""

    name = "hartree"
    takes = ("density",)
    electrostatic = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._poisson = context.discretization.poisson

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        return Contribution(*self._poisson.energy_and_potential(ingredients.density.sum(axis=0)))

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        return self._poisson.potential_at(ingredients.density.sum(axis=0), points)
