"""Scalar functions of position: densities and potentials.

Each is held as [channel, shell]: its coefficient of each totally symmetric harmonic on each
shell. That makes it exactly symmetric, whatever the symmetry of the grid, and makes the Poisson
equation one small matrix for each l.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.symmetry.irreps import AdaptedHarmonics
from ase_clusteres.solver.transforms.angular import AngularTransforms
from ase_clusteres.solver.transforms.by_degree import by_degree, weighted_dot
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.shares import Share, each_group

T = TypeVar("T")


class ScalarSpace:
    """The scalar functions on a grid. Each rank holds some channels, so all call its methods."""

    def __init__(
        self,
        grid: Grid,
        waves: RadialWaves,
        harmonics: AdaptedHarmonics,
        processes: ProcessGrid,
        back_end: str,
        parity: int = 0,
    ) -> None:
        """Those of a response are not symmetric, but share the signs of one ``parity``."""
        self.parity = parity
        self.grid, self.waves, self.processes, self.back_end = grid, waves, processes, back_end
        self.all_harmonics, self.all_l = harmonics.partners[0], harmonics.degrees
        """[channel, lm], and the degree of each channel. Channel 0 is Y_00."""
        self.share = Share(grid, self.all_l.size, processes)
        self.harmonics, self.l = self.all_harmonics[self.share.own], self.all_l[self.share.own]
        """The same for this rank's channels."""
        self.degrees, starts = np.unique(self.l, return_index=True)
        stops = np.searchsorted(self.l, self.degrees, side="right")
        self.runs = np.stack([starts, stops, np.arange(starts.size)], axis=1)
        """Those of each of the ``degrees``, as ``by_degree`` takes them."""
        self.shape = (self.l.size, grid.r.size)
        self.shell_lmax = np.concatenate([[g.density_lmax] * g.count for g in grid.groups])
        self.mask = self.l[:, None] <= self.shell_lmax
        """The entries that the grid resolves. A function is zero elsewhere."""
        self.angular = HarmonicsOnGrid(
            grid,
            self.all_harmonics,
            parity,
            lambda group: group.density_cut,
            AngularTransforms(grid.octants, back_end),
        )

    @cached_property
    def radial_functions(self) -> Array:
        """R_ln(r) as [degree, n, shell], for each of ``degrees``."""
        values = self.waves.at(self.grid.r, 0, self.degrees)
        values *= self.degrees[:, None, None] <= self.shell_lmax
        return values

    def radial_product(self, function: Array, matrices: Array) -> Array:
        """Each channel of [..., channel, x] times the matrix [degree, x, y] of its degree."""
        return by_degree(function, matrices, self.runs, self.processes.threads)

    def to_waves(self, function: Array) -> Array:
        """The coefficients ⟨F|function⟩ as [..., channel, n]."""
        return self.radial_product(function * self.grid.radial_weights, self.radial_functions.mT)

    def from_waves(self, coefficients: Array) -> Array:
        """The function Σ coefficients F."""
        return self.radial_product(coefficients, self.radial_functions)

    def dot(self, first: Array, second: Array) -> float:
        """∫ first second, summed over any leading axes."""
        return self.total(weighted_dot(first, second, self.grid.radial_weights))

    def total(self, own: float) -> float:
        """The sum of a number over the ranks."""
        return float(self.processes.world.sum(np.array([own], float)).item())

    def spherical(self, function: Array) -> Array:
        """The mean over each shell, [..., shell]."""
        own = function[..., self.l == 0, :].sum(axis=-2)
        return self.processes.world.sum(own) / np.sqrt(4 * np.pi)

    def integrate(self, function: Array) -> Array:
        """∫ function, for each index of the leading axes."""
        return 4 * np.pi * self.spherical(function) @ self.grid.radial_weights

    def absolute(self, functions: Array) -> float:
        """Σ ∫ |function| over the ``functions`` [spin, channel, shell]."""
        return self.total(sum(self.on_groups(functions, lambda _, values: abs(values).sum())))

    def on_groups(self, functions: Array, work: Callable[[ShellGroup, Array], T]) -> list[T]:
        """``work`` of each of this rank's groups, and there [function, point] times the weights."""
        dealt, places = self.share.to_groups(functions), self.share.places

        def on(group: ShellGroup) -> T:
            values = np.array([self.angular.to_grid(f[:, places[group]], group) for f in dealt])
            return work(group, values * self.grid.weights[self.grid.spans[group]])

        return [result for _, result in each_group(self.grid, self.processes, on)]

    def to_grid(self, function: Array) -> Array:
        """The values at all the points of the grid."""
        return self.angular.to_whole_grid(function, self.share, self.processes)

    def from_grid(self, values: Array) -> Array:
        """The symmetric part of a function that is given at all the points of the grid."""
        dealt = self.share.zeros()

        def work(group: ShellGroup) -> None:
            span = self.grid.spans[group]
            weighted = values[span] * self.grid.weights[span]
            self.angular.from_grid(weighted, group, dealt[:, self.share.places[group]])

        each_group(self.grid, self.processes, work)
        return self.share.from_groups(dealt) / self.grid.radial_weights
