"""Densities with their gradients at the points of the fine grid, and the way there and back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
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
    """Each spin's ρ [point], ∇ρ [xyz, point] and τ [point]; or an energy's derivatives by them."""

    values: Array
    vectors: Sequence[Array]
    taus: Sequence[Array] = ()

    def at(self, points: Array) -> "AtPoints":
        """A copy at some of the points, without τ."""
        vectors = [vector.take(points, axis=1) for vector in self.vectors]
        return AtPoints(self.values.take(points, axis=1), vectors)

    def mean_at(self, points: Array) -> Array:
        """The mean over the spins at some of the points, as [value and xyz, point]."""
        total = np.zeros((4 if self.vectors else 1, points.size), self.values.dtype)
        for spin, values in enumerate(self.values):
            for row, each in enumerate([values, *(self.vectors[spin] if self.vectors else ())]):
                _add_from(total[row], each, points, 1 / len(self.values))
        return total

    def stacked(self) -> Array:
        """[spin, value and xyz, point]."""
        if not self.vectors:
            return self.values[:, None]
        return np.concatenate([self.values[:, None], self.vectors], axis=1)

    def add(self, points: Array | None, parts: Iterable[Array]) -> None:
        """Add each spin's [value and xyz, point] at some of the points, or at all."""
        for spin, part in enumerate(parts):
            components = [self.values[spin], *(self.vectors[spin] if self.vectors else ())]
            for component, values in zip(components, part, strict=True):
                if points is None:
                    component += values
                else:
                    _add_at(component, points, values)

    @property
    def sigma(self) -> Array:
        """The products of the gradients, as a ``Functional`` takes them."""
        sigma = np.empty(
            (max(2 * len(self.vectors) - 1, 0), self.values.shape[1]), self.values.dtype
        )
        if self.vectors:
            _sigma(sigma, *self.vectors)
        return sigma

    def by_vectors(self, by_sigma: Array) -> list[Array]:
        """The derivatives by the gradients, given those by ``sigma``."""
        found = [each.astype(np.result_type(each, by_sigma), order="C") for each in self.vectors]
        if found:
            _by_vectors(np.ascontiguousarray(by_sigma, found[0].dtype), *found)
        return found

    def differentiate(self, functional: Functional, weights: Array) -> float:
        """Σ weights e. Each array is replaced by the derivative of that sum by it."""
        total, dtype = 0.0, self.values.dtype
        for start in range(0, weights.size, _POINTS_AT_ONCE):
            some = np.s_[..., start : start + _POINTS_AT_ONCE]
            part = AtPoints(self.values[some], [each[some] for each in self.vectors])
            taus, own = np.array([each[some] for each in self.taus]), weights[some].astype(dtype)
            energy, by_values, by_sigma, by_taus = functional.derivatives(
                part.values, part.sigma, taus
            )
            total += float(energy @ weights[some])
            np.multiply(by_values, own, out=part.values)
            if part.vectors and by_sigma is not None:
                _by_vectors(np.multiply(by_sigma, own, dtype=dtype, order="C"), *part.vectors)
            for spin, tau in enumerate(self.taus):
                tau[some] = 0 if by_taus is None else by_taus[spin] * own
        return total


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
        workspace, span, spins = (
            workspace or Workspace(),
            self._fine.grid.spans[group],
            len(self._values),
        )
        shape = 5, spins, span.stop - span.start
        room = workspace.empty("points", shape, self._fine.dtype)
        found = AtPoints(
            room[0],
            list(room[1:4].swapaxes(0, 1))[: len(self._slopes)],
            list(room[4])[: len(self._taus)],
        )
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
def _sigma(sigma: Tensor, *vectors: Tensor) -> None:
    for run in _runs(sigma):
        for row, (first, second) in enumerate(combinations_with_replacement(vectors, 2)):
            x, y, z = (first[axis, run] * second[axis, run] for axis in range(3))
            sigma[row, run] = x + y + z


@kernel
def _by_vectors(by_sigma: Tensor, *vectors: Tensor) -> None:
    """Each spin's gradient becomes the derivative by it."""
    for run in _runs(by_sigma):
        for axis in range(3):
            parts = [each[axis, run] for each in vectors]
            for spin, each in enumerate(vectors):
                own = 2 * by_sigma[2 * spin, run] * parts[spin]
                each[axis, run] = own + by_sigma[1, run] * parts[1 - spin] if parts[1:] else own


@kernel
def _add_at(target: Tensor, points: Tensor, values: Tensor) -> None:
    for index in loop(0, points.shape[0]):
        target[points[index]] += values[index]


@kernel
def _add_from(target: Tensor, values: Tensor, points: Tensor, factor: Value) -> None:
    for index in loop(0, points.shape[0]):
        target[index] += factor * values[points[index]]


def _runs(tensor: Tensor) -> Iterator[vector]:
    return (vector(start, tensor.shape[1]) for start in loop(0, tensor.shape[1], tensor.lanes))
