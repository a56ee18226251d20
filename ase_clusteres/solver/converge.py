"""One SCF, run to its end, with its steps reported."""

from functools import partial

from ase_clusteres.solver import events
from ase_clusteres.solver.events import Listener, timed
from ase_clusteres.solver.failures import NotConverged
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.transfer import warm_start
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_AIMING_STEPS = 50
"""An SCF that has not met the job's aim in so many steps has come down to its noise."""


def converged_state(
    plan: Plan, hamiltonian: Hamiltonian, job: Job, start: Start | None, listener: Listener
) -> State:
    """The self-consistent state that ``start`` leads to, or else ``NotConverged``."""
    settings, usual = job.settings_for(plan), job.without_aim().settings_for(plan)
    listener(events.Iterating())
    for state in iterate(hamiltonian, settings, start, partial(timed, listener)):
        listener(events.Stepped(plan, state))
        if state.converged:
            return state
        late = settings != usual and state.step >= min(_AIMING_STEPS, settings.maxiter)
        if late and job.processes.world.broadcast(state.density_error <= usual.density_tolerance):
            again = warm_start(state, hamiltonian)
            return converged_state(plan, hamiltonian, job.without_aim(), again, listener)
    atoms = len(state.system.positions)
    raise NotConverged(usual, state.density_error, state.energy_error / atoms)
