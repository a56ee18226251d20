"""What describes an irreducible representation and the harmonics that belong to it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array


@dataclass(frozen=True, eq=False)
class Irrep:
    """A representation that is irreducible over the real numbers.

    Attributes:
        label: Mulliken's, in lower case.
        dimension: The number of partners.
        paired: Whether it joins two complex-conjugate representations, as e of C3 does.
        momentum: The angular one: |m| for a linear group, l for Kh, and 0 for a finite group.
        characters: [operation], over the group's operations.
        mirror_signs: [mirror], the sign of partner 0 under each of the group's mirrors.
    """

    label: str
    dimension: int
    paired: bool
    momentum: int
    characters: Array
    mirror_signs: Array


@dataclass(frozen=True, eq=False)
class AdaptedHarmonics:
    """The combinations of harmonics, or channels, that transform as one irrep.

    Attributes:
        degrees: [channel], the l of each, ascending.
        partners: A matrix [channel, lm] with orthonormal rows for each partner. The partners of
            every channel transform by the same matrices. For a paired irrep the first matrix
            spans both partners, and the second is J times the first, where J² = -1 and J commutes
            with the group.
    """

    degrees: Array
    partners: tuple[csr_array, ...]

    @property
    def orders(self) -> Array:
        """The |m| of each channel, in a group with a principal axis."""
        first = self.partners[0]
        return abs(first.indices[first.indptr[:-1]] - self.degrees * (self.degrees + 1))

    def cut(self, mmax: int) -> "AdaptedHarmonics":
        """The channels with |m| ≤ ``mmax``."""
        if mmax >= self.degrees.max(initial=0):
            return self
        kept = np.flatnonzero(self.orders <= mmax)
        return AdaptedHarmonics(self.degrees[kept], tuple(p[kept] for p in self.partners))


def select_harmonics(lmax: int, l: Array, m: Array, signs: Array | float = 1.0) -> csr_array:
    """The matrix [channel, lm] whose rows are the single harmonics signs * Y_lm."""
    rows = np.arange(l.size + 1)
    return csr_array(
        (signs * np.ones(l.size), l * (l + 1) + m, rows), shape=(l.size, (lmax + 1) ** 2)
    )
