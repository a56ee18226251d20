"""The self-consistent field."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.anderson import Parts
from ase_clusteres.solver.scf.bands import BandSolver, band_ingredients, orbital_energies
from ase_clusteres.solver.scf.damping import needs_damping
from ase_clusteres.solver.scf.exchange import ExchangeCycle
from ase_clusteres.solver.scf.guess import atomic_density
from ase_clusteres.solver.scf.mixing import Mixer
from ase_clusteres.solver.scf.moments import (
    NEW_MOMENTS_ERROR,
    has_lost_its_moments,
    with_initial_moments,
)
from ase_clusteres.solver.scf.policies.effort import Circumstances
from ase_clusteres.solver.scf.policies.review import Policies, Verdict
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.spectrum import Spectrum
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
    system, workspace = hamiltonian.structure.system, Workspace()
    zero = system.vacuum_level
    with timer("set-up"):
        start = with_prelude(hamiltonian, settings, start)
        policies = policies or Policies.standard(
            settings, system, _circumstances(hamiltonian, start)
        )
        start = start or Start(atomic_density(hamiltonian))
        verdict = policies.begin(start.density_error)
        inputs, first = first_inputs(hamiltonian, start, policies.precision.dtype)
    cycle = first and ExchangeCycle(hamiltonian, first, policies.renewals)
    mixer = Mixer(hamiltonian, settings.quantity, settings.history, start.history, workspace)
    if start.fractions is not None:
        mixer.hold(start.blocks, start.fractions)
    blocks = start.blocks

    for step in range(1, settings.maxiter + 1):
        with timer("orbitals"):
            stalls = policies.stalls.count
            dtype = policies.precision.dtype
            effort = policies.effort.for_step(step, verdict.error, stalls, verdict.finishing)
            potential = hamiltonian.on_grid(inputs, dtype, zero, effort.rough)
            exchange = cycle.operator if cycle else None
            solver = BandSolver(
                hamiltonian, potential, workspace, zero, settings.check_bands, exchange
            )
            spectrum = Spectrum(solver.begin(blocks), system, system.smearing, settings.bands)
            spectrum = mixer.occupy(solver.improve(spectrum, effort), insist=stalls > 0)
        with timer("density and potential"):
            exact = mixer.needs_exact_outputs
            outputs, energies = evaluate(hamiltonian, spectrum, workspace, dtype, exact)
            residual = mixer.residual(inputs, outputs, spectrum)

        errors = residual.density_error, residual.energy_error + spectrum.error
        state = State(hamiltonian, spectrum, inputs, outputs, energies, step, *errors, dtype=dtype)
        if cycle:
            with timer("exact exchange"):
                state = cycle.completed(state)
        verdict = policies.review(state, mixer.is_damping)
        if verdict.converged:
            yield replace(
                state if exact else _exact(state),
                converged=True,
                history=mixer.history,
                trail=start.trail,
            )
            return
        yield replace(state, remarks=_remarks(verdict, policies.stalls.beta))

        with timer("mixing"):
            if verdict.stalled:
                mixer.forget()
            if retreat := verdict.retreat:
                mixer.descend_from(retreat.state.spectrum, retreat.plain_steps)
                inputs, blocks = retreat.state.inputs, retreat.state.spectrum.blocks
            else:
                beta, blocks = policies.stalls.beta, spectrum.blocks
                inputs = mixer.mix(inputs, residual, spectrum, beta, policies.precision.dtype)
            if state.exchange:
                mixer.carry_on()


def evaluate(
    hamiltonian: Hamiltonian,
    spectrum: Spectrum,
    workspace: Workspace,
    dtype: DTypeLike = float,
    exact: bool = True,
) -> tuple[Parts, dict[str, float]]:
    """The density and the potential that the orbitals make, and the terms of their free energy."""
    ingredients = band_ingredients(hamiltonian, spectrum, spectrum.electrons, workspace, dtype)
    energies, potentials = hamiltonian.evaluate(ingredients, exact)
    for name, energy in orbital_energies(hamiltonian, spectrum).items():
        energies[name] += energy
    energies["entropy"] = float(spectrum.entropy_term)
    if not np.isfinite(list(energies.values())).all():
        raise np.linalg.LinAlgError("the energy is not finite")
    tau = {} if ingredients.tau is None else {"tau": ingredients.tau}
    return {"density": ingredients.density} | tau | potentials, energies


def with_prelude(hamiltonian: Hamiltonian, settings: Settings, start: Start | None) -> Start | None:
    """A hybrid or a meta-GGA needs orbitals. If ``start`` has none, its base takes a few steps."""
    if not hamiltonian.structure.system.functional.stand_in or (start and start.has_bands):
        return start
    base = hamiltonian.base
    for state in iterate(base, replace(settings, maxiter=_PRELUDE_STEPS), start):
        if base.fields.processes.world.broadcast(state.density_error < _PRELUDE_ERROR):
            break
    moments = state.system.moments
    if moments.min() < 0 < moments.max() and has_lost_its_moments(state):
        # Opposed spins part at a shorter bond with this functional than with its base.
        density, blocks = with_initial_moments(state.density_in, base), state.spectrum.blocks
        state = next(iterate(base, settings, Start(density, blocks, NEW_MOMENTS_ERROR)))
    spectrum, error = state.spectrum, max(state.density_error, _PRELUDE_ERROR)
    damped = spectrum.fractions if needs_damping(spectrum) else None
    return Start(state.density_in, spectrum.blocks, error, fractions=damped)


def _circumstances(hamiltonian: Hamiltonian, start: Start | None) -> Circumstances:
    large = bool(hamiltonian.discretization.resolution.contraction)
    return Circumstances(bool(start), bool(start and start.drafted), large)


def _exact(state: State) -> State:
    """With the terms evaluated where they were only estimated."""
    estimates, _ = state.hamiltonian.evaluate(state.ingredients, exact=False)
    exact, potentials = state.hamiltonian.evaluate(state.ingredients)
    energies = state.energies | {n: state.energies[n] + exact[n] - estimates[n] for n in exact}
    return replace(state, outputs=state.outputs | potentials, energies=energies)


def _remarks(verdict: Verdict, beta: float) -> tuple[str, ...]:
    if verdict.retreat:
        return (f"A saddle point: going back to step {verdict.retreat.state.step}.",)
    if verdict.stalled:
        return (
            f"Stalled: the mixing starts afresh with beta={beta:.2g}, damped occupations and "
            "better bands.",
        )
    return ()
