"""Densities with their gradients at the points of the fine grid, and the way there and back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.shares import each_group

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

    def at(self, points: Array) -> "AtPoints":
        """A copy at some of the points, without τ."""
        return AtPoints(take(self.data[:, :4], points))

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
            energy, *by = functional.derivatives(part.values, part.sigma, np.array(part.taus))
            total += float(energy @ weights[some])
            given = (None if each is None else each.astype(dtype, copy=False) for each in by)
            _differentiate(part.data, *given, weights[some].astype(dtype), spins=spins)
        return total


def take(data: Array, points: Array) -> Array:
    """A copy of [spin, component, point] at some of the points."""
    found = np.empty((*data.shape[:2], points.size), data.dtype)
    _take(data, points, found)
    return found


class OnFineShells:
    """A density, the radial factors of its gradient, and τ, on the shells of the fine grid."""

    def __init__(
        self, fine: FineGrid, density: Array, with_gradient: bool, tau: Array | None = None
    ) -> None:
        self._fine, deal, none = fine, fine.share.to_groups, np.empty((0, 0, 0))
        density = density.astype(fine.dtype, copy=False)
        self._values, self._slopes = deal(fine.to_shells(density)), none
        if with_gradient:
            self._slopes = np.ascontiguousarray(deal(fine.gradient_to_shells(density)))
        self._taus = none if tau is None else deal(fine.to_shells(tau))

    def on(self, group: ShellGroup, workspace: Workspace | None = None) -> AtPoints:
        """At the points of one of this rank's groups; in a buffer, if given a ``workspace``."""
        span, components = self._fine.grid.spans[group], 1 + 3 * bool(len(self._slopes))
        shape = len(self._values), components + bool(len(self._taus)), span.stop - span.start
        workspace = workspace or Workspace()
        found = AtPoints(workspace.empty("points", shape, self._fine.dtype))
        for transform, coefficients, values in self._parts(group, found):
            transform.to_grid(coefficients, group, values, workspace)
        return found

    def potentials(
        self, derivatives: Callable[[ShellGroup, AtPoints], AtPoints]
    ) -> tuple[Array, Array | None]:
        """δE/δρ and δE/δτ, given the ``derivatives`` of a sum over each group's points.

        This is the transpose of the way to the points. It uses up this object's arrays.
        """
        fine, scalars, workspace = self._fine, self._fine.scalars, Workspace()
        values, slopes, taus = self._values, self._slopes, self._taus

        def work(group: ShellGroup) -> None:
            by = derivatives(group, self.on(group, workspace))
            for each in values, slopes, taus:
                each[..., fine.share.places[group]] = 0
            for transform, coefficients, part in self._parts(group, by):
                transform.from_grid(part, group, coefficients, workspace)

        each_group(fine.grid, scalars.processes, work)
        recall, weights = fine.share.from_groups, scalars.grid.radial_weights
        potential = fine.from_shells(recall(values), recall(slopes) if len(slopes) else None)
        tau_potential = fine.from_shells(recall(taus), None) / weights if len(taus) else None
        return potential / weights, tau_potential

    def _parts(
        self, group: ShellGroup, points: AtPoints
    ) -> Iterator[tuple[HarmonicsOnGrid, Array, Array]]:
        """Each function's transform, its coefficients on the group's shells, and its values."""
        fine, own = self._fine, np.s_[..., self._fine.share.places[group]]
        scalars = [*self._values[own], *self._taus[own]], [*points.values, *points.taus]
        for coefficients, values in zip(*scalars, strict=True):
            yield fine.angular, coefficients, values
        for parts, vectors in zip(self._slopes, points.vectors, strict=True):
            coefficients = parts.reshape(-1, parts.shape[-1])[own]
            for component, values in zip(fine.components, vectors, strict=True):
                yield component, coefficients, values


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
def _take(data: Tensor, points: Tensor, found: Tensor) -> None:
    for spin in loop(0, found.shape[0]):
        for component in loop(0, found.shape[1]):
            for index in loop(0, points.shape[0]):
                found[spin, component, index] = data[spin, component, points[index]]


def _runs(data: Tensor) -> Iterator[vector]:
    return (vector(start, data.shape[2]) for start in loop(0, data.shape[2], data.lanes))
