"""The Hartree energy. ``discretization.poisson`` gives its potential, with open boundaries."""

from collections.abc import Callable

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.poisson import Poisson
from ase_clusteres.solver.terms.term import (
    Context,
    Contribution,
    Ingredients,
    Kernel,
    Term,
)
from ase_clusteres.solver.transforms.scalars import ScalarSpace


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

    def kernel(self, ingredients: Ingredients, static: bool) -> Callable[[ScalarSpace], Kernel]:
        def within(scalars: ScalarSpace) -> Kernel:
            poisson = Poisson(scalars)
            return lambda change: poisson.potential(change.sum(axis=0))

        return within

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        return self._poisson.potential_at(ingredients.density.sum(axis=0), points)
