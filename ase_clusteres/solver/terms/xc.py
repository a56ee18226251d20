"""Exchange and correlation, summed over the fine grid.

The potential is the exact derivative of that sum: each step from the density to the grid is
linear, and the way back is its transpose.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.pointwise import PointwiseSum, core_profile, tau_profile
from ase_clusteres.solver.discretization.resolution import MOST_POINTS
from ase_clusteres.solver.discretization.sizes import DOUBLE, Sizes
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.terms.at_points import AtPoints
from ase_clusteres.solver.terms.on_shells import OnFineShells
from ase_clusteres.solver.terms.term import (
    Context,
    Contribution,
    Footprint,
    Ingredients,
    Kernel,
    Term,
)
from ase_clusteres.solver.terms.xc_kernel import PointKernel
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.scalars import ScalarSpace
from ase_clusteres.solver.transforms.shares import each_group

T = TypeVar("T")
# For the prediction of memory, from the peaks of real jobs.
_COPIES, _COPIES_WITH_BASE = 0.6, 2.0
"""Of a group's densities and gradients, in double precision; and the same if the cores stay in a
base functional, which takes two more near them."""
_TABLE_SHARE = 0.5
"""The size of the Legendre tables, relative to the density's own on a grid as fine."""
_CORE_SHARE = 1 / 3
"""The cores and their places are kept. They fill about this share of a compact cluster's sphere."""


