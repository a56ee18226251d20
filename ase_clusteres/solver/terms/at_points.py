"""Densities with their gradients at some points, and the sum of a functional over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value
from ase_clusteres.solver.functionals import Functional

_POINTS_AT_ONCE = 49152
"""What is computed from so many points stays in the cache."""


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Each spin's ρ, perhaps with ∇ρ and then perhaps with τ; or the derivatives by them."""

    data: Array
    """[spin, ρ and xyz and τ, point]."""

    @property
    def values(self) -> Array:
        return self.data[:, 0]

    @property
    def vectors(self) -> list[Array]:
        return list(self.data[:, 1:4]) if self.data.shape[1] > 1 else []

    @property
    def taus(self) -> list[Array]:
        return list(self.data[:, 4]) if self.data.shape[1] > 4 else []

    def at(self, points: Array, core: Array | None = None) -> "AtPoints":
        """A copy at some of the points, without τ; with each spin's share of a ``core`` there."""
        found = np.empty((*self.data[:, :4].shape[:2], points.size), self.data.dtype)
        _take(self.data, points, core, 1 / len(found), found)
        return AtPoints(found)

    def add(self, points: Array | None, parts: Array, share: float = 1.0) -> None:
        """Add a ``share`` of the first components [spin or 1, any, point] at some or all points."""
        parts = np.broadcast_to(parts, (len(self.data), *parts.shape[1:]))
        if points is None:
            self.data[:, : parts.shape[1]] += parts if share == 1 else share * parts
        else:
            _add_at(self.data, points, parts, share)

    @property
    def sigma(self) -> Array:
        """The products of the gradients, as a ``Functional`` takes them."""
        (spins, components, count), dtype = self.data.shape, self.data.dtype
        sigma = np.empty(((2 * spins - 1) * (components > 1), count), dtype)
        if components > 1:
            _sigma(self.data, sigma, spins=spins)
        return sigma

    def with_derivatives(self, by_values: Array, by_sigma: Array, weights: Array) -> "AtPoints":
        """The derivatives of Σ weights e by ρ and ∇ρ, given those of e by ρ and ``sigma``."""
        found = AtPoints(self.data[:, :4].copy())
        given = (np.ascontiguousarray(x, self.data.dtype) for x in (by_values, by_sigma, weights))
        by_values, by_sigma, weights = given
        by = by_values, by_sigma if self.vectors else None, None
        _differentiate(found.data, *by, weights, spins=len(self.data))
        return found

    def differentiate(self, functional: Functional, weights: Array) -> float:
        """Σ weights e. The data are replaced by the derivatives of that sum by them."""
        total, dtype, spins = 0.0, self.data.dtype, len(self.data)
        assert self.data.shape[1] == 1 + 3 * functional.is_gga + functional.is_meta
        for start in range(0, weights.size, _POINTS_AT_ONCE):
            some = slice(start, start + _POINTS_AT_ONCE)
            part = AtPoints(self.data[..., some])
            energy, *by = functional.derivatives(part.values, part.sigma, part.data[:, -1])
            total += float(energy @ weights[some])
            given = (None if each is None else each.astype(dtype, copy=False) for each in by)
            _differentiate(part.data, *given, weights[some].astype(dtype), spins=spins)
        return total


@kernel
def _sigma(data: Tensor, sigma: Tensor, spins: int) -> None:
    for run in _runs(data):
        for row, (first, second) in enumerate(combinations_with_replacement(range(spins), 2)):
            x, y, z = (data[first, axis, run] * data[second, axis, run] for axis in (1, 2, 3))
            sigma[row, run] = x + y + z


@kernel
def _differentiate(
    data: Tensor,
    by_values: Tensor,
    by_sigma: Tensor | None,
    by_taus: Tensor | None,
    weights: Tensor,
    spins: int,
) -> None:
    for run in _runs(data):
        for spin in range(spins):
            data[spin, 0, run] = by_values[spin, run] * weights[run]
            if by_taus:
                data[spin, 4, run] = by_taus[spin, run] * weights[run]
        if by_sigma:
            factors = [by_sigma[row, run] * weights[run] for row in range(2 * spins - 1)]
            for axis in (1, 2, 3):
                parts = [data[spin, axis, run] for spin in range(spins)]
                for spin, part in enumerate(parts):
                    own = 2 * factors[2 * spin] * part
                    data[spin, axis, run] = own + factors[1] * parts[1 - spin] if parts[1:] else own


@kernel
def _add_at(data: Tensor, points: Tensor, parts: Tensor, share: Value) -> None:
    for spin in loop(0, parts.shape[0]):
        for component in loop(0, parts.shape[1]):
            for index in loop(0, points.shape[0]):
                data[spin, component, points[index]] += share * parts[spin, component, index]


@kernel
def _take(data: Tensor, points: Tensor, core: Tensor | None, share: Value, found: Tensor) -> None:
    for spin in loop(0, found.shape[0]):
        for component in loop(0, found.shape[1]):
            for index in loop(0, points.shape[0]):
                value = data[spin, component, points[index]]
                found[spin, component, index] = (
                    value + share * core[component, index] if core else value
                )


def _runs(data: Tensor) -> Iterator[vector]:
    return (vector(start, data.shape[2]) for start in loop(0, data.shape[2], data.lanes))
