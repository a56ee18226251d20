"""When to give up an SCF that started from whole occupations in search of a lower state."""

import math

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_LEAST_STEPS = 4
"""Before this step, the energy's estimated error cannot be trusted."""
_MOST_STEPS = 40
"""A trial that has found nothing lower in so many steps is only wandering."""
_SIGNIFICANCE = 30
"""A trial will stay too high if it is so by this multiple of that error."""
_RETURNED = 0.25
"""It is on its way back to equal shares once it has only this share of its first distance left."""


class TrialPolicy:
    """Compares the steps of a trial with the density of equal shares, and a free energy to beat."""

    def __init__(self, scalars: ScalarSpace, equal: Array, start: Array, target: float) -> None:
        self._scalars, self._equal, self._target = scalars, equal, target
        self._near = _RETURNED * scalars.absolute(start - equal)
        self.lowest = math.inf
        """The least free energy so far. That of any orbitals is an upper bound on the minimum."""

    def is_hopeless(self, state: State) -> bool:
        """Take note of a step. Every rank must call this."""
        self.lowest = min(self.lowest, state.free_energy)
        returned = self._scalars.absolute(state.density_out - self._equal) < self._near
        settled = state.free_energy - self._target > _SIGNIFICANCE * state.energy_error
        failing = returned or settled or state.step >= _MOST_STEPS
        return failing and state.step >= _LEAST_STEPS and self.lowest >= self._target
