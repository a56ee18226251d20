"""Exchange and correlation, summed over the fine grid.

The potential is the exact derivative of that sum: each step from the density to the grid is
linear, and the way back is its transpose.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.pointwise import PointwiseSum, core_profile
from ase_clusteres.solver.discretization.sizes import Sizes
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

    The core is added at the points, half to each spin, so no basis has to hold it.
    """

    name = "xc"
    takes = ("density",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        structure, self._tables = self.structure, context.discretization
        self._functional = structure.system.functional
        self._last: tuple[Array, Contribution, dict[ShellGroup, Array]] | None = None
        """A density, what it gave, and the derivatives by the cores at their points."""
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
        by_core: dict[ShellGroup, Array] = {}

        def work(group: ShellGroup) -> float:
            """The derivatives take the place of the group's density and slopes."""
            energy, by_values, by_vectors = self._at_points(fine, group, shells, slopes)
            if group in self._core_on:
                points = self._core_on[group][0]
                vectors = [vector[:, points] for vector in by_vectors]
                by_core[group] = np.vstack(
                    [by_values[:, points].mean(axis=0), *([np.mean(vectors, 0)] if vectors else [])]
                )
            for spin, part in enumerate(by_values):
                shells[spin, :, group.shells] = fine.scalars.from_grid(part, group)
            for spin, part in enumerate(by_vectors):
                slopes[spin, :, group.shells] = fine.gradient_from_grid(part, group)
            return energy

        done = dict(self._each(work))
        for group in set(fine.grid.groups) - done.keys():
            shells[..., group.shells] = slopes[..., group.shells] = 0
        weighted = fine.from_shells(shells, slopes if self._functional.is_gga else None)
        potential = world.sum(weighted / self.fields.grid.radial_weights)
        energy = world.sum(np.array([sum(done.values())], float)).item()
        self._last = ingredients.density, Contribution(energy, potential), by_core
        return self._last[1]

    def estimate(self, ingredients: Ingredients) -> Contribution:
        """E[ρ₀] + ∫ v[ρ₀] (ρ - ρ₀), as in the functional of Harris and Foulkes."""
        if self._last is None:
            return self.evaluate(ingredients)
        density, last, _ = self._last
        assert last.potential is not None
        change = self.fields.dot(last.potential, ingredients.density - density)
        return Contribution(last.energy + change, last.potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        """Only the core densities move with the atoms."""
        if not any(self._core.profiles):
            return
        if self._last is None or self._last[0] is not ingredients.density:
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

    def _at_points(
        self, fine: FineGrid, group: ShellGroup, shells: Array, slopes: Array
    ) -> tuple[float, Array, list[Array]]:
        """One group's energy, and its derivatives by each spin's ρ [point] and ∇ρ [xyz, point]."""
        spins, weights = len(shells), fine.grid.weights[fine.grid.spans[group]]
        values = np.array([fine.scalars.to_grid(spin[:, group.shells], group) for spin in shells])
        vectors = [fine.gradient_to_grid(s[:, group.shells], group) for s in slopes if s.size]
        if group in self._core_on:
            points, core = self._core_on[group]
            core = (core / spins).astype(fine.dtype, copy=False)
            for spin in range(spins):
                components = [values[spin], *(vectors[spin] if vectors else ())]
                for component, part in zip(components, core, strict=True):
                    component[points] += part
        pairs = combinations_with_replacement(vectors, 2)
        sigma = np.array([np.einsum("xp,xp->p", first, second) for first, second in pairs])

        energy, by_values, by_sigma = self._functional.evaluate(values, sigma)

        by_vectors = []
        if by_sigma is not None:
            by_sigma = (by_sigma * weights).astype(fine.dtype, copy=False)
            for spin, vector in enumerate(vectors):
                by_vectors.append(2 * by_sigma[2 * spin] * vector)
                if spins == 2:
                    by_vectors[-1] += by_sigma[1] * vectors[1 - spin]
        by_values = (by_values * weights).astype(fine.dtype, copy=False)
        return float(energy @ weights), by_values, by_vectors
