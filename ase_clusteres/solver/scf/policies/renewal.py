"""When to renew exact exchange, and what its error amounts to."""

import math
from dataclasses import replace

from ase_clusteres.solver.scf.policies.stopping import StoppingPolicy
from ase_clusteres.solver.scf.state import State

_ORBITALS_OVER_DENSITY = 4
"""The orbitals' mean error from an old operator, over the error that it leaves in the density."""
_PROGRESS = 0.15
"""A renewal is due when the density's error has fallen to this share of the last one's."""
_MOST_STEPS = 6
"""A density that takes longer is better served by a new operator."""
_GAIN = 0.3
"""The share of its error that exchange is taken to keep from one renewal to the next."""
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_PER_ELECTRON = 0.1, 300
"""What may be left out: this share of the energy's tolerance, and in Ha over the square of the
density's. The second keeps the differences of forces from a tight SCF free of it."""


class RenewalPolicy:
    """Remembers the error that the last renewal found."""

    def __init__(self, stopping: StoppingPolicy, electrons: float) -> None:
        self._stopping, self._electrons = stopping, max(electrons, 1)
        self._error: float | None = None
        """As an error of the density, for each electron."""
        self._steps = 0

    @property
    def negligible(self) -> float:
        """The energy of the pairs of orbitals that a renewal may leave out."""
        density = self._stopping.settings.density_tolerance
        return min(
            _NEGLIGIBLE_SHARE * self._stopping.energy_tolerance,
            _NEGLIGIBLE_PER_ELECTRON * self._electrons * density**2,
        )

    def is_due(self, state: State) -> bool:
        """Take note of a step, whose errors are those at a fixed exchange operator."""
        self._steps += 1
        if self._error is None:
            self._error = state.density_error
        stopping = self._stopping
        if stopping.is_self_consistent(state.density_error, state.energy_error):
            return stopping.bands_have_converged(state.orbitals) or self._steps >= _MOST_STEPS
        # The last renewal is to fall on a density that has converged.
        last = _GAIN * self._error < stopping.settings.density_tolerance
        settled = state.density_error < _PROGRESS * self._error
        return (settled and not last) or self._steps >= _MOST_STEPS

    def note_renewal(self, residual: float) -> None:
        """``residual`` is what the old operator's error would cost the bands' energy."""
        self._error, self._steps = math.sqrt(residual / self._electrons) / _ORBITALS_OVER_DENSITY, 0

    def with_errors(self, state: State) -> State:
        """``state``, with the error of exchange counted in its own."""
        error = (self._error or 0.0) * (_GAIN if self._steps else 1)
        energy = self._electrons * (_ORBITALS_OVER_DENSITY * error) ** 2
        return replace(
            state,
            density_error=max(state.density_error, error),
            energy_error=state.energy_error + energy,
        )
