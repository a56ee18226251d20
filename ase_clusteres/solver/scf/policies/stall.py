"""When the SCF has stalled, and how much more gently to mix afterwards."""

import math

_PATIENCE = 10
"""The SCF has stalled when this many steps have neither halved its error nor lowered its energy."""
_MORE_PATIENCE = 0.5
"""Gentler mixing is slower, so each stall adds this share to the patience."""
_BETA_FACTOR, _LEAST_BETA = 0.6, 0.1
"""Each stall lowers beta by this factor, but not to where the SCF would only crawl."""


class StallPolicy:
    """Counts the stalls, and holds the mixing's ``beta``.

    The error may well grow while the SCF leaves a saddle point or follows a gentle slope, and
    smaller steps would only slow that down. So a falling energy is progress too, if the policy is
    ``lenient``. It must not be with a meta-GGA, whose potentials lag behind the occupations: that
    makes a slow oscillation, which only smaller steps end.
    """

    def __init__(self, beta: float, lenient: bool = True) -> None:
        self.beta, self.count, self._lenient = beta, 0, lenient
        self._idle_steps, self._error, self._energy = 0, math.inf, math.inf

    def has_stalled(self, error: float, energy: float, noise: float, escaping: bool) -> bool:
        """Take note of a step, whose ``energy`` is only known to within ``noise``.

        If that makes a stall, count it and lower ``beta``. The wait begins anew after a step that
        was ``escaping`` from a saddle point.
        """
        self._idle_steps = 1 if escaping and self._lenient else self._idle_steps + 1
        if error < self._error / 2 or (self._lenient and energy < self._energy - noise):
            self._idle_steps, self._error, self._energy = 0, error, min(energy, self._energy)
        if self._idle_steps < _PATIENCE * (1 + _MORE_PATIENCE * self.count):
            return False
        self.count += 1
        self.beta = max(_BETA_FACTOR * self.beta, min(self.beta, _LEAST_BETA))
        self._idle_steps, self._error = 0, error
        return True
