"""Which pairs of orbitals exact exchange may leave out.

The occupied orbitals can be mixed at will. Mixed so that each is localized, most pairs in a large
molecule hardly overlap, and those that are left grow only as the number of electrons.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import polar, qr

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.eigen import dense
from ase_clusteres.solver.parallel.threads import Threads

_CANDIDATES = 60
"""The points for each orbital, drawn from the density, among which their centres are chosen."""
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Neglect:
    """The ``energy`` that may be left out, and the centres that an SCF has localized about.

    Those are kept from one renewal to the next, so that the same pairs are left out.
    """

    energy: float
    centres: dict[Hashable, Array] = field(default_factory=dict)

    def localizing(self, key: Hashable, values: Array, weights: Array) -> Array:
        """The orthogonal matrix that localizes one block's orbitals [band, point].

        Each new one is nearest to a column of the density matrix, at points that a pivoted QR
        chooses: Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463 (2015).
        """
        if len(self.centres.get(key, ())) != len(values):
            electrons = np.cumsum(np.einsum("bp,bp->p", values, values), dtype=float)
            count = _CANDIDATES * len(values)
            points = np.searchsorted(electrons, (np.arange(count) + 0.5) / count * electrons[-1])
            _, order = qr(values[:, points] / np.sqrt(weights[points]), mode="r", pivoting=True)
            self.centres[key] = points[order[: len(values)]]
        points = self.centres[key]
        return polar(values[:, points] / np.sqrt(weights[points]))[0].T


def pair_energies(values: Array, weights: Array, threads: Threads) -> Array:
    """An estimate of (ij|ji) for orbitals [band, point] that hold the root of the ``weights``.

    It is L_i L_j ∫ ψ_i² ψ_j², with the sizes L = (∫ ψ⁴)^(-1/3). In organic molecules and in water,
    that is mostly right within a factor of two.
    """

    def work(starts: Sequence[int]) -> Array:
        total = np.zeros((len(values), len(values)))
        for start in starts:
            some = slice(start, start + _POINTS_AT_ONCE)
            squares = np.square(values[:, some])
            squares /= np.sqrt(weights[some]).astype(values.dtype)
            total += dense.products(squares, squares, 0)
        return total

    overlaps = np.sum(threads.deal(work, range(0, weights.size, _POINTS_AT_ONCE)), axis=0)
    sizes = np.maximum(overlaps.diagonal(), TINY) ** (-1 / 3)
    return overlaps * np.outer(sizes, sizes)


def weakest(energies: Array, candidates: Array, allowance: float) -> Array:
    """Which ``candidates`` [i, j] to leave out, so that their sum is within ``allowance``."""
    listed = np.sort(energies[np.tril(candidates, -1)])
    count = np.searchsorted(np.cumsum(listed), allowance)
    return candidates & (energies <= listed[count - 1] if count else False)


def by_neighbours(energies: Array) -> Array:
    """Each orbital's place in a chain that leads from one to its strongest partner."""
    places, pull = np.full(len(energies), -1), -energies.sum(axis=0)
    for place in range(len(energies)):
        chosen = np.argmax(np.where(places < 0, pull, -np.inf))
        places[chosen], pull = place, energies[chosen] + bool(place) * pull / 2
    return places
