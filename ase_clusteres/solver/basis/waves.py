"""The radial functions of the basis: R_ln(r) = N j_l(k r), with k R the zeros of j_l."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.bessel import BesselTable

MAX_SHIFT = 4
"""Projectors up to f and their forces need j_(l ± 4)."""
_AT_CUTOFF = 1e-12
"""A wave that lies on the cutoff to within this relative rounding is kept."""


@dataclass(frozen=True, eq=False)
class RadialWaves:
    """Radial functions in a sphere, as arrays [l, n] that are padded with ``norm`` = 0."""

    radius: float
    k: Array
    norm: Array
    """N = sqrt(2 / R³) / |j_(l+1)(k R)|."""
    bessel: BesselTable

    @classmethod
    def below(cls, radius: float, kmax: float, lmax: int) -> Self:
        """All the functions with k ≤ ``kmax`` and l ≤ ``lmax``."""
        bessel = BesselTable(lmax + MAX_SHIFT, kmax * radius + 1)
        l, x = bessel.zeros(lmax)
        n = np.arange(l.size) - np.searchsorted(l, l)
        k = np.full((lmax + 1, n.max(initial=0) + 1), kmax)
        norm = np.zeros_like(k)
        k[l, n] = x / radius
        norm[l, n] = np.sqrt(2 / radius**3) / abs(bessel(l + 1, x))
        return cls(radius, k, norm, bessel).restricted(lmax, kmax)

    def restricted(self, lmax: int, kmax: float = np.inf, count: int | None = None) -> Self:
        """The functions with l ≤ ``lmax``, k ≤ ``kmax`` and n < ``count``."""
        k, norm = self.k[: lmax + 1, :count], self.norm[: lmax + 1, :count]
        keep = (norm > 0) & (k <= kmax * (1 + _AT_CUTOFF))
        width = max(int(keep[0].sum()), 1)
        k = np.where(keep, k, k[keep].max(initial=1 / self.radius))
        return type(self)(self.radius, k[:, :width], (norm * keep)[:, :width], self.bessel)

    @property
    def lmax(self) -> int:
        return len(self.k) - 1

    @cached_property
    def counts(self) -> Array:
        """The number of functions for each l."""
        return np.count_nonzero(self.norm, axis=1)

    def at(self, r: Array, shift: int = 0, degrees: Array | None = None) -> Array:
        """N j_(l+shift)(k r) as [l, n, r], for every l or for the given ``degrees``."""
        l = np.arange(self.lmax + 1) if degrees is None else degrees
        return self.bessel.waves(np.maximum(l + shift, 0), self.k[l], self.norm[l], r)


@dataclass(frozen=True, eq=False)
class IndexSet:
    """Basis functions as pairs of an angular channel and a radial function, channel by channel."""

    channel: Array
    l: Array
    n: Array

    @classmethod
    def of(cls, degrees: Array, counts_by_degree: Array) -> Self:
        """Every radial function, for channels with the given ``degrees``."""
        counts = counts_by_degree[degrees]
        channel = np.repeat(np.arange(degrees.size), counts)
        first = np.cumsum(counts) - counts
        return cls(channel, degrees[channel], np.arange(channel.size) - first[channel])

    def __len__(self) -> int:
        return self.channel.size

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.channel[part], self.l[part], self.n[part])

    @cached_property
    def runs(self) -> Array:
        """The ``rectangles`` as rows: l, first function, ends of the channels, first n, depth."""
        listed = [
            (l, functions.start, channels.start, channels.stop, n.start, n.stop - n.start)
            for l, functions, channels, n in self.rectangles
        ]
        return np.array(listed, int).reshape(-1, 6)

    @cached_property
    def rectangles(self) -> list[tuple[int, slice, slice, slice]]:
        """The set in runs that are arrays [channel, n]: each one's l, functions, channels and n."""
        starts = np.flatnonzero(np.diff(self.channel, prepend=-1))
        stops = np.r_[starts[1:], len(self)][: starts.size]
        kinds = np.array([self.l[starts], self.n[starts], stops - starts])
        edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1).any(axis=0))
        runs = ((starts[a], stops[b - 1] - 1) for a, b in pairwise(edges))
        return [
            (
                int(self.l[first]),
                slice(first, last + 1),
                slice(self.channel[first], self.channel[last] + 1),
                slice(self.n[first], self.n[last] + 1),
            )
            for first, last in runs
        ]
