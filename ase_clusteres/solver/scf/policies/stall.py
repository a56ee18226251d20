"""When the SCF has stalled, and how much more gently to mix afterwards."""

import math

_PATIENCE = 10
"""The SCF has stalled when this many steps have neither halved its error nor lowered its energy."""
_BETA_FACTOR, _LEAST_BETA = 0.6, 0.1
"""Each stall lowers beta by this factor, but not to where the SCF would only crawl."""


class StallPolicy:
    """Counts the stalls, and holds the mixing's ``beta``.

    The error may well grow while the SCF leaves a saddle point or follows a gentle slope, and
    smaller steps would only slow that down. So a falling energy is progress too.
    """

    def __init__(self, beta: float) -> None:
        self.beta, self.count = beta, 0
        self._idle_steps, self._error, self._energy = 0, math.inf, math.inf

    def has_stalled(self, error: float, energy: float, noise: float, escaping: bool) -> bool:
        """Take note of a step, whose ``energy`` is only known to within ``noise``.

        If that makes a stall, count it and lower ``beta``. The wait begins anew after a step that
        was ``escaping`` from a saddle point.
        """
        self._idle_steps = 1 if escaping else self._idle_steps + 1
        if error < self._error / 2 or energy < self._energy - noise:
            self._idle_steps, self._error, self._energy = 0, error, min(energy, self._energy)
        if self._idle_steps < _PATIENCE:
            return False
        self.count += 1
        self.beta = max(_BETA_FACTOR * self.beta, min(self.beta, _LEAST_BETA))
        self._idle_steps, self._error = 0, error
        return True
