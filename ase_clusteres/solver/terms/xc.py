"""Exchange and correlation, summed over the fine grid.

The potential is the exact derivative of that sum: each step from the density to the grid is
linear, and the way back is its transpose.
"""

from itertools import combinations_with_replacement

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.spherical import SphericalSum
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.transforms.fields import Fields
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.harmonics import each_group


class ExchangeCorrelation:
    """Σ w e(ρ + ρ_core, ∇(ρ + ρ_core)), with the core of Louie, Froyen and Cohen (1982)."""

    def __init__(
        self, fields: Fields, fine: FineGrid, functional: Functional, sums: list[SphericalSum]
    ) -> None:
        self._fields, self._fine, self._functional = fields, fine, functional
        self._cores = [(s, s.sites.pseudo.core) for s in sums if s.sites.pseudo.core is not None]
        self._core = np.zeros(fields.shape)
        for atoms, core in self._cores:
            self._core += atoms.field(core.transform)

    def evaluate(self, density: Array) -> tuple[float, Array]:
        fine, processes, is_gga = self._fine, self._fields.processes, self._functional.is_gga
        total = density + self._core / len(density)
        shells = fine.to_shells(total)
        slopes = fine.gradient_to_shells(total, shells) if is_gga else shells[:, :0]

        def work(group: ShellGroup) -> float:
            return self._on_group(group, shells[..., group.shells], slopes[..., group.shells])

        done = dict(each_group(fine.grid, processes, work))
        for group in set(fine.grid.groups) - done.keys():
            shells[..., group.shells] = slopes[..., group.shells] = 0
        potential = processes.world.sum(fine.from_shells(shells, slopes if is_gga else None))
        energy = processes.world.sum(np.array([sum(done.values())], float)).item()
        return energy, potential / self._fields.grid.radial_weights

    def _on_group(self, group: ShellGroup, density: Array, slopes: Array) -> float:
        """One group's energy. Its derivatives take the place of ``density`` and ``slopes``."""
        fine = self._fine
        weights = fine.grid.weights[fine.grid.spans[group]]
        values = np.array([fine.scalars.to_grid(spin, group) for spin in density])
        sigma = None
        if self._functional.is_gga:
            vectors = [fine.gradient_to_grid(spin, group) for spin in slopes]
            pairs = combinations_with_replacement(vectors, 2)
            sigma = np.array([np.einsum("xp,xp->p", first, second) for first, second in pairs])

        energy, by_values, by_sigma = self._functional.evaluate(values, sigma)

        for spin, part in enumerate(by_values):
            density[spin] = fine.scalars.from_grid(part * weights, group)
        if by_sigma is not None:
            for spin, vector in enumerate(vectors):
                flux = 2 * weights * by_sigma[2 * spin] * vector
                if len(vectors) == 2:
                    flux += weights * by_sigma[1] * vectors[1 - spin]
                slopes[spin] = fine.gradient_from_grid(flux, group)
        return float(energy @ weights)

    def add_gradient(self, density: Array, gradient: Array) -> None:
        """Only the core densities move with the atoms."""
        if self._cores:
            coefficients = self._fields.to_waves(self.evaluate(density)[1].mean(axis=0))
            for atoms, core in self._cores:
                atoms.add_gradient(core.transform, coefficients, gradient)
