"""The ground state of a system: plan, solve, estimate the error, and refine if need be."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.converge import converged_state
from ase_clusteres.solver.events import Listener, timed
from ase_clusteres.solver.failures import Breakdown
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.open_shell import lowest_configuration, lowest_state
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.planning.draft import draft_resolution
from ase_clusteres.solver.planning.plan import (
    Plan,
    continued_plan,
    make_plan,
    moved_plan,
    refined_plan,
    riding_plan,
)
from ase_clusteres.solver.planning.request import Request
from ase_clusteres.solver.planning.riding import balanced
from ase_clusteres.solver.properties import hirshfeld, multipoles
from ase_clusteres.solver.properties.character import orbital_character
from ase_clusteres.solver.properties.estimate import estimate_errors
from ase_clusteres.solver.properties.forces import forces, forces_on_points, outside_forces
from ase_clusteres.solver.properties.levels import Levels, angular_character, frontier, levels
from ase_clusteres.solver.properties.spin import spin_squared
from ase_clusteres.solver.scf.configurations import levels_compete
from ase_clusteres.solver.scf.damping import needs_damping
from ase_clusteres.solver.scf.draft import draft_start
from ase_clusteres.solver.scf.loop import with_prelude
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.transfer import is_near, warm_start
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

T = TypeVar("T")

_MOST_REFINEMENTS = 3
"""Each one repeats the SCF. An error that outlasts this many will not yield to another."""
_TRUST = 0.8
"""The estimate can be as little as this fraction of the true error."""
_PLAN_SURVIVES = {"functional", "base functional", "smearing", "keeps_shares", "fixed_moment"}
"""These changes of a system leave its symmetry and its place in the sphere as they are."""


@dataclass(frozen=True, eq=False)
class GroundState:
    """The outcome of an SCF, and what follows from it, in atomic units and the user's frame.

    It never changes, so it can be shared. Under MPI, every rank must ask it the same questions.
    A checkpoint holds one whose ``state`` has not converged, which serves only as a start.
    """

    plan: Plan
    state: State
    errors: Mapping[str, float]
    """The energy's estimated distance from the complete basis, by cause."""

    @property
    def system(self) -> System:
        return self.state.system

    @property
    def processes(self) -> ProcessGrid:
        return self.state.discretization.processes

    def free_energy(self) -> float:
        """E - TS, which the SCF minimizes."""
        return self._computed(lambda state: state.free_energy)

    def energy(self) -> float:
        """The energy at zero smearing."""
        return self._computed(lambda state: state.energy)

    def forces(self) -> Array:
        """Minus the gradient of the free energy, [atom, xyz]."""
        found = self._computed(forces)
        if not self.plan.rides:
            return found
        arms = self.system.positions - self.plan.structure.center
        return balanced(found, arms, *self.outside_forces())

    def outside_forces(self) -> Array:
        """The net force that the optional terms exert, and its torque about the sphere's centre."""
        return self._computed(outside_forces)

    def forces_on_points(self, kind: type[Specification]) -> Array:
        """Those on the points that one optional term is tied to, [point, xyz]."""
        return self._computed(partial(forces_on_points, kind=kind))

    def term_doubts(self, units: Units) -> list[str]:
        """The reasons that the optional terms see not to trust this state."""

        def doubts(state: State) -> list[str]:
            terms = state.hamiltonian.optional_terms
            return [doubt for term in terms for doubt in term.doubts(state.ingredients, units)]

        return self._computed(doubts)

    def dipole(self) -> Array:
        """Of the ions and the electrons, about the origin."""
        return self._computed(multipoles.dipole)

    def magnetic_moment(self) -> float:
        """The electrons of spin up less those of spin down."""
        return self._computed(multipoles.magnetic_moment)

    def spin_squared(self) -> float:
        """⟨S²⟩ of the Kohn-Sham determinant."""
        return self._computed(spin_squared)

    def atomic_charges(self) -> Array:
        """Hirshfeld's, [atom]."""
        return self._computed(hirshfeld.charges)

    def atomic_moments(self) -> Array:
        """Hirshfeld's, [atom]."""
        return self._computed(hirshfeld.moments)

    def multipoles(self, lmax: int) -> Array:
        """∫ ρ r^l Y_lm of the total charge about the origin, at the index l² + l + m."""
        return multipoles.multipoles(self.state, lmax)

    def levels(self, spin: int) -> Levels:
        """The bands of one spin, ascending, with each partner of a degenerate level."""
        return levels(self.state.orbitals, spin)

    def angular_character(self, spin: int) -> Array:
        """The weight of each l about the centre in each band of ``levels``, [band, l]."""
        return angular_character(self.state)[self._listed(spin)]

    def orbital_character(self, spin: int) -> Array:
        """Löwdin's weight of each atom's orbitals in each band of ``levels``, [band, atom, l]."""
        return self._computed(partial(orbital_character, spin=spin))[self._listed(spin)]

    def homo_lumo(self) -> tuple[float, float]:
        """Over both spins. A partly filled level is both."""
        return frontier(self.state.orbitals)

    def fermi_level(self) -> float:
        """With a fixed moment each spin has its own, so the middle of the gap stands for both."""
        edges = self.homo_lumo()
        if self.system.fixed_moment is None or not np.isfinite(edges).all():
            return self.state.orbitals.fermi_level(0)
        return float(np.mean(edges))

    @property
    def unbound(self) -> bool:
        """Whether only the wall holds the highest electron."""
        return self.homo_lumo()[0] > self.system.vacuum_level

    @property
    def can_escape(self) -> bool:
        """Whether the highest electron lies above the potential on the downhill side of the wall.

        A larger sphere then only draws more of it out.
        """
        system, structure, radius = self.system, self.plan.structure, self.plan.resolution.radius
        downhill = system.lowest_vacuum_level(structure.center, radius)
        escapes = self.homo_lumo()[0] > downhill - system.charges.sum() / radius
        return self.unbound or bool(system.slope.any() and escapes)

    @property
    def error_per_atom(self) -> float:
        """The estimated error, to compare with the request's ``accuracy``."""
        return sum(self.errors.values()) / len(self.system.positions)

    @property
    def worst_error(self) -> str:
        """The cause that exceeds its share of the accuracy by most."""
        return max(self.errors, key=lambda cause: self.errors[cause] - self.plan.share(cause))

    def _listed(self, spin: int) -> Array:
        """The place of each band of ``levels`` among all the levels."""
        listed = self.levels(spin)
        return np.searchsorted(self.state.orbitals.owners, listed.blocks) + listed.bands

    def _computed(self, quantity: Callable[[State], T]) -> T:
        """The first rank's value, so that all the ranks agree to the last bit."""
        with self.processes.threads.running():
            return self.processes.world.broadcast(quantity(self.state))


