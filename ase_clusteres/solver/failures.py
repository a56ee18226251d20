"""The ways in which a calculation fails. Each holds the facts; the caller puts them into words."""

from dataclasses import dataclass
from typing import Literal

from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.scf.settings import Settings


class Failure(Exception):
    """No result was found."""


@dataclass(eq=False)
class AtomAtWall(Failure):
    """An atom lies outside the sphere, or too near its wall."""

    atom: int
    distance: float
    """From the centre."""
    radius: float


@dataclass(eq=False)
class TooLittleMemory(Failure):
    """The plan would not fit. Sizes are in bytes for each rank."""

    plan: Plan
    needed: float
    available: float
    bands: int | None = None
    """The bands for each spin, if it is their growth during the SCF that would not fit."""


@dataclass(eq=False)
class TooHot(Failure):
    """The smearing would fill more bands than the basis or the memory can serve."""

    smearing: float
    bands: int


@dataclass(eq=False)
class BasisTooSmall(Failure):
    """The basis cannot hold the bands."""

    bands: float


@dataclass(eq=False)
class Breakdown(Failure):
    """The linear algebra of the SCF failed."""

    cause: Exception


@dataclass(eq=False)
class NotConverged(Failure):
    """The SCF ran out of steps, with these errors left."""

    settings: Settings
    density_error: float
    energy_error: float
    """For each atom."""


ResponseKind = Literal["static", "dynamic", "excitations", "spectrum"]
"""The first two are polarizabilities."""


class ResponseFailure(Failure):
    """No response was found. What can be done about it depends on which was asked for."""

    kind: ResponseKind
    """It is filled in on the way out, since the parts of a response serve every kind."""


@dataclass(eq=False)
class ResponseTooLarge(ResponseFailure):
    """Even the smallest subspace would not fit. Sizes are in bytes for each rank."""

    plan: Plan
    needed: float
    available: float


@dataclass(eq=False)
class ResponseNotConverged(ResponseFailure):
    """A response ran out of sweeps, with an error of so many times its tolerance."""

    sweeps: int
    excess: float


@dataclass(eq=False)
class Unstable(ResponseFailure):
    """The ground state is a saddle point: some excitation has an imaginary energy."""

    size: float | None = None
    """A lower bound on that energy's size. There is none if complex orbitals would lie lower."""
    triplet: bool = False
