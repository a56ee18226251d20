"""The lowest state of an open shell, which may have less symmetry than the atoms.

The SCF first converges in the structure's group. If a degenerate level is then partly filled, more
SCFs start from whole occupations, in the largest subgroups that allow them. The lowest free energy
wins, and the next geometry continues from that state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.events import Listener, timed
from ase_clusteres.solver.failures import TooLittleMemory
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.planning.plan import Plan, lowered_plan
from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.open_levels import OpenLevel, WholeStarts, open_levels
from ase_clusteres.solver.scf.policies.precision import SINGLE_ROUNDING
from ase_clusteres.solver.scf.policies.trial import TrialPolicy
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.symmetry.subgroups import largest_subgroups
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_MOST_ROUNDS = 3
"""A lower state may have an open level of its own, as when an atom's s level gives to its d."""
_MOST_TRIALS = 5
"""In one round. It covers a d level, which has four distinct fillings at most."""
_SAME_ENERGY = 1e-4
"""In Ha. Fillings whose estimates are this close are taken to be rotations of one another."""


@dataclass(frozen=True, eq=False)
class _Trial:
    plan: Plan
    starts: WholeStarts
    fractions: Array
    alone: bool
    """Whether it is the only one of its round."""


def lowest_state(plan: Plan, state: State, job: Job, listener: Listener) -> tuple[Plan, State]:
    """A converged ``state``, or a lower one with whole occupations; and the plan that it is in."""
    for _ in range(0 if state.system.keeps_shares else _MOST_ROUNDS):
        with timed(listener, "open shell"):
            levels = open_levels(state)
        if not levels:
            break
        shared = events.Stepped(plan, state)
        for trial in islice(_trials(plan, state, levels, job, listener), _MOST_TRIALS):
            if found := _attempt(trial, shared, state, job, listener):
                plan, state = trial.plan, found
        if state is shared.state:
            break
    return plan, state


def _trials(
    plan: Plan, shared: State, levels: list[OpenLevel], job: Job, listener: Listener
) -> Iterator[_Trial]:
    """One for each distinct filling, subgroup by subgroup."""
    symmetry, splits = plan.structure.symmetry, [s for level in levels for s in level.splits]
    subgroups = largest_subgroups(symmetry, shared.system.kinds, splits)
    tried: list[float] = []
    for subgroup in subgroups:
        lower, hamiltonian = lowered_plan(plan, subgroup), shared.hamiltonian
        try:
            job.check(lower)
        except TooLittleMemory as failure:
            listener(events.TrialSkipped(lower, failure.needed))
            continue
        with timed(listener, "open shell"):
            if subgroup is not symmetry:
                hamiltonian = Hamiltonian(lower.structure, job.discretize(lower))
            starts, distinct = WholeStarts(shared, levels, hamiltonian), []
            for energy, fractions in starts.ranked():
                if all(abs(energy - other) > _SAME_ENERGY for other in tried):
                    tried.append(energy)
                    distinct.append(fractions)
        alone = len(subgroups) == len(distinct) == 1
        yield from (_Trial(lower, starts, fractions, alone) for fractions in distinct)


def _attempt(
    trial: _Trial, shared: events.Stepped, best: State, job: Job, listener: Listener
) -> State | None:
    """The state that a trial leads to, if it converges and lies below ``best``."""
    plan, starts = trial.plan, trial.starts
    hamiltonian, start = starts.hamiltonian, starts.start(trial.fractions)
    settings, world = job.settings_for(plan), job.processes.world
    tolerance = settings.energy_tolerance * len(best.system.positions)
    target = best.free_energy - max(tolerance, SINGLE_ROUNDING * best.orbital_energy_scale)
    policy = TrialPolicy(hamiltonian.fields, starts.shared_density, start.density, target)
    listener(events.TrialBegun(plan))
    listener(events.Iterating())
    for state in iterate(hamiltonian, settings, start, partial(timed, listener)):
        listener(events.Stepped(plan, state, None if trial.alone else shared))
        if world.broadcast(policy.is_hopeless(state)):
            break
    if world.broadcast(state.converged and state.free_energy < target):
        listener(events.TrialKept(best.free_energy - state.free_energy))
        return state
    gain = best.free_energy - policy.lowest
    missed = not state.converged and gain > plan.request.accuracy * len(best.system.positions)
    listener(events.TrialDropped(world.broadcast(gain if missed else 0.0)))
    return None
