"""What to do when the SCF heads for a saddle point.

Anderson's method seeks any stationary point, and levels that compete for electrons make many. A
step that points uphill is replaced by a plain one. If the SCF settles too high all the same, it
goes back to the lowest energy that it has had.
"""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.scf.anderson import Parts, difference, moved
from ase_clusteres.solver.scf.state import State

_UPHILL_STEPS = 2
"""If Anderson points uphill for more steps in a row than this, it has found a saddle point."""
_LONGEST_ESCAPE = 0.1
"""The most that a step away from a saddle point adds to an occupation."""
_MOST_RETREATS = 3
"""After this many, the SCF is left to converge where it will."""
_PLAIN_STEPS = 8
"""The steps of plain mixing after the first retreat. Each further retreat adds as many."""
_SIGNIFICANCE = 10
"""A rise of the energy counts if it is this multiple of the energy's estimated error."""


@dataclass(frozen=True, eq=False)
class Retreat:
    """Start again from ``state``, with plain mixing at first, since that runs downhill."""

    state: State
    plain_steps: int


class SaddlePolicy:
    """Remembers the state with the lowest free energy."""

    def __init__(self) -> None:
        self._lowest: State | None = None
        self._retreats = self._plain_steps = self._uphill_steps = 0

    @property
    def is_escaping(self) -> bool:
        """Whether the last step was kept from following Anderson's method."""
        return self._uphill_steps > 0 or self._plain_steps > 0

    def takes_plain_step(self) -> bool:
        """Whether this step is one of those that follow a retreat."""
        self._plain_steps -= 1
        return self._plain_steps >= 0

    def escape(self, now: Parts, best: Parts, aim: Parts, forces: Parts) -> Parts | None:
        """The input to step from in place of Anderson's ``best``, if that leads uphill to ``aim``.

        The ``forces`` are the weighted residuals of the damped occupations.
        """
        work = sum(np.vdot(aim[name] - now[name], force) for name, force in forces.items())
        self._uphill_steps = self._uphill_steps + 1 if work < 0 else 0
        if self._uphill_steps <= _UPHILL_STEPS:
            return now if self._uphill_steps else None
        # Twice as far from the saddle, since plain mixing leaves it only by a little each step.
        moves = difference(now, best)
        longest = max(abs(moves[name]).max(initial=0) for name in forces)
        return moved(now, _LONGEST_ESCAPE / max(longest, _LONGEST_ESCAPE), moves)

    def has_climbed(self, state: State, noise: float) -> bool:
        """Take note of ``state``, and tell if it is settling more than ``noise`` above another."""
        if self._retreats == _MOST_RETREATS:
            return False
        if self._lowest is None or state.free_energy < self._lowest.free_energy:
            self._lowest = state
        rise = state.free_energy - self._lowest.free_energy
        return rise > noise + _SIGNIFICANCE * state.energy_error

    def retreat(self) -> Retreat:
        """Where to go once the SCF has climbed."""
        assert self._lowest is not None
        self._retreats += 1
        self._plain_steps = _PLAIN_STEPS * self._retreats
        return Retreat(self._lowest, self._plain_steps)
