"""Exchange and correlation, summed over the fine grid.

The potential is the exact derivative of that sum: each step from the density to the grid is
linear, and the way back is its transpose.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.pointwise import PointwiseSum, core_profile
from ase_clusteres.solver.discretization.sizes import Sizes
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.terms.term import Context, Contribution, Footprint, Ingredients, Term
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.harmonics import each_group

T = TypeVar("T")
# For the prediction of memory, from the peaks of real jobs.
_TEMPORARY_ARRAYS = 4
"""For each spin, besides the density with its gradient and the derivatives by them."""
_TABLE_SHARE = 0.6
"""The size of one component's Legendre tables, relative to the fields' own."""
_CORE_SHARE = 1 / 3
"""The cores and their places are kept. They fill about this share of a compact cluster's sphere."""


class ExchangeCorrelation(Term):
    """Σ w e(ρ + ρ_core, ∇(ρ + ρ_core)), with the core of Louie, Froyen and Cohen (1982).

    The core is added at the points, half to each spin, so no basis has to hold it. It has no
    orbitals, so for a functional that needs them it stays in the base functional, for which the
    pseudopotential was made: E[ψ] + E_base[ρ + ρ_core] - E_base[ρ].
    """

    name = "xc"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        structure, self._tables = self.structure, context.discretization
        self._functional = structure.system.functional
        self.takes = ("density", "tau") if self._functional.is_meta else ("density",)
        self._last: tuple[Ingredients, Contribution, dict[ShellGroup, Array]] | None = None
        """The last ingredients, what they gave, and the derivatives by the cores."""
        profiles = [core_profile(pseudo) for pseudo in structure.system.pseudos]
        self._core = PointwiseSum(self._tables.fine_grid, structure.positions, profiles)
        self._core_on: dict[ShellGroup, tuple[Array, Array]] = {}
        if any(profiles):
            self._core_on = dict(self._each(lambda g: self._core.on(g, self._functional.is_gga)))

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        """The fine grid's tables, and the arrays on its points."""
        resolution, system = sizes.resolution, sizes.structure.system
        finer = resolution.fine_kmax / resolution.field_kmax
        components = 4 if system.functional.is_gga else 1
        arrays: float = system.spins * (_TEMPORARY_ARRAYS + 2 * components)
        if resolution.core_kmax:
            arrays += _CORE_SHARE * (1 + 1.5 * components)
        tables = _TABLE_SHARE * finer * components * sizes.field_tables
        return Footprint(tables=tables + arrays * finer**3 * sizes.grid_array)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        fine, world = self._tables.fine(ingredients.dtype), self.fields.processes.world
        shells, slopes = self._to_shells(fine, ingredients.density)
        taus = shells[:0] if ingredients.tau is None else fine.to_shells(ingredients.tau)
        by_core: dict[ShellGroup, Array] = {}

        def work(group: ShellGroup) -> float:
            """The derivatives take the place of the group's density, slopes and τ."""
            own = np.s_[..., group.shells]
            energy, by = self._on_group(fine, group, shells[own], slopes[own], taus[own], by_core)
            for target, part in zip(
                [*shells[own], *taus[own]], [*by.values, *by.taus], strict=True
            ):
                target[...] = fine.scalars.from_grid(part, group)
            for target, part in zip(slopes[own], by.vectors, strict=False):
                target[...] = fine.gradient_from_grid(part, group)
            return energy

        done = dict(self._each(work))
        for group in set(fine.grid.groups) - done.keys():
            shells[..., group.shells] = slopes[..., group.shells] = taus[..., group.shells] = 0
        weights = self.fields.grid.radial_weights
        weighted = fine.from_shells(shells, slopes if self._functional.is_gga else None)
        potential = world.sum(weighted / weights)
        tau_potential = world.sum(fine.from_shells(taus, None) / weights) if taus.size else None
        energy = world.sum(np.array([sum(done.values())], float)).item()
        self._last = ingredients, Contribution(energy, potential, tau_potential), by_core
        return self._last[1]

    def estimate(self, ingredients: Ingredients) -> Contribution:
        """E[ρ₀] + ∫ v[ρ₀] (ρ - ρ₀), as in the functional of Harris and Foulkes."""
        if self._last is None or self._functional.is_meta:
            return self.evaluate(ingredients)
        known, last, _ = self._last
        assert last.potential is not None
        change = self.fields.dot(last.potential, ingredients.density - known.density)
        return Contribution(last.energy + change, last.potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        """Only the core densities move with the atoms."""
        if not any(self._core.profiles):
            return
        if self._last is None or self._last[0].density is not ingredients.density:
            self.evaluate(ingredients)
        assert self._last
        by_core = self._last[2]

        def work(group: ShellGroup) -> Array:
            return self._core.gradient(group, self._core_on[group][0], by_core[group])

        mine = sum((part for _, part in self._each(work)), np.zeros_like(gradient))
        gradient += self.fields.processes.world.sum(mine)

    def _each(self, work: Callable[[ShellGroup], T]) -> list[tuple[ShellGroup, T]]:
        return each_group(self._tables.fine_grid, self.fields.processes, work)

    def _to_shells(self, fine: FineGrid, density: Array) -> tuple[Array, Array]:
        """The density and the radial factors of its gradient (none for an LDA) on fine shells."""
        shells = fine.to_shells(density)
        if not self._functional.is_gga:
            return shells, shells[:, :0]
        return shells, fine.gradient_to_shells(density, shells)

    def _on_group(
        self,
        fine: FineGrid,
        group: ShellGroup,
        shells: Array,
        slopes: Array,
        taus: Array,
        by_core: dict[ShellGroup, Array],
    ) -> tuple[float, "_AtPoints"]:
        """One group's energy and its derivatives. Those by the cores go into ``by_core``."""
        functional, weights = self._functional, fine.grid.weights[fine.grid.spans[group]]
        valence = _AtPoints(
            np.array([fine.scalars.to_grid(spin, group) for spin in shells]),
            [fine.gradient_to_grid(spin, group) for spin in slopes if spin.size],
            [fine.scalars.to_grid(spin, group) for spin in taus],
        )
        if group not in self._core_on:
            return valence.energy(functional, weights)
        points, core = self._core_on[group]
        core = (core / len(shells)).astype(fine.dtype, copy=False)
        if functional.base is functional:
            valence.add(points, [core] * len(shells))
            energy, by = valence.energy(functional, weights)
            by_core[group] = np.mean(by.at(points).stacked(), axis=0)
            return energy, by

        energy, by = valence.energy(functional, weights)
        near, weights = valence.at(points), weights[points]
        without, by_without = near.energy(functional.base, weights)
        near.add(slice(None), [core] * len(shells))
        with_core, by_with = near.energy(functional.base, weights)
        by.add(points, by_with.stacked() - by_without.stacked())
        by_core[group] = np.mean(by_with.stacked(), axis=0)
        return energy + with_core - without, by


@dataclass(frozen=True, eq=False)
class _AtPoints:
    """Each spin's ρ [point], ∇ρ [xyz, point] and τ [point]; or an energy's derivatives by them."""

    values: Array
    vectors: Sequence[Array]
    taus: Sequence[Array]

    def at(self, points: Array) -> "_AtPoints":
        """A copy at some of the points, without τ."""
        vectors = [vector.take(points, axis=1) for vector in self.vectors]
        return _AtPoints(self.values.take(points, axis=1), vectors, ())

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

    def energy(self, functional: Functional, weights: Array) -> tuple[float, "_AtPoints"]:
        """Σ weights e, and its derivatives."""
        vectors, dtype = self.vectors, self.values.dtype
        pairs = combinations_with_replacement(vectors, 2)
        sigma = np.array([np.einsum("xp,xp->p", first, second) for first, second in pairs])

        energy, *derivatives = functional.derivatives(self.values, sigma, np.array(self.taus))

        by_values, by_sigma, by_taus = (
            np.empty(0) if part is None else (part * weights).astype(dtype, copy=False)
            for part in derivatives
        )
        by_vectors = [2 * by_sigma[2 * spin] * vector for spin, vector in enumerate(vectors)]
        if len(vectors) == 2:
            by_vectors[0] += by_sigma[1] * vectors[1]
            by_vectors[1] += by_sigma[1] * vectors[0]
        return float(energy @ weights), _AtPoints(by_values, by_vectors, list(by_taus))
