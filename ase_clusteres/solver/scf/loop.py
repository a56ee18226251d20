"""The self-consistent field."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.bands import BandSolver, band_density, orbital_energies
from ase_clusteres.solver.scf.control import Control, Settings
from ase_clusteres.solver.scf.guess import atomic_density
from ase_clusteres.solver.scf.mixing import History, Mean, Mixer
from ase_clusteres.solver.scf.spectrum import Bands, Spectrum
from ase_clusteres.solver.scf.state import TERMS, State
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

Timer = Callable[[str], AbstractContextManager[object]]


@dataclass(frozen=True, eq=False)
class Start:
    """A better start than the isolated atoms."""

    density: Array
    blocks: tuple[Bands, ...]
    density_error: float
    """Roughly how far it is from self-consistency, in electrons for each electron."""
    history: History | None = None
    boost: float = 1.0
    """A factor on ``beta`` in the first step."""


def iterate(
    hamiltonian: Hamiltonian,
    settings: Settings,
    start: Start | None = None,
    timer: Timer = nullcontext,
) -> Iterator[State]:
    """The state after each step, until one has converged or the steps have run out."""
    system, known = hamiltonian.structure.system, start.history if start else None
    mixer = Mixer(hamiltonian, settings.quantity, settings.beta, settings.history, known)
    control = Control(settings, mixer, start.density_error if start else None, system.electrons)
    with timer("set-up"):
        given = Mean.of(hamiltonian, start.density if start else atomic_density(hamiltonian))
    blocks, boost = (start.blocks, start.boost) if start else (None, 1.0)

    for step in range(1, settings.maxiter + 1):
        with timer("orbitals"):
            potential = hamiltonian.on_grid(given.potential, control.precision)
            solver = BandSolver(hamiltonian, potential)
            spectrum = Spectrum(solver.begin(blocks), system, system.smearing, settings.bands)
            spectrum = solver.improve(spectrum, control.effort(step))
            spectrum = mixer.occupy(spectrum, insist=control.stalls > 0)
        with timer("density and potential"):
            output, energies = evaluate(hamiltonian, spectrum)
            residual = mixer.residual(given, output, spectrum)

        errors = residual.density_error, residual.energy_error + spectrum.error
        state = control.judge(State(hamiltonian, spectrum, given, output, energies, step, *errors))
        yield state
        if state.converged:
            return
        with timer("mixing"):
            retreat = control.retreat
            given = retreat.given if retreat else mixer.mix(given, residual, spectrum, boost)
            blocks, boost = (retreat or state).spectrum.blocks, 1.0


def evaluate(hamiltonian: Hamiltonian, spectrum: Spectrum) -> tuple[Mean, dict[str, float]]:
    """The mean field that the orbitals make, and the terms of their free energy."""
    density = band_density(hamiltonian.discretization, spectrum, spectrum.electrons)
    energies, potential = hamiltonian.evaluate(density)
    energies |= orbital_energies(hamiltonian, spectrum) | {"entropy": spectrum.entropy_term}
    if not np.isfinite(list(energies.values())).all():
        raise np.linalg.LinAlgError("the energy is not finite")
    return Mean(density, potential), {name: float(energies.get(name, 0)) for name in TERMS}
