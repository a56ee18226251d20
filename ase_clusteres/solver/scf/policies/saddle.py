"""What to do when the SCF settles on a saddle point: go back to the lowest energy that it has had.

Anderson's method seeks any stationary point, and levels that compete for electrons make many.
"""

from dataclasses import dataclass

from ase_clusteres.solver.scf.state import State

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
        self._retreats = 0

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
        return Retreat(self._lowest, _PLAIN_STEPS * self._retreats)
