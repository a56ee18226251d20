"""Densities and potentials.

A field is held as [channel, shell]: its coefficient of each totally symmetric harmonic on each
shell. That makes it exactly symmetric, whatever the symmetry of the grid, and makes the Poisson
equation one small matrix for each l.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.symmetry.irreps import AdaptedHarmonics
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid, each_group

T = TypeVar("T")


class Fields:
    """The space of fields on a grid. Every rank holds whole fields, and works on its own groups."""

    def __init__(
        self,
        grid: Grid,
        waves: RadialWaves,
        harmonics: AdaptedHarmonics,
        processes: ProcessGrid,
        back_end: str,
        parity: int = 0,
    ) -> None:
        """A response has fields that are not symmetric, but share the signs of one ``parity``."""
        self.parity = parity
        self.grid, self.waves, self.processes, self.back_end = grid, waves, processes, back_end
        self.harmonics = harmonics.partners[0]
        """[channel, lm]. Channel 0 is Y_00."""
        self.l = harmonics.degrees
        """The degree of each channel."""
        self.degrees, starts = np.unique(self.l, return_index=True)
        self._rows = [slice(a, b) for a, b in zip(starts, [*starts[1:], None], strict=True)]
        self.shape = (self.l.size, grid.r.size)
        self.shell_lmax = np.concatenate([[g.field_lmax] * g.count for g in grid.groups])
        self.mask = self.l[:, None] <= self.shell_lmax
        """The entries that the grid resolves. A field is zero elsewhere."""
        self.scalars = HarmonicsOnGrid(
            grid,
            self.harmonics,
            parity,
            lambda g: (g.field_lmax, g.field_mmax),
            processes,
            back_end,
        )

    @cached_property
    def radial_functions(self) -> Array:
        """R_ln(r) as [degree, n, shell], for each of ``degrees``."""
        resolved = self.degrees[:, None, None] <= self.shell_lmax
        return self.waves.at(self.grid.r, 0, self.degrees) * resolved

    def radial_product(self, field: Array, matrices: Array) -> Array:
        """Each channel of [..., channel, x] times the matrix [degree, x, y] of its degree."""
        result = np.empty((*field.shape[:-1], matrices.shape[2]))

        def work(degrees: Sequence[int]) -> None:
            for degree in degrees:
                rows = self._rows[degree]
                np.matmul(field[..., rows, :], matrices[degree], out=result[..., rows, :])

        self.processes.threads.deal(work, range(len(self._rows)))
        return result

    def to_waves(self, field: Array) -> Array:
        """The coefficients ⟨F|field⟩ as [..., channel, n]."""
        return self.radial_product(field * self.grid.radial_weights, self.radial_functions.mT)

    def from_waves(self, coefficients: Array) -> Array:
        """The field Σ coefficients F."""
        return self.radial_product(coefficients, self.radial_functions)

    def dot(self, first: Array, second: Array) -> float:
        """∫ first second, summed over any leading axes."""
        return float(np.sum((first * second) @ self.grid.radial_weights))

    def integrate(self, field: Array) -> Array:
        """∫ field, for each index of the leading axes."""
        return np.sqrt(4 * np.pi) * field[..., 0, :] @ self.grid.radial_weights

    def absolute(self, fields: Array) -> float:
        """Σ ∫ |field| over the ``fields`` [spin, channel, shell]."""

        def work(group: ShellGroup) -> float:
            values = sum(abs(self.scalars.to_grid(f[:, group.shells], group)) for f in fields)
            return float(values @ self.grid.weights[self.grid.spans[group]])

        mine = np.array([sum(part for _, part in self.each_group(work))], float)
        return self.processes.world.sum(mine).item()

    def each_group(self, work: Callable[[ShellGroup], T]) -> list[tuple[ShellGroup, T]]:
        """The results of ``work`` on this rank's groups, done in threads."""
        return each_group(self.grid, self.processes, work)

    def to_grid(self, field: Array) -> Array:
        """The values at all the points of the grid."""
        return self.scalars.to_whole_grid(field)

    def from_grid(self, values: Array) -> Array:
        """The symmetric part of a function that is given at all the points of the grid."""
        weighted, spans = values * self.grid.weights, self.grid.spans
        field = np.zeros(self.shape)
        for group, part in self.each_group(lambda g: self.scalars.from_grid(weighted[spans[g]], g)):
            field[:, group.shells] = part
        return self.processes.world.sum(field) / self.grid.radial_weights
