"""What to do when the SCF heads for a saddle point.

Anderson's method seeks any stationary point, and levels that compete for electrons make many. So a
step that points uphill is replaced by a plain one, and then by one away from the saddle.
"""

import numpy as np

from ase_clusteres.solver.scf.anderson import Parts, difference, moved

_UPHILL_STEPS = 2
"""If Anderson points uphill for more steps in a row than this, it has found a saddle point."""
_LONGEST_ESCAPE = 0.1
"""The most that a step away from a saddle point adds to an occupation."""


class SaddlePolicy:
    """Counts the steps in a row that have pointed uphill."""

    def __init__(self) -> None:
        self._uphill_steps = 0

    @property
    def is_escaping(self) -> bool:
        """Whether the last step was not Anderson's."""
        return self._uphill_steps > 0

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
