"""When the SCF has stalled, and how much more gently to mix afterwards."""

import math

_PATIENCE = 10
"""The SCF has stalled when this many steps have not halved its error."""
_MORE_PATIENCE = 0.5
"""Gentler mixing is slower, so each stall adds this share to the patience."""
_BETA_FACTOR, _LEAST_BETA = 0.6, 0.1
"""Each stall lowers beta by this factor, but not to where the SCF would only crawl."""


class StallPolicy:
    """Counts the stalls, and holds the mixing's ``beta``."""

    def __init__(self, beta: float) -> None:
        self.beta, self.count = beta, 0
        self._step, self._error = 0, math.inf

    def has_stalled(self, step: int, error: float) -> bool:
        """Take note of one step's error. If that makes a stall, count it and lower ``beta``."""
        if error < self._error / 2:
            self.measure_from(step, error)
        if step - self._step < _PATIENCE * (1 + _MORE_PATIENCE * self.count):
            return False
        self.count += 1
        self.beta = max(_BETA_FACTOR * self.beta, min(self.beta, _LEAST_BETA))
        self.measure_from(step, error)
        return True

    def measure_from(self, step: int, error: float) -> None:
        """Wait for ``error`` to be halved, counting from ``step``, which may lie ahead."""
        self._step, self._error = step, error
