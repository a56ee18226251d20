"""The decisions within the SCF: how hard to solve, what to do about a stall, and when to stop."""

from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.scf.bands import Effort
from ase_clusteres.solver.scf.mixing import Mixer
from ase_clusteres.solver.scf.state import State

EIGENSOLVERS = ("lobpcg", "chebyshev")
_COLD_ERROR = 0.2
_SINGLE_DENSITY_FLOOR = 2e-5
_SINGLE_ENERGY_FLOOR = 5e-7
"""For each atom. Single precision is not trusted with tolerances below these."""
_SINGLE_ROUNDING = 3e-7
"""The relative error that single precision leaves in the largest terms of the energy."""
_EMPTY_TOLERANCE = 2e-5
_WARM_STEPS = 4
"""For this long, bands that come from a nearby geometry need one iteration less."""
_RETREATS = 3
_PATIENCE = 10
"""The SCF has stalled when this many steps have not halved its error."""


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
        self, settings: Settings, mixer: Mixer, first_error: float | None, electrons: float
    ) -> None:
        self._settings, self._mixer = settings, mixer
        self._error = _COLD_ERROR if first_error is None else first_error
        # The errors of many bands average out in the density; those of a few do not.
        self._slack = min(0.015 * (1 + electrons / 100), 0.05)
        self._warm, self._finishing = first_error is not None, False
        self._mark = (0, np.inf)
        """The step at which the error was last halved, and what it was then."""
        self.stalls = self._retreats = 0
        self._lowest: State | None = None
        self.retreat: State | None = None
        """An earlier state from which the next step is to start."""
        self._needs_double = settings.needs_double
        self.precision: type = np.float32
        self._choose_precision()

    def effort(self, step: int) -> Effort:
        """The bands need be no better than the potential that they solve."""
        settings = self._settings
        error = max(self._error, settings.density_tolerance / 4, 1e-12)
        empty = min(_EMPTY_TOLERANCE, max(10 * settings.energy_tolerance, 1e-9))
        steps = 2 if step == 1 or (self._warm and step <= _WARM_STEPS) else 3
        if self._finishing or self.stalls:
            steps = 6
        method = "lobpcg" if step == 1 or self._finishing else settings.eigensolver
        return Effort((self._slack * error / (1 + min(self.stalls, 3))) ** 2, empty, steps, method)

    def judge(self, state: State) -> State:
        """``state``, marked as converged if it is; if not, prepare for the next step."""
        settings, system = self._settings, state.system
        self._error, tolerance = state.density_error, settings.density_tolerance
        allowed = settings.energy_tolerance * len(system.positions)
        size = state.energies["kinetic"] + abs(state.energies["nonlocal"])
        self._needs_double |= _SINGLE_ROUNDING * size > 5 * allowed
        self._finishing = (
            state.density_error <= tolerance
            and state.energy_error <= allowed
            and (self.precision is np.float64 or not self._needs_double)
        )
        # Bands that converge slowly change the density too little for that alone to tell.
        done = (
            self._finishing
            and state.spectrum.error <= max(system.electrons, 1) * (2 * tolerance) ** 2
            and self.effort(state.step).settles_empty_levels(state.spectrum)
        )
        climbed = self._has_climbed(state, max(allowed, _SINGLE_ROUNDING * size))
        done, climbed = state.discretization.processes.world.broadcast((done, climbed))
        self.retreat = self._lowest if climbed else None
        if self.retreat:
            self._retreats += 1
            self._finishing, self._error = False, self.retreat.density_error
            self._mark = state.step + 8 * self._retreats, self._error
            self._mixer.descend_from(self.retreat.spectrum, 8 * self._retreats)
            return replace(
                state, remarks=(f"A saddle point: going back to step {self.retreat.step}.",)
            )
        if done:
            return replace(state, converged=True, history=self._mixer.history)
        remarks = self._handle_stall(state.step)
        self._choose_precision()
        return replace(state, remarks=remarks)

    def _has_climbed(self, state: State, noise: float) -> bool:
        """Whether the SCF is settling above an energy that it has already had.

        Anderson's method is drawn to saddle points too, and competing occupations make many.
        """
        if not self._mixer.is_damping or self._retreats == _RETREATS:
            return False
        if self._lowest is None or state.free_energy < self._lowest.free_energy:
            self._lowest = state
        return state.free_energy - self._lowest.free_energy > noise + 10 * state.energy_error

    def _handle_stall(self, step: int) -> tuple[str, ...]:
        if self._error < self._mark[1] / 2:
            self._mark = step, self._error
        if step - self._mark[0] < _PATIENCE * (1 + self.stalls / 2):
            return ()
        self.stalls += 1
        self._mark = step, self._error
        self._mixer.forget()
        self._mixer.beta = max(0.6 * self._mixer.beta, min(self._mixer.beta, 0.1))
        return (
            f"Stalled: the mixing starts afresh with beta={self._mixer.beta:.2g}, damped "
            "occupations and better bands.",
        )

    def _choose_precision(self) -> None:
        near = max(10 * _SINGLE_DENSITY_FLOOR, self._settings.density_tolerance)
        if self._error < near * (1 + 4 * self.stalls) and (self._needs_double or self.stalls):
            self.precision = np.float64
