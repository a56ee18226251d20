"""Exchange and correlation, summed over the grid.

The potential is the exact derivative of that sum: each step from the density to the grid is
linear, and the way back is its transpose.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.domain.centred import SphericalSum
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.transforms.fields import Fields
from ase_clusteres.solver.transforms.grid import ShellGroup


class ExchangeCorrelation:
    """Σ w e(ρ + ρ_core, ∇(ρ + ρ_core)), with the core of Louie, Froyen and Cohen (1982)."""

    def __init__(self, fields: Fields, functional: Functional, sums: list[SphericalSum]) -> None:
        self._fields, self._functional = fields, functional
        self._cores = [(s, s.sites.pseudo.core) for s in sums if s.sites.pseudo.core is not None]
        self._core = np.zeros(fields.shape)
        for atoms, core in self._cores:
            self._core += atoms.field(core.transform)
        self._gradient = fields.gradient if functional.is_gga else None

    def evaluate(self, density: Array) -> tuple[float, Array]:
        fields, total = self._fields, density + self._core / len(density)
        slopes = self._gradient.radial_parts(total) if self._gradient else total[:, :0]
        by_density, by_slopes = np.zeros_like(total), np.zeros_like(slopes)

        def work(group: ShellGroup) -> float:
            s = group.shells
            return self._on_group(
                group, total[..., s], slopes[..., s], by_density[..., s], by_slopes[..., s]
            )

        energy = sum(part for _, part in fields.each_group(work))
        if self._gradient:
            by_density += self._gradient.radial_transpose(by_slopes)
        world = fields.processes.world
        return world.sum(np.array([energy], float)).item(), world.sum(
            by_density
        ) / fields.grid.radial_weights

    def _on_group(
        self, group: ShellGroup, density: Array, slopes: Array, by_density: Array, by_slopes: Array
    ) -> float:
        """One group's energy; its derivatives go into ``by_density`` and ``by_slopes``."""
        scalars, gradient = self._fields.scalars, self._gradient
        weights = self._fields.grid.weights[self._fields.grid.spans[group]]
        values = np.array([scalars.to_grid(spin, group) for spin in density])
        sigma = None
        if gradient:
            vectors = [gradient.to_grid(spin, group) for spin in slopes]
            pairs = [(a, b) for a in range(len(vectors)) for b in range(a, len(vectors))]
            sigma = np.array([np.einsum("xp,xp->p", vectors[a], vectors[b]) for a, b in pairs])

        energy, by_values, by_sigma = self._functional.evaluate(values, sigma)

        for spin, part in enumerate(by_values):
            by_density[spin] = scalars.from_grid(part * weights, group)
        if gradient and by_sigma is not None:
            for spin, vector in enumerate(vectors):
                flux = 2 * weights * by_sigma[2 * spin] * vector
                if len(vectors) == 2:
                    flux += weights * by_sigma[1] * vectors[1 - spin]
                by_slopes[spin] = gradient.from_grid(flux, group)
        return float(energy @ weights)

    def add_gradient(self, density: Array, gradient: Array) -> None:
        """Only the core densities move with the atoms."""
        if self._cores:
            coefficients = self._fields.to_waves(self.evaluate(density)[1].mean(axis=0))
            for atoms, core in self._cores:
                atoms.add_gradient(core.transform, coefficients, gradient)
