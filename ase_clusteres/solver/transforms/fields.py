"""Densities and potentials.

A field is held as [channel, shell]: its coefficient of each totally symmetric harmonic on each
shell. That makes it exactly symmetric, whatever the symmetry of the grid, and makes the Poisson
equation one small matrix for each l.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.derivatives import raising_matrices
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.parallel.processes import ProcessGrid, share_out
from ase_clusteres.solver.symmetry.irreps import AdaptedHarmonics
from ase_clusteres.solver.transforms.angular import Shells, angular_transform
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.slots import Slots

T = TypeVar("T")


class HarmonicsOnGrid:
    """Between [row, shell] and the points of one group, where row c stands for ``rows[c]`` · Y."""

    def __init__(self, fields: "Fields", rows: csr_array, classes: tuple[int, ...]) -> None:
        self._fields, self._classes = fields, classes
        self._rows = rows
        self._groups: dict[int, tuple[Slots, csr_array, Shells]] = {}

    def to_grid(self, coefficients: Array, group: ShellGroup) -> Array:
        """The values at the group's points, given the coefficients [row, shell of the group]."""
        slots, matrix, shells = self._tables(group)
        values = np.empty((len(self._classes), group.count, group.size**2))
        shells.to_grid((matrix @ coefficients).reshape(*slots.shape, -1, 1), values)
        return values.ravel()

    def from_grid(self, values: Array, group: ShellGroup) -> Array:
        """The transpose of ``to_grid``."""
        slots, matrix, shells = self._tables(group)
        harmonics = np.zeros((*slots.shape, group.count, 1))
        shells.from_grid(values.reshape(len(self._classes), group.count, -1), harmonics)
        return matrix.T @ harmonics.reshape(-1, group.count)

    def _tables(self, group: ShellGroup) -> tuple[Slots, csr_array, Shells]:
        if group.size not in self._groups:
            fields, slots = self._fields, Slots(self._classes, group.field_lmax)
            entries = self._rows.tocoo()
            keep = (entries.col < slots.of_harmonic.size) & (entries.data != 0)
            places = slots.of_harmonic[entries.col[keep]], entries.row[keep]
            shape = int(np.prod(slots.shape)), self._rows.shape[0]
            shells = angular_transform(
                fields.back_end, group, slots, fields.grid.octants, float, fields.processes.threads
            )
            self._groups[group.size] = slots, csr_array((entries.data[keep], places), shape), shells
        return self._groups[group.size]


class Fields:
    """The space of fields on a grid. Every rank holds whole fields, and works on its own groups."""

    def __init__(
        self,
        grid: Grid,
        waves: RadialWaves,
        harmonics: AdaptedHarmonics,
        processes: ProcessGrid,
        back_end: str,
    ) -> None:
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
        self.scalars = HarmonicsOnGrid(self, self.harmonics, grid.classes())
        owners, _ = share_out([group.cost for group in grid.groups], processes.world.size)
        own = [
            g for g, rank in zip(grid.groups, owners, strict=True) if rank == processes.world.rank
        ]
        self._own_groups = sorted(own, key=lambda group: -group.cost)

    @cached_property
    def radial_functions(self) -> Array:
        """R_ln(r) as [degree, n, shell], for each of ``degrees``."""
        return self.tabulate(0)

    @cached_property
    def gradient(self) -> "Gradient":
        return Gradient(self)

    def tabulate(self, shift: int) -> Array:
        """N j_(l+shift)(k r) as [degree, n, shell]; zero on shells that do not resolve l."""
        resolved = self.degrees[:, None, None] <= self.shell_lmax
        return self.waves.at(self.grid.r, shift, self.degrees) * resolved

    def by_degree(self) -> Iterator[tuple[int, slice]]:
        """Each position in ``degrees``, with the channels that have that degree."""
        return enumerate(self._rows)

    def radial_product(self, field: Array, matrices: Array) -> Array:
        """Each channel of [..., channel, x] times the matrix [degree, x, y] of its degree."""
        result = np.empty((*field.shape[:-1], matrices.shape[2]))
        for degree, rows in self.by_degree():
            np.matmul(field[..., rows, :], matrices[degree], out=result[..., rows, :])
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
        results = self.processes.threads.map(work, self._own_groups)
        return list(zip(self._own_groups, results, strict=True))

    def to_grid(self, field: Array) -> Array:
        """The values at all the points of the grid."""
        values = np.zeros(self.grid.size)
        for group, part in self.each_group(lambda g: self.scalars.to_grid(field[:, g.shells], g)):
            values[self.grid.spans[group]] = part
        return self.processes.world.sum(values)

    def from_grid(self, values: Array) -> Array:
        """The symmetric part of a function that is given at all the points of the grid."""
        weighted, spans = values * self.grid.weights, self.grid.spans
        field = np.zeros(self.shape)
        for group, part in self.each_group(lambda g: self.scalars.from_grid(weighted[spans[g]], g)):
            field[:, group.shells] = part
        return self.processes.world.sum(field) / self.grid.radial_weights


class Gradient:
    """The spectral gradient of a field, in two linear steps, each with its transpose.

    The field is expanded in the waves F, and ∇F = k [j_(l-1) (r̂ Y)_(l-1) - j_(l+1) (r̂ Y)_(l+1)].
    """

    def __init__(self, fields: Fields) -> None:
        self._fields, grid = fields, fields.grid
        scaled = fields.radial_functions * fields.waves.k[fields.degrees, :, None]
        to_waves = (scaled * grid.radial_weights).mT
        self._radial = [to_waves @ fields.tabulate(-1), -to_waves @ fields.tabulate(1)]
        self._components = [
            HarmonicsOnGrid(
                fields,
                vstack([fields.harmonics @ up.T, fields.harmonics @ up], format="csr"),
                tuple(sorted(parity ^ (1 << axis) for parity in grid.classes())),
            )
            for axis, up in enumerate(raising_matrices(fields.waves.lmax))
        ]

    def radial_parts(self, field: Array) -> Array:
        """The radial factors of the lowered, then of the raised channels: [..., 2 channels, shell]."""
        return np.concatenate(
            [self._fields.radial_product(field, m) for m in self._radial], axis=-2
        )

    def radial_transpose(self, parts: Array) -> Array:
        lowered, raised = (
            self._fields.radial_product(part, matrices.mT)
            for part, matrices in zip(np.split(parts, 2, axis=-2), self._radial, strict=True)
        )
        return lowered + raised

    def to_grid(self, parts: Array, group: ShellGroup) -> Array:
        """The gradient [xyz, point] on one group, from the radial parts on its shells."""
        return np.array([component.to_grid(parts, group) for component in self._components])

    def from_grid(self, vectors: Array, group: ShellGroup) -> Array:
        x, y, z = (c.from_grid(v, group) for c, v in zip(self._components, vectors, strict=True))
        return x + y + z
