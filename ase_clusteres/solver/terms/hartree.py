"""The Hartree energy. ``discretization.poisson`` gives its potential, with open boundaries."""

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.poisson import Poisson


class Hartree:
    """½ ∫∫ ρ(r) ρ(r') / |r - r'|."""

    def __init__(self, poisson: Poisson) -> None:
        self._poisson = poisson

    def evaluate(self, density: Array) -> tuple[float, Array]:
        return self._poisson.energy_and_potential(density.sum(axis=0))

    def add_gradient(self, density: Array, gradient: Array) -> None:
        """It does not depend on the atoms."""
