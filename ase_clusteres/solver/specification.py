"""What an optional term means for the rest of the program.

An optional term is one that a parameter switches on. Its file in ``terms/`` holds a subclass of
``Specification`` beside the term itself, and the parameter's entry names that subclass. The
symmetry, warm starts, restart files and the log then ask the specification, and never its kind.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.symmetry.markers import Markers


@dataclass(frozen=True)
class Units:
    """The atomic units, measured in the user's."""

    bohr: float
    hartree: float


@dataclass(frozen=True, eq=False)
class Specification:
    """An optional term's parameters, in atomic units and the user's frame.

    A subclass is a frozen dataclass with ``eq=False``, whose fields are numbers, strings or arrays.
    """

    term: ClassVar[type[Any]]
    """The ``OptionalTerm`` that it builds. Its ``name`` is the key in restart files."""

    @classmethod
    def given(cls, parameters: Mapping[str, Any], units: Units) -> Self | None:
        """The one that the calculator's ``parameters`` ask for, if they ask for one."""
        raise NotImplementedError

    def check(self, numbers: Array, positions: Array, xc: Functional, units: Units) -> None:
        """Raise ``ValueError``, with the cure, if it cannot go with these atoms and functional."""

    def record(self) -> dict[str, Any]:
        """What a restart file stores. The constructor takes it back, and refuses what is wrong."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return False
        own, others = self.record(), other.record()
        return all(np.array_equal(own[name], others[name]) for name in own)

    @property
    def markers(self) -> Markers:
        """The points and vectors that it is tied to, which the symmetry must keep."""
        return Markers()

    def mean_potential(self, center: Array, radius: float) -> float:
        """An electron's mean potential on a sphere around the molecule: its vacuum level."""
        return 0.0

    @property
    def slope(self) -> Array:
        """The gradient [xyz] that this potential keeps far away, which limits the sphere's size."""
        return np.zeros(3)

    def suffix(self, xc: Functional) -> str:
        """What it adds to the functional's name, as papers write it."""
        return ""

    def log_entries(self, units: Units) -> Iterator[tuple[str, str]]:
        """A label and a text for each of its lines at the head of the log."""
        yield from ()
