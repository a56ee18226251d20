"""The correction for dispersion, which depends on the atoms alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional, method
from ase_clusteres.solver.functionals.dispersion import HEAVIEST, MODELS, check, energy_and_gradient
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.terms.term import Contribution, Ingredients, OptionalTerm


class Dispersion(OptionalTerm["DispersionModel"]):
    """One of its models, with the damping that was published for the functional."""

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
            system.functional,
            np.array([pseudo.number for pseudo in system.pseudos]),
            self.structure.positions,
            float(system.charges.sum()),
        )


@dataclass(frozen=True, eq=False)
class DispersionModel(Specification):
    term = Dispersion
    model: str
    """A key of ``HEAVIEST``."""

    def __post_init__(self) -> None:
        if self.model not in HEAVIEST:
            raise ValueError("its dispersion is of an unknown kind")

    @classmethod
    def given(cls, parameters: Mapping[str, Any], units: Units) -> Self | None:
        named, model = method(parameters["xc"]), parameters["dispersion"]
        if named.dispersion and model not in (None, named.dispersion):
            raise ValueError(
                f"{named.name} already includes a correction for dispersion, so it cannot go with "
                f"dispersion={model!r}. Leave that out, or set it to None."
            )
        model = model or named.dispersion
        return cls(model) if model else None

    def check(self, numbers: Array, positions: Array, xc: Functional, units: Units) -> None:
        check(self.model, xc, numbers)

    def suffix(self, xc: Functional) -> str:
        return "" if xc.fitted_with else f"-{MODELS[self.model]}"
