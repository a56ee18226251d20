"""What a calculation reports as it goes, in the order in which it happens.

Every rank gets every event, so a listener may do collective work, such as writing a checkpoint.
An exception that a listener raises ends the calculation.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.state import State


class Event:
    """A fact, as data. A listener ignores the kinds that it has no use for."""


Listener = Callable[[Event], None]


class BasisOutgrown(Event):
    """The atoms have moved too far for the last sphere and resolution."""


@dataclass(frozen=True, eq=False)
class SymmetryFound(Event):
    """The point group is known."""

    plan: Plan


@dataclass(frozen=True, eq=False)
class Planned(Event):
    """A plan has passed its checks. This and what follows are repeated after ``Refining``."""

    plan: Plan
    memory: float
    """The bytes that each rank will need."""


@dataclass(frozen=True, eq=False)
class Discretized(Event):
    """The tables are built."""

    discretization: Discretization
    settings: Settings
    no_scalapack: str | None = None
    """Why it cannot be used, if it might have been."""


@dataclass(frozen=True, eq=False)
class WarmStarted(Event):
    """The SCF will start from the orbitals of an earlier one."""

    source: State


class Drafting(Event):
    """The first steps will be made in a smaller basis."""


class Iterating(Event):
    """The SCF begins."""


@dataclass(frozen=True, eq=False)
class Stepped(Event):
    """One step of the SCF is done. A later calculation can resume from it."""

    plan: Plan
    state: State
    instead: "Stepped | None" = None
    """The step to resume from, if this one belongs to one of several trials: to go on from here
    would leave out the others."""


@dataclass(frozen=True, eq=False)
class TrialBegun(Event):
    """A degenerate level is partly filled, so another SCF starts from whole occupations."""

    plan: Plan


@dataclass(frozen=True, eq=False)
class ConfigurationBegun(Event):
    """Levels compete for the last electrons, so an SCF starts from one way to fill them."""

    plan: Plan
    cost: float
    """The sum of the base functional's levels, above that of filling them in order."""


@dataclass(frozen=True)
class TrialKept(Event):
    """It has converged, and lowered the free energy by ``gain``."""

    gain: float


@dataclass(frozen=True)
class TrialDropped(Event):
    """It has led to no lower state that could be converged."""

    missed: float
    """How much lower its free energy has been, if its steps ran out and that exceeds the
    accuracy; else zero."""


@dataclass(frozen=True, eq=False)
class TrialSkipped(Event):
    """Whole occupations cannot be tried, since their subgroup needs too much ``memory``."""

    plan: Plan
    memory: float


@dataclass(frozen=True, eq=False)
class Estimated(Event):
    """An SCF has converged, and the errors of its discretization are known."""

    plan: Plan
    state: State
    errors: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Refining(Event):
    """The discretization missed the accuracy, so a finer one follows."""

    error_per_atom: float


@dataclass(frozen=True, eq=False)
class Finished(Event):
    """This is the state that will be returned."""

    plan: Plan
    state: State
    errors: Mapping[str, float]
    spin_squared: float


@dataclass(frozen=True, eq=False)
class ResponsePlanned(Event):
    """A response has chosen its sphere, and will now solve the ground state in it."""

    plan: Plan
    memory: float
    """The most bytes that each rank will need."""


@dataclass(frozen=True)
class ResponseStepped(Event):
    """Every frequency or state of one part of a response has been improved once."""

    part: str
    """The axes of the field in the sphere's frame, or "all" for the excitations."""
    vectors: int
    excess: float
    """The largest error over its tolerance. The part is done once this is at most 1."""


@dataclass(frozen=True)
class Timed(Event):
    """Time was spent on a task. It may come at any point, and many times for one task."""

    task: str
    seconds: float


@contextmanager
def timed(listener: Listener, task: str) -> Iterator[None]:
    """Report the time that the block takes."""
    start = time.perf_counter()
    yield
    listener(Timed(task, time.perf_counter() - start))
