"""The correction for dispersion, which depends on the atoms alone."""

from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.dispersion import energy_and_gradient
from ase_clusteres.solver.system import System
from ase_clusteres.solver.terms.term import Contribution, Ingredients, Term


class Dispersion(Term):
    """D3 or D4, with the damping that was published for the functional."""

    name = "dispersion"

    @classmethod
    def applies_to(cls, system: System) -> bool:
        return system.dispersion is not None

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        return Contribution(self._energy_and_gradient[0])

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        gradient += self._energy_and_gradient[1]

    @cached_property
    def _energy_and_gradient(self) -> tuple[float, Array]:
        """Not computed until it is needed, so that a stored result opens without the packages."""
        system = self.structure.system
        assert system.dispersion
        return energy_and_gradient(
            system.dispersion,
            system.functional.name,
            np.array([pseudo.number for pseudo in system.pseudos]),
            self.structure.positions,
            float(system.charges.sum()),
        )
