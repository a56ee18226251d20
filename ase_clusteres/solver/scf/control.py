"""The decisions within the SCF: how hard to solve, in which precision, and when to stop."""

from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.domain.system import System
from ase_clusteres.solver.scf.bands import Effort
from ase_clusteres.solver.scf.mixing import Mixer
from ase_clusteres.solver.scf.state import State

EIGENSOLVERS = ("lobpcg", "chebyshev")
_COLD_ERROR = 0.2
_SINGLE_DENSITY_FLOOR = 2e-5
_SINGLE_ENERGY_FLOOR = 5e-7
"""For each atom. Single precision is not trusted with tolerances below these."""
_EMPTY_TOLERANCE = 2e-5


@dataclass(frozen=True)
class Settings:
    """What the user may choose about the SCF."""

    energy_tolerance: float
    """For each atom."""
    density_tolerance: float
    """In electrons for each electron."""
    maxiter: int = 200
    eigensolver: str = "lobpcg"
    quantity: str = "density"
    beta: float = 0.7
    history: int = 12
    bands: int | None = None

    @property
    def needs_double(self) -> bool:
        return (
            self.density_tolerance < _SINGLE_DENSITY_FLOOR
            or self.energy_tolerance < _SINGLE_ENERGY_FLOOR
        )


class Control:
    """Follows the SCF from step to step."""

    def __init__(
        self, settings: Settings, system: System, mixer: Mixer, first_error: float | None
    ) -> None:
        self._settings, self._system, self._mixer = settings, system, mixer
        self._cold = first_error is None
        self._error = _COLD_ERROR if first_error is None else first_error
        self._finishing = False
        self.smearing = system.smearing
        self.precision: type = np.float32
        self._choose_precision()

    def effort(self, step: int) -> Effort:
        """The bands need be no better than the potential that they solve."""
        settings = self._settings
        error = max(self._error, settings.density_tolerance / 4, 1e-12)
        empty = min(_EMPTY_TOLERANCE, max(10 * settings.energy_tolerance, 1e-9))
        steps = 3 if step == 1 and self._cold else 2
        if self._finishing:
            steps = 8
        method = "lobpcg" if step == 1 or self._finishing else settings.eigensolver
        return Effort((0.03 * error) ** 2, empty, steps, method)

    def judge(self, state: State) -> State:
        """``state``, marked as converged if it is; if not, prepare for the next step."""
        settings = self._settings
        self._error = state.density_error
        settled = (
            state.density_error <= settings.density_tolerance
            and state.energy_error <= settings.energy_tolerance * len(self._system.positions)
            and (self.precision is np.float64 or not settings.needs_double)
        )
        done = settled and self.effort(state.step).settles_empty_levels(state.spectrum)
        self._finishing = settled
        self._choose_precision()
        done = state.discretization.processes.world.broadcast(done)
        return replace(state, converged=done, history=self._mixer.history if done else None)

    def _choose_precision(self) -> None:
        near = max(10 * _SINGLE_DENSITY_FLOOR, self._settings.density_tolerance)
        if self._settings.needs_double and self._error < near:
            self.precision = np.float64
