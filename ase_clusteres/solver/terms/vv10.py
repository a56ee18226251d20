"""Non-local correlation, as a sum of convolutions; ``functionals/vv10.py`` has the formulas.

With the Hankel transforms θ_αlm(k) = ∫ θ_α(r) j_l(kr) Y_lm(r̂) d³r, the double integral is

    (2/π) ∫ k² dk Σ_lm Σ_αβ θ_αlm(k) φ̃_αβ(k) θ_βlm(k).

The wave number is continuous, so the wall casts no images. The kernels are several bohr wide, so
only long waves count.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import roots_legendre, spherical_jn

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.sizes import Sizes
from ase_clusteres.solver.functionals.vv10 import COMPONENTS, Sources, kernel_transforms
from ase_clusteres.solver.system import System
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
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.scalars import ScalarSpace
from ase_clusteres.solver.transforms.shares import each_group

_KMAX = 3.0
"""In 1/bohr. Shorter waves add under 0.02 meV for each atom."""
_SPARE_DEGREES, _SPARE_NODES = 6, 6
"""Past l = kr at the atoms; and past the Gauss nodes that the fastest oscillation in k needs."""
_GRID_ARRAYS = 8
"""The tables and the temporary arrays, in arrays over the density's grid."""


class VV10(Term):
    """That of the valence density. A core is so stiff that it would add next to nothing."""

    name = "nonlocal_correlation"
    takes = ("density",)
    costly = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._tables = tables = context.discretization
        model = self.structure.system.functional.non_local
        assert model
        self._model, self._grid, resolution = model, tables.plain_grid, tables.resolution
        nodes, weights = roots_legendre(math.ceil(_KMAX * resolution.radius / 2) + _SPARE_NODES)
        k = _KMAX * (nodes + 1) / 2
        self._kernels = (
            kernel_transforms(model, k) * (_KMAX / np.pi * weights * k**2)[:, None, None]
        )

        self._lmax = int(_KMAX * min(resolution.reach, resolution.radius)) + _SPARE_DEGREES
        degrees = self.scalars.all_l[self.scalars.all_l <= self._lmax]
        present, starts = np.unique(degrees, return_index=True)
        self._channels = [slice(a, b) for a, b in pairwise([*starts, degrees.size])]
        self._bessels = spherical_jn(present[:, None, None], np.outer(self._grid.r, k))
        """[degree, shell, k]."""
        self._harmonics = self.scalars.all_harmonics[: degrees.size]
        self._transforms: dict[str, tuple[FineGrid, HarmonicsOnGrid]] = {}

    @classmethod
    def applies_to(cls, system: System) -> bool:
        return system.functional.non_local is not None

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        return Footprint(tables=_GRID_ARRAYS * sizes.grid_array)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        dtype, grid, processes = ingredients.dtype, self._grid, self.scalars.processes
        plain, angular = self._transforms_in(dtype)
        shells = OnFineShells(plain, ingredients.density.sum(axis=0)[None], with_gradient=True)

        def sources_on(group: ShellGroup, density: AtPoints) -> tuple[Sources, Array]:
            weights = grid.weights[grid.spans[group]].astype(dtype)
            return Sources(self._model, density.values[0], density.sigma[0]), weights

        def transformed(group: ShellGroup) -> tuple[float, Array]:
            sources, weights = sources_on(group, shells.on(group))
            parts = np.array([angular.from_grid(each, group) for each in sources.values(weights)])
            local = float(np.sum(sources.local_energy * weights, dtype=float))
            return local, self._radial(parts, self._bessels[:, group.shells])

        found = [result for _, result in each_group(grid, processes, transformed)]
        nothing = np.zeros((COMPONENTS, self._harmonics.shape[0], len(self._kernels)))
        waves = processes.world.sum(sum((part for _, part in found), nothing))
        convolved = (waves.T @ self._kernels).T

        def derivatives(group: ShellGroup, density: AtPoints) -> AtPoints:
            sources, weights = sources_on(group, density)
            parts = self._radial(convolved, self._bessels[:, group.shells].mT).astype(dtype)
            by_density, by_sigma = sources.derivatives(
                np.array([angular.to_grid(each, group) for each in parts])
            )
            return density.with_derivatives(by_density[None], by_sigma[None], weights)

        energy = self.scalars.total(math.fsum(local for local, _ in found))
        energy += float(np.vdot(waves, convolved)) / 2
        return Contribution(energy, shells.potentials(derivatives)[0][0])

    def kernel(
        self, ingredients: Ingredients, static: bool
    ) -> Callable[[ScalarSpace], Kernel] | None:
        """It is left out of a response, as it is in PySCF."""
        return None

    def _radial(self, functions: Array, matrices: Array) -> Array:
        """Each channel of [α, channel, x] times the matrix [degree, x, y] of its degree."""
        pairs = zip(self._channels, matrices, strict=True)
        return np.concatenate([functions[:, own] @ matrix for own, matrix in pairs], axis=1)

    def _transforms_in(self, dtype: DTypeLike) -> tuple[FineGrid, HarmonicsOnGrid]:
        """That of the density and its gradient, and that of the long waves of θ_α."""

        def cut(group: ShellGroup) -> tuple[int, int]:
            return min(group.density_lmax, self._lmax), min(group.density_mmax, self._lmax)

        key, scalars, grid = np.dtype(dtype).char, self.scalars, self._grid
        if key not in self._transforms:
            fine = FineGrid(scalars, grid, self._tables.resolution.quadrature, dtype)
            long = HarmonicsOnGrid(grid, self._harmonics, 0, cut, fine.transforms, dtype)
            self._transforms[key] = fine, long
        return self._transforms[key]