def find_ground_state(
    system: System,
    job: Job,
    listener: Listener = lambda event: None,
    last: GroundState | None = None,
    pinned: Plan | None = None,
) -> GroundState:
    """Solve ``system`` to the job's accuracy, or raise a ``Failure``.

    Args:
        system: The ions and electrons.
        job: The accuracy, the SCF's settings and the processes.
        listener: It is told of each event.
        last: An earlier result, whose sphere, tables and orbitals are reused where they serve.
        pinned: A plan to keep whatever its error, so that the energies of a scan are comparable.
    """
    with job.processes.threads.running(), timed(listener, "atoms and symmetry"):
        if last and job.in_dynamics:
            last = replace(last, plan=riding_plan(last.plan))
        plan = moved_plan(system, pinned) if pinned else _plan(system, job.request, last, listener)
        if last and last.plan.unbroken and _serves_as_start(last, plan.structure):
            plan = continued_plan(plan, last.plan)
    job = job.sized_for(plan).laid_out_for(plan).affordable_for(plan)
    with job.processes.threads.running():
        listener(events.SymmetryFound(plan))
        last = _solve(plan, job, last, listener)
        for _ in range(0 if pinned else _MOST_REFINEMENTS):
            if not _refining_would_help(last):
                break
            listener(events.Refining(last.error_per_atom))
            errors = {**last.errors, "radius": 0.0} if last.can_escape else last.errors
            last = _solve(refined_plan(last.plan, errors), job, last, listener)
        listener(events.Finished(last.plan, last.state, last.errors, last.spin_squared()))
    return last


def preview(system: System, job: Job, listener: Listener) -> None:
    """Report the symmetry and the plan that a calculation would begin with, and run no SCF."""
    with job.processes.threads.running():
        plan = make_plan(system, job.request)
        listener(events.SymmetryFound(plan))
        listener(events.Planned(plan, job.laid_out_for(plan).check(plan)))


