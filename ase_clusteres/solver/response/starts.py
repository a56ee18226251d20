"""The single transitions from which the search for the lowest excitations starts."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.response.transitions import Transitions

_LOWERING = 0.12
"""In Ha. A state may lie so far under its gap, times the root of the empty orbital's kinetic
energy in Ha: valence triplets do, and Rydberg states do not."""
_SPARES = 3
"""Starts besides those that may lie among the wanted states."""
_NOISE = 0.03
"""The share of all the other transitions in each start. It seeds every symmetry that the mirrors
do not tell apart."""


class Starts:
    """Those of one parity, in the order of the lowest energy that each could lead to."""

    def __init__(self, transitions: Transitions, most: int) -> None:
        self._transitions, self._singles = transitions, list(transitions.single_transitions())
        self._taken, self._random, world = 0, np.random.default_rng(0), transitions.space.ranks
        bounds = [
            gaps - _LOWERING * np.sqrt(np.minimum(rows**2 @ piece.target.basis.kinetic, 1))
            for piece, rows, gaps in self._singles
        ]
        of_ranks = world.collect(_flat(bounds))
        everyone = np.concatenate(of_ranks)
        self.gaps = np.concatenate(world.collect(_flat([gaps for *_, gaps in self._singles])))
        self._bounds = np.sort(everyone)[:most]
        places = np.argsort(np.argsort(everyone, kind="stable"))
        ends = np.cumsum([sum(map(len, of_ranks[: world.rank])), *(own.size for own in bounds)])
        self._places = np.split(places, ends)[1:-1]
        """For each piece, where its transitions stand in that order."""

    def take(self, ceiling: float, most: int) -> Array:
        """The next ones that could lead below ``ceiling``, which may be none."""
        wanted = min(int(np.sum(self._bounds < ceiling)) + _SPARES, self._bounds.size)
        chosen = np.arange(self._taken, wanted)[:most]
        self._taken += chosen.size
        vectors = self._transitions.zeros(chosen.size)
        if chosen.size:
            for (piece, rows, gaps), places in zip(self._singles, self._places, strict=True):
                noise = self._random.standard_normal((chosen.size, places.size))
                noise *= _NOISE * np.sqrt(wanted) / (wanted + places)
                shares = (places == chosen[:, None]) + noise
                piece.of(vectors)[...] = shares.reshape(chosen.size, *gaps.shape) @ rows
        return vectors


def _flat(arrays: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *arrays], axis=None)
