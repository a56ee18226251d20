"""Which precision the orbitals have: single, which is twice as fast, for as long as it will do."""

import numpy as np

from ase_clusteres.solver.scf.settings import SINGLE_DENSITY_FLOOR, Settings

SINGLE_ROUNDING = 3e-7
"""The relative error that single precision leaves in an energy that is summed over orbitals."""
_TOLERATED_ROUNDING = 5
"""Rounding shifts every step's energy alike, so it may reach this multiple of the tolerance."""
_SWITCH = 10 * SINGLE_DENSITY_FLOOR
"""The density's error at which to change, well before rounding would disturb the mixer."""
_EARLIER_PER_STALL = 4
"""Rounding may be what stalls an SCF, so each stall adds this multiple to that error."""


class PrecisionPolicy:
    """Changes to double precision near the end, if the tolerances or a stall call for it."""

    def __init__(self, settings: Settings) -> None:
        self.dtype: type = np.float32
        self._needs_double = settings.needs_double
        self._switch = max(_SWITCH, settings.density_tolerance)

    @property
    def suffices(self) -> bool:
        """Whether the SCF may end in the present precision."""
        return self.dtype is np.float64 or not self._needs_double

    def note_rounding(self, rounding: float, tolerance: float) -> None:
        """Take note of the error that single precision leaves in this system's energy."""
        self._needs_double |= rounding > _TOLERATED_ROUNDING * tolerance

    def choose(self, error: float, stalls: int) -> None:
        """Set ``dtype`` for a step whose density is off by ``error``. It never goes back."""
        near = error < self._switch * (1 + _EARLIER_PER_STALL * stalls)
        if near and (self._needs_double or stalls):
            self.dtype = np.float64