def _plan(system: System, request: Request, last: GroundState | None, listener: Listener) -> Plan:
    if last is None or not last.plan.suits(system, request):
        return make_plan(system, request, last.plan if last else None)
    if system.changes_from(last.system) <= _PLAN_SURVIVES and not last.plan.obsolete:
        # The choices stand as they were made, also if another release made them.
        structure = Structure(system, last.plan.atoms_symmetry)
        return replace(last.plan, structure=structure, unbroken=None)
    plan = make_plan(system, request, last.plan)
    if plan.resolution != last.plan.resolution:
        listener(events.BasisOutgrown())
    return plan


def _solve(plan: Plan, job: Job, last: GroundState | None, listener: Listener) -> GroundState:
    """The lowest state in the discretization of ``plan``, and the estimate of that one's errors."""
    listener(events.Planned(plan, job.check(plan)))
    try:
        plan, state = lowest_state(*_first_state(plan, job, last, listener), job, listener)
    except np.linalg.LinAlgError as error:
        raise Breakdown(error) from error
    with timed(listener, "error estimate"):
        errors = job.processes.world.broadcast(estimate_errors(plan, state))
    listener(events.Estimated(plan, state, errors))
    return GroundState(plan, state, errors)


def _first_state(
    plan: Plan, job: Job, last: GroundState | None, listener: Listener
) -> tuple[Plan, State]:
    """The state that ``last`` leads to, or the isolated atoms; or a lower configuration."""
    settings, system = job.settings_for(plan), plan.structure.system
    with timed(listener, "set-up"):
        tables = job.discretize(plan, last.state.discretization if last else None)
        hamiltonian = Hamiltonian(plan.structure, tables)
        start = _warm_start(plan, hamiltonian, last) if last else None
    listener(events.Discretized(tables, settings, job.no_scalapack))
    chooses, state = system.functional.stand_in and not system.keeps_shares, None
    if last and start:
        listener(events.WarmStarted(last.state))
        state = converged_state(plan, hamiltonian, job, start, listener)
        if chooses and job.processes.world.broadcast(_leaves_a_choice(last, system)):
            plan, state = lowest_configuration(plan, None, state, job, listener)
    else:
        start = _draft(plan, hamiltonian, settings, listener)
        with timed(listener, "set-up"):
            start = with_prelude(hamiltonian, settings, start)
        orbitals = start and Orbitals(start.blocks, system, system.smearing)
        if chooses and orbitals and job.processes.world.broadcast(levels_compete(orbitals)):
            plan, state = lowest_configuration(plan, start, None, job, listener)
    return plan, state or converged_state(plan, hamiltonian, job, start, listener)


def _serves_as_start(last: GroundState, structure: Structure) -> bool:
    """Whole occupations never find their way back to equal shares."""
    unwanted = last.plan.unbroken and structure.system.keeps_shares
    return not unwanted and is_near(last.plan.structure, structure)


def _warm_start(plan: Plan, hamiltonian: Hamiltonian, last: GroundState) -> Start | None:
    start = warm_start(last.state, hamiltonian) if _serves_as_start(last, plan.structure) else None
    keeps_occupations = start and start.has_bands and (plan.unbroken or start.history)
    if start and keeps_occupations and needs_damping(last.state.orbitals):
        # The SCF would first smooth them out.
        system = plan.structure.system
        return replace(start, fractions=Orbitals(start.blocks, system, system.smearing).fractions)
    return start


def _leaves_a_choice(last: GroundState, system: System) -> bool:
    """Whether ``system`` may have a lower configuration than the one that ``last`` hands on."""
    changes = system.changes_from(last.system)
    if last.state.converged and not changes & {"functional", "keeps_shares"}:
        return False
    return bool(last.plan.unbroken) or levels_compete(last.state.orbitals)


def _draft(
    plan: Plan, hamiltonian: Hamiltonian, settings: Settings, listener: Listener
) -> Start | None:
    """A start from a smaller basis, if the job is large enough to gain from one."""
    coarse = draft_resolution(plan)
    if not coarse:
        return None
    listener(events.Drafting())
    with timed(listener, "draft"):
        return draft_start(hamiltonian, coarse, settings)


def _refining_would_help(found: GroundState) -> bool:
    """Whether the choices that the user left open miss their part of the accuracy."""
    plan, errors = found.plan, found.errors
    automatic = {cause for cause in errors if not plan.request.fixes(cause)}
    if found.can_escape:
        automatic.discard("radius")
    spent = sum(min(errors[cause], plan.share(cause)) for cause in errors if cause not in automatic)
    allowed = plan.request.accuracy * len(found.system.positions) - spent
    return sum(errors[cause] for cause in errors if cause in automatic) > _TRUST * allowed
