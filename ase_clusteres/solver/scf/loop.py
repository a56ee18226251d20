"""The self-consistent field."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.anderson import Parts
from ase_clusteres.solver.scf.bands import BandSolver, band_density, orbital_energies
from ase_clusteres.solver.scf.extrapolation import Trail
from ase_clusteres.solver.scf.guess import atomic_density
from ase_clusteres.solver.scf.mixing import History, Mixer, with_potential
from ase_clusteres.solver.scf.policies.effort import Circumstances
from ase_clusteres.solver.scf.policies.review import Policies, Verdict
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.spectrum import Bands, Spectrum
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients

Timer = Callable[[str], AbstractContextManager[object]]

_COLD_ERROR = 0.2
"""About how far the isolated atoms' density is from self-consistency, for each electron."""


@dataclass(frozen=True, eq=False)
class Start:
    """Where the SCF begins. With no ``blocks``, the orbitals come from the isolated atoms."""

    density: Array
    blocks: tuple[Bands, ...] = ()
    density_error: float = _COLD_ERROR
    """Roughly how far it is from self-consistency, in electrons for each electron."""
    history: History | None = None
    fractions: Array | None = None
    """The occupations of the ``blocks``, if the SCF is to set out from them: they are damped."""
    drafted: bool = False
    """Whether it comes from a smaller basis for the same atoms."""
    trail: Trail = ()
    """The earlier geometries, which the converged state hands on."""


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
    policies = policies or Policies.standard(settings, system, _circumstances(hamiltonian, start))
    with timer("set-up"):
        start = start or Start(atomic_density(hamiltonian))
        verdict = policies.begin(start.density_error)
        inputs = with_potential(hamiltonian, start.density, policies.precision.dtype)
    mixer = Mixer(hamiltonian, settings.quantity, settings.history, start.history, workspace)
    if start.fractions is not None:
        mixer.hold(start.blocks, start.fractions)
    blocks = start.blocks

    for step in range(1, settings.maxiter + 1):
        with timer("orbitals"):
            stalls = policies.stalls.count
            dtype = policies.precision.dtype
            effort = policies.effort.for_step(step, verdict.error, stalls, verdict.finishing)
            potential = hamiltonian.on_grid(inputs["potential"], dtype, zero, effort.rough)
            solver = BandSolver(hamiltonian, potential, workspace, zero, settings.check_bands)
            spectrum = Spectrum(solver.begin(blocks), system, system.smearing, settings.bands)
            spectrum = mixer.occupy(solver.improve(spectrum, effort), insist=stalls > 0)
        with timer("density and potential"):
            exact = mixer.needs_exact_outputs
            outputs, energies = evaluate(hamiltonian, spectrum, workspace, dtype, exact)
            residual = mixer.residual(inputs, outputs, spectrum)

        errors = residual.density_error, residual.energy_error + spectrum.error
        state = State(hamiltonian, spectrum, inputs, outputs, energies, step, *errors, dtype=dtype)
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


def evaluate(
    hamiltonian: Hamiltonian,
    spectrum: Spectrum,
    workspace: Workspace,
    dtype: DTypeLike = float,
    exact: bool = True,
) -> tuple[Parts, dict[str, float]]:
    """The density and the potential that the orbitals make, and the terms of their free energy."""
    density = band_density(hamiltonian.discretization, spectrum, spectrum.electrons, workspace)
    energies, potential = hamiltonian.evaluate(Ingredients(density, dtype), exact)
    for name, energy in orbital_energies(hamiltonian, spectrum).items():
        energies[name] += energy
    energies["entropy"] = float(spectrum.entropy_term)
    if not np.isfinite(list(energies.values())).all():
        raise np.linalg.LinAlgError("the energy is not finite")
    return {"density": density, "potential": potential}, energies


def _circumstances(hamiltonian: Hamiltonian, start: Start | None) -> Circumstances:
    large = bool(hamiltonian.discretization.resolution.contraction)
    return Circumstances(bool(start), bool(start and start.drafted), large)


def _exact(state: State) -> State:
    """With the terms evaluated where they were only estimated."""
    estimates, _ = state.hamiltonian.evaluate(state.ingredients, exact=False)
    exact, potential = state.hamiltonian.evaluate(state.ingredients)
    energies = state.energies | {n: state.energies[n] + exact[n] - estimates[n] for n in exact}
    return replace(state, outputs=state.outputs | {"potential": potential}, energies=energies)


def _remarks(verdict: Verdict, beta: float) -> tuple[str, ...]:
    if verdict.retreat:
        return (f"A saddle point: going back to step {verdict.retreat.state.step}.",)
    if verdict.stalled:
        return (
            f"Stalled: the mixing starts afresh with beta={beta:.2g}, damped occupations and "
            "better bands.",
        )
    return ()