class ExchangeCorrelation(Term):
    """Σ w e(ρ + ρ_core, ∇(ρ + ρ_core)), with the core of Louie, Froyen and Cohen (1982).

    The core is added at the points, half to each spin, so no basis has to hold it. It has no
    orbitals, so for a functional that needs them it stays in the base functional, for which the
    pseudopotential was made: E[ψ] + E_base[ρ + ρ_core] - E_base[ρ]. Where the one-centre term
    then puts the true core in its place, E[ψ] has the model's τ added to that of the orbitals.
    """

    name = "xc"
    costly = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        structure, self._tables = self.structure, context.discretization
        self._functional = structure.system.functional
        self.takes = ("density", "tau") if self._functional.is_meta else ("density",)
        profiles = [core_profile(pseudo) for pseudo in structure.system.pseudos]
        self._core = PointwiseSum(self._tables.fine_grid, structure.positions, profiles)
        self._core_on: dict[ShellGroup, tuple[Array, Array]] = {}
        if any(profiles):
            self._core_on = dict(self._each(lambda g: self._core.on(g, self._functional.is_gga)))
        with_tau = self._functional.is_meta and self._functional.has_own_cores
        of_species = {p: tau_profile(p) if with_tau else None for p in structure.system.species}
        taus = [of_species[pseudo] for pseudo in structure.system.pseudos]
        self._tau = PointwiseSum(self._tables.fine_grid, structure.positions, taus)
        self._tau_on = dict(self._each(lambda g: self._tau.on(g, False))) if any(taus) else {}

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        """The fine grid's tables, and the arrays on its points."""
        resolution, system = sizes.resolution, sizes.structure.system
        finer = resolution.fine_kmax / resolution.density_kmax
        components = 4 if system.functional.is_gga else 1
        # The weights are kept, and a share of the cores; the rest is formed a group at a time.
        kept = 1 + bool(resolution.core_kmax) * _CORE_SHARE * (1 + 1.5 * components) / sizes.ranks
        points = finer**3 * sizes.grid_array
        copies = _COPIES_WITH_BASE if system.functional.stand_in else _COPIES
        temporary = system.spins * copies * (components + system.functional.is_meta) * sizes.threads
        on_shells = system.spins * components * finer * sizes.density / sizes.ranks
        tables = _TABLE_SHARE * finer * sizes.density_tables + on_shells
        return Footprint(
            tables=tables + kept * points + temporary * min(points, DOUBLE * MOST_POINTS)
        )

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        energies: dict[ShellGroup, float] = {}
        by_core: dict[ShellGroup, Array] = {}
        by_tau: dict[ShellGroup, Array] = {}
        functional = self._functional
        if np.dtype(ingredients.dtype) == np.float32:
            functional = functional.tabulated(len(ingredients.density))

        def derivatives(group: ShellGroup, valence: AtPoints) -> AtPoints:
            if self._tau_on:
                (points, core), taus = self._tau_on[group], AtPoints(valence.data[:, 4:])
                taus.add(points, core[None], 1 / len(taus.data))
            energies[group] = self._on_group(functional, group, valence, by_core)
            if self._tau_on:
                by_tau[group] = taus.at(points).data
            return valence

        potentials = self._on_shells(ingredients).potentials(derivatives)
        energy = self.scalars.total(math.fsum(energies.values()))
        return Contribution(energy, *potentials, gradient=partial(self._gradient, by_core, by_tau))

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        """Only the core densities move with the atoms."""
        if (self._core_on or self._tau_on) and (found := self.evaluate(ingredients).gradient):
            gradient += found()

    def kernel(self, ingredients: Ingredients, static: bool) -> Callable[[ScalarSpace], Kernel]:
        """There is none for a meta-GGA."""
        dtype, tables, is_gga = ingredients.dtype, self._tables, self._functional.is_gga
        ground = self._on_shells(replace(ingredients, dtype=float))
        of_group = dict(self._each(lambda group: self._kernels_on(group, ground.on(group), dtype)))

        def derivatives(group: ShellGroup, change: AtPoints) -> AtPoints:
            everywhere, *near_cores = of_group[group]
            by = everywhere(change)
            for kernel in near_cores:
                points = self._core_on[group][0]
                by.add(points, kernel(change.at(points)).data)
            return by

        def within(scalars: ScalarSpace) -> Kernel:
            fine = FineGrid(scalars, tables.fine_grid, tables.resolution.quadrature, dtype)
            return lambda change: OnFineShells(fine, change, is_gga).potentials(derivatives)[0]

        return within

    def _gradient(self, by_core: dict[ShellGroup, Array], by_tau: dict[ShellGroup, Array]) -> Array:
        """By the positions, given each spin's derivatives by the cores' density and τ."""
        mine = np.zeros_like(self.structure.positions)
        parts = (self._core, self._core_on, by_core), (self._tau, self._tau_on, by_tau)

        def work(group: ShellGroup) -> Array:
            found = (
                each.gradient(group, on[group][0], by[group].mean(axis=0))
                for each, on, by in parts
                if on
            )
            return sum(found, mine)

        return self.scalars.processes.world.sum(sum((part for _, part in self._each(work)), mine))

    def _each(self, work: Callable[[ShellGroup], T]) -> list[tuple[ShellGroup, T]]:
        return each_group(self._tables.fine_grid, self.scalars.processes, work)

    def _on_shells(self, ingredients: Ingredients) -> OnFineShells:
        fine = self._tables.fine(ingredients.dtype)
        return OnFineShells(fine, ingredients.density, self._functional.is_gga, ingredients.tau)

    def _weights(self, group: ShellGroup) -> Array:
        return self._tables.fine_grid.weights[self._tables.fine_grid.spans[group]]

    def _on_group(
        self,
        functional: Functional,
        group: ShellGroup,
        valence: AtPoints,
        by_core: dict[ShellGroup, Array],
    ) -> float:
        """One group's energy. Its derivatives replace ``valence``, and go into ``by_core``."""
        weights = self._weights(group)
        if group not in self._core_on:
            return valence.differentiate(functional, weights)
        (points, core), share = self._core_on[group], 1 / len(valence.data)
        if functional.base is functional:
            valence.add(points, core[None], share)
            energy = valence.differentiate(functional, weights)
            by_core[group] = valence.at(points).data
            return energy

        without, with_core, own = valence.at(points), valence.at(points, core), weights[points]
        energy = valence.differentiate(functional, weights)
        energy += with_core.differentiate(functional.base, own)
        energy += without.differentiate(functional.base, -own)
        without.add(None, with_core.data)
        valence.add(points, without.data)
        by_core[group] = with_core.data
        return energy

    def _kernels_on(
        self, group: ShellGroup, valence: AtPoints, dtype: DTypeLike
    ) -> list[PointKernel]:
        """Those of the parts of ``_on_group``: at all its points, and then at the cores' alone."""
        functional, weights, near_cores = self._functional, self._weights(group), []
        if group in self._core_on:
            (points, core), share = self._core_on[group], 1 / len(valence.data)
            if functional.base is functional:
                valence.add(points, core[None], share)
            else:
                parts = (-1, valence.at(points)), (1, valence.at(points, core))
                near_cores = [
                    PointKernel(functional.base, near, sign * weights[points], dtype)
                    for sign, near in parts
                ]
        return [PointKernel(functional, valence, weights, dtype), *near_cores]
