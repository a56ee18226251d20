"""The self-consistent field."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from ase_clusteres.solver.scf.damping import needs_damping
from ase_clusteres.solver.scf.exchange import ExchangeCycle
from ase_clusteres.solver.scf.guess import atomic_density
from ase_clusteres.solver.scf.kohn_sham import KohnShamMap
from ase_clusteres.solver.scf.mixing import Mixer
from ase_clusteres.solver.scf.moments import (
    NEW_MOMENTS_ERROR,
    has_lost_its_moments,
    with_initial_moments,
)
from ase_clusteres.solver.scf.policies.effort import Circumstances
from ase_clusteres.solver.scf.policies.review import Policies
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.start import Start, first_inputs
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

Timer = Callable[[str], AbstractContextManager[object]]

_PRELUDE_STEPS, _PRELUDE_ERROR = 8, 0.01
"""A prelude stops at this error in the density, about what the change of functional brings back."""


def iterate(
    hamiltonian: Hamiltonian,
    settings: Settings,
    start: Start | None = None,
    timer: Timer = nullcontext,
    policies: Policies | None = None,
) -> Iterator[State]:
    """The state after each step, until one has converged or the steps have run out."""
    with timer("set-up"):
        start = with_prelude(hamiltonian, settings, start)
        policies = policies or _policies(hamiltonian, settings, start)
        start = start or Start(atomic_density(hamiltonian))
        verdict = policies.begin(start.density_error)
        inputs, exchange = first_inputs(hamiltonian, start, policies.precision.dtype)
    cycle = ExchangeCycle(hamiltonian, exchange, policies.renewals) if exchange else None
    steps = KohnShamMap(hamiltonian, settings, cycle)
    mixer, blocks = Mixer(hamiltonian, settings, start, policies, steps.workspace), start.blocks

    for step in range(1, settings.maxiter + 1):
        dtype, effort = policies.precision.dtype, policies.effort_for(step, verdict)
        with timer("orbitals"):
            orbitals = mixer.occupy(steps.solve(inputs.parts, blocks, effort, dtype))
        with timer("density and potential"):
            outputs = steps.evaluate(orbitals, dtype, mixer.expansion_point(inputs))
            residual = mixer.residual(inputs.parts, outputs.parts, orbitals)
        state = steps.state(step, inputs.parts, outputs, residual)
        if cycle:
            with timer("exact exchange"):
                state = cycle.completed(state)
        verdict = policies.review(state, mixer.is_damping)
        if verdict.converged:
            yield replace(steps.finished(state, outputs), history=mixer.history, trail=start.trail)
            return
        yield replace(state, remarks=policies.remarks(verdict))
        with timer("mixing"):
            inputs, blocks = mixer.next_inputs(state, residual, verdict)


def with_prelude(hamiltonian: Hamiltonian, settings: Settings, start: Start | None) -> Start | None:
    """A hybrid or a meta-GGA needs orbitals. If ``start`` has none, its base takes a few steps."""
    if not hamiltonian.structure.system.functional.stand_in or (start and start.has_bands):
        return start
    base = hamiltonian.base
    for state in iterate(base, replace(settings, maxiter=_PRELUDE_STEPS), start):
        if base.scalars.processes.world.broadcast(state.density_error < _PRELUDE_ERROR):
            break
    moments = state.system.moments
    if moments.min() < 0 < moments.max() and has_lost_its_moments(state):
        # Opposed spins part at a shorter bond with this functional than with its base.
        density, blocks = with_initial_moments(state.density_in, base), state.orbitals.blocks
        state = next(iterate(base, settings, Start(density, blocks, NEW_MOMENTS_ERROR)))
    orbitals, error = state.orbitals, max(state.density_error, _PRELUDE_ERROR)
    damped = orbitals.fractions if needs_damping(orbitals) else None
    return Start(state.density_in, orbitals.blocks, error, fractions=damped)


def _policies(hamiltonian: Hamiltonian, settings: Settings, start: Start | None) -> Policies:
    large = bool(hamiltonian.discretization.resolution.contraction)
    circumstances = Circumstances(bool(start), bool(start and start.drafted), large)
    return Policies.standard(settings, hamiltonian.structure.system, circumstances)
