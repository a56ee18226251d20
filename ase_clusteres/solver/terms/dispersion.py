"""The correction for dispersion, which depends on the atoms alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.dispersion import MODELS, check, energy_and_gradient
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.terms.term import Contribution, Ingredients, OptionalTerm


class Dispersion(OptionalTerm["DispersionModel"]):
    """D3 or D4, with the damping that was published for the functional."""

    name = "dispersion"

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        return Contribution(self._energy_and_gradient[0])

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        gradient += self._energy_and_gradient[1]

    @cached_property
    def _energy_and_gradient(self) -> tuple[float, Array]:
        """Not computed until it is needed, so that a stored result opens without the packages."""
        system = self.structure.system
        return energy_and_gradient(
            self.specification.model,
            system.functional.name,
            np.array([pseudo.number for pseudo in system.pseudos]),
            self.structure.positions,
            float(system.charges.sum()),
        )


@dataclass(frozen=True, eq=False)
class DispersionModel(Specification):
    term = Dispersion
    model: str
    """One of ``MODELS``."""

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise ValueError("its dispersion is of an unknown kind")

    @classmethod
    def given(cls, parameters: Mapping[str, Any], units: Units) -> Self | None:
        return cls(parameters["dispersion"]) if parameters["dispersion"] else None

    def check(self, positions: Array, xc: str, units: Units) -> None:
        check(self.model, xc)

    @property
    def suffix(self) -> str:
        return f"-{MODELS[self.model]}"
