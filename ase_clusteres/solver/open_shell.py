"""The lowest state of an open shell, which may have less symmetry than the atoms.

The SCF first converges in the structure's group. If a degenerate level is then partly filled, more
SCFs start from whole occupations, in the largest subgroups that allow them. With a hybrid or a
meta-GGA, the same is done for each configuration that may be the lowest. The lowest free energy
wins, and the next geometry continues from that state.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.converge import converged_state
from ase_clusteres.solver.events import Listener, timed
from ase_clusteres.solver.failures import TooLittleMemory
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.planning.plan import Plan, lowered_plan
from ase_clusteres.solver.scf.configurations import Configuration, configurations, levels_compete
from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.open_levels import open_levels
from ase_clusteres.solver.scf.policies.precision import SINGLE_ROUNDING
from ase_clusteres.solver.scf.policies.trial import TrialPolicy
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.whole_starts import WholeStarts
from ase_clusteres.solver.symmetry.subgroups import largest_subgroups, three_fold
from ase_clusteres.solver.system import Structure
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_MOST_ROUNDS = 3
"""A lower state may have an open level of its own, as when an atom's s level gives to its d."""
_MOST_TRIALS = 5
"""For one configuration. It covers a d level, which has four distinct fillings at most."""
_SAME_ENERGY = 1e-4
"""In Ha. Fillings whose estimates are this close are taken to be rotations of one another."""
_GUIDE_SMEARING = 0.004
"""In Ha. It spreads the electrons over the levels that compete, so that none is favoured."""
_GUIDE_ERROR, _GUIDE_STEPS = 3e-3, 30
"""At this error in the density, the guide's levels are good to about 0.05 eV."""


@dataclass(frozen=True, eq=False)
class _Trial:
    plan: Plan
    starts: WholeStarts
    fractions: Array
    alone: bool
    """Whether it is the only one of its configuration."""


def lowest_state(plan: Plan, state: State, job: Job, listener: Listener) -> tuple[Plan, State]:
    """A converged ``state``, or a lower one with whole occupations; and the plan that it is in."""
    for _ in range(0 if state.system.keeps_shares else _MOST_ROUNDS):
        with timed(listener, "open shell"):
            levels = open_levels(state)
        if not levels:
            break
        shared = events.Stepped(plan, state)
        configuration = Configuration(state.orbitals.fractions, levels)
        for trial in _trials(plan, state, configuration, job, listener):
            listener(events.TrialBegun(trial.plan))
            if found := _attempt(trial, None if trial.alone else shared, state, job, listener):
                plan, state = trial.plan, found
        if state is shared.state:
            break
    return plan, state


def lowest_configuration(
    plan: Plan, start: Start | None, best: State | None, job: Job, listener: Listener
) -> tuple[Plan, State | None]:
    """The lowest of the configurations that the base functional's levels suggest, or else ``best``.

    ``start`` is one for the base functional, in the atoms' own group.
    """
    whole = replace(plan, structure=Structure(plan.structure.system, plan.atoms_symmetry))
    with timed(listener, "open shell"):
        guide = _guide(whole, start, job)
    if not levels_compete(guide.orbitals):
        return plan, best
    for configuration in configurations(guide.orbitals):
        for trial in _trials(whole, guide, configuration, job, listener):
            listener(events.ConfigurationBegun(trial.plan, configuration.cost))
            if found := _attempt(trial, None, best, job, listener):
                plan, best = trial.plan, found
    return plan, best


def _guide(plan: Plan, start: Start | None, job: Job) -> State:
    """A rough, warm state of the base functional, which favours no configuration."""
    system = plan.structure.system.with_base_functional()
    system = replace(system, smearing=max(system.smearing, _GUIDE_SMEARING))
    tables = job.discretize(plan, start.blocks[0].basis.discretization if start else None)
    hamiltonian = Hamiltonian(replace(plan.structure, system=system), tables)
    settings = replace(
        job.settings_for(plan),
        energy_tolerance=math.inf,
        density_tolerance=_GUIDE_ERROR,
        maxiter=_GUIDE_STEPS,
    )
    for state in iterate(hamiltonian, settings, start and replace(start, fractions=None)):  # noqa: B007
        pass
    return state


def _trials(
    plan: Plan, shared: State, configuration: Configuration, job: Job, listener: Listener
) -> Iterator[_Trial]:
    """One for each distinct filling, subgroup by subgroup."""
    return islice(_all_trials(plan, shared, configuration, job, listener), _MOST_TRIALS)


def _all_trials(
    plan: Plan, shared: State, configuration: Configuration, job: Job, listener: Listener
) -> Iterator[_Trial]:
    splits = [split for level in configuration.open_levels for split in level.splits]
    subgroups = largest_subgroups(plan.structure.symmetry, shared.system.kinds, splits)
    if configuration.blend:
        subgroups = [three_fold(plan.structure.symmetry)]
    tried: list[float] = []
    for subgroup in subgroups:
        lower = lowered_plan(plan, subgroup)
        try:
            job.check(lower)
        except TooLittleMemory as failure:
            listener(events.TrialSkipped(lower, failure.needed))
            continue
        with timed(listener, "open shell"):
            hamiltonian = Hamiltonian(lower.structure, job.discretize(lower, shared.discretization))
            starts, distinct = WholeStarts(shared, configuration, hamiltonian), []
            for energy, fractions in starts.ranked():
                if all(abs(energy - other) > _SAME_ENERGY for other in tried):
                    tried.append(energy)
                    distinct.append(fractions)
        alone = len(subgroups) == len(distinct) == 1
        yield from (_Trial(lower, starts, fractions, alone) for fractions in distinct)


def _attempt(
    trial: _Trial, instead: events.Stepped | None, best: State | None, job: Job, listener: Listener
) -> State | None:
    """The state that a trial leads to, if it converges and lies below ``best``."""
    plan, starts = trial.plan, trial.starts
    hamiltonian, start = starts.hamiltonian, starts.start(trial.fractions)
    settings, world = job.settings_for(plan), job.processes.world
    if best is None:
        return converged_state(plan, hamiltonian, job, start, listener)
    tolerance = settings.energy_tolerance * len(best.system.positions)
    target = best.free_energy - max(tolerance, SINGLE_ROUNDING * best.orbital_energy_scale)
    policy = TrialPolicy(hamiltonian.scalars, starts.shared_density, start.density, target)
    listener(events.Iterating())
    for state in iterate(hamiltonian, settings, start, partial(timed, listener)):
        listener(events.Stepped(plan, state, instead))
        if world.broadcast(policy.is_hopeless(state)):
            break
    if world.broadcast(state.converged and state.free_energy < target):
        listener(events.TrialKept(best.free_energy - state.free_energy))
        return state
    gain = best.free_energy - policy.lowest
    missed = not state.converged and gain > plan.request.accuracy * len(best.system.positions)
    listener(events.TrialDropped(world.broadcast(gain if missed else 0.0)))
    return None
