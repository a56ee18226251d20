"""Densities with their gradients at the points of the fine grid, and the way there and back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.shares import each_group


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

    def stacked(self) -> Array:
        """[spin, value and xyz, point]."""
        if not self.vectors:
            return self.values[:, None]
        return np.concatenate([self.values[:, None], self.vectors], axis=1)

    def add(self, points: Array | slice, parts: Iterable[Array]) -> None:
        """Add each spin's [value and xyz, point] at some of the points."""
        for spin, part in enumerate(parts):
            components = [self.values[spin], *(self.vectors[spin] if self.vectors else ())]
            for component, values in zip(components, part, strict=True):
                component[points] += values

    @property
    def sigma(self) -> Array:
        """The products of the gradients, as a ``Functional`` takes them."""
        pairs = combinations_with_replacement(self.vectors, 2)
        return np.array([np.einsum("xp,xp->p", first, second) for first, second in pairs])

    def by_vectors(self, by_sigma: Array) -> list[Array]:
        """The derivatives by the gradients, given those by ``sigma``."""
        vectors = self.vectors
        found = [2 * by_sigma[2 * spin] * vector for spin, vector in enumerate(vectors)]
        if len(vectors) == 2:
            found[0] += by_sigma[1] * vectors[1]
            found[1] += by_sigma[1] * vectors[0]
        return found

    def energy(self, functional: Functional, weights: Array) -> tuple[float, "AtPoints"]:
        """Σ weights e, and its derivatives."""
        energy, *derivatives = functional.derivatives(self.values, self.sigma, np.array(self.taus))
        by_values, by_sigma, by_taus = (
            np.empty(0) if part is None else (part * weights).astype(self.values.dtype, copy=False)
            for part in derivatives
        )
        by = AtPoints(by_values, self.by_vectors(by_sigma), list(by_taus))
        return float(energy @ weights), by


class OnFineShells:
    """A density, the radial factors of its gradient, and τ, on the shells of the fine grid."""

    def __init__(
        self, fine: FineGrid, density: Array, with_gradient: bool, tau: Array | None = None
    ) -> None:
        self._fine, deal, values = fine, fine.share.to_groups, fine.to_shells(density)
        self._values, none = deal(values), np.empty((0, 0, 0))
        self._slopes = deal(fine.gradient_to_shells(density, values)) if with_gradient else none
        self._taus = none if tau is None else deal(fine.to_shells(tau))

    def on(self, group: ShellGroup) -> AtPoints:
        """At the points of one of this rank's groups."""
        fine, own = self._fine, np.s_[..., self._fine.share.places[group]]
        return AtPoints(
            np.array([fine.angular.to_grid(spin, group) for spin in self._values[own]]),
            [fine.gradient_to_grid(spin, group) for spin in self._slopes[own]],
            [fine.angular.to_grid(spin, group) for spin in self._taus[own]],
        )

    def potentials(
        self, derivatives: Callable[[ShellGroup, AtPoints], AtPoints]
    ) -> tuple[Array, Array | None]:
        """δE/δρ and δE/δτ, given the ``derivatives`` of a sum over each group's points.

        This is the transpose of the way to the points. It uses up this object's arrays.
        """
        fine, scalars = self._fine, self._fine.scalars
        values, slopes, taus = self._values, self._slopes, self._taus

        def work(group: ShellGroup) -> None:
            own, by = np.s_[..., fine.share.places[group]], derivatives(group, self.on(group))
            for target, part in zip(
                [*values[own], *taus[own]], [*by.values, *by.taus], strict=True
            ):
                target[...] = fine.angular.from_grid(part, group)
            for target, part in zip(slopes[own], by.vectors, strict=True):
                target[...] = fine.gradient_from_grid(part, group)

        each_group(fine.grid, scalars.processes, work)
        recall, weights = fine.share.from_groups, scalars.grid.radial_weights
        potential = fine.from_shells(recall(values), recall(slopes) if len(slopes) else None)
        tau_potential = fine.from_shells(recall(taus), None) / weights if len(taus) else None
        return potential / weights, tau_potential
