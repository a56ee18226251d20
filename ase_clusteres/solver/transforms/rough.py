"""Potentials on a grid that only just holds the orbitals' basis.

It has a third of the points. The operator that it gives is off by a little, at short waves, and
so serves the eigensolver for its corrections, though not for the orbitals themselves.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.quadrature import interpolation
from ase_clusteres.solver.transforms.fields import Fields
from ase_clusteres.solver.transforms.grid import Grid
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.shares import Share


class RoughGrid:
    """Takes a field there, without the short waves that its points would alias."""

    def __init__(self, fields: Fields, grid: Grid, rule: str) -> None:
        self._fields, self.grid = fields, grid
        spread, _ = interpolation(rule, fields.waves.radius, grid.r, fields.grid.r)
        weights = fields.grid.radial_weights[:, None] / grid.radial_weights
        self._radial = (spread.mT * weights)[fields.degrees % 2]
        self._share = Share(grid, fields.all_l.size, fields.processes)
        self._scalars = HarmonicsOnGrid(
            grid,
            fields.all_harmonics,
            0,
            lambda group: (group.field_lmax, group.field_mmax),
            fields.processes,
            fields.back_end,
            np.float32,
        )

    def to_grid(self, field: Array) -> Array:
        """From [channel, shell] of the fields to all the points."""
        on_shells = self._fields.radial_product(field, self._radial)
        return self._scalars.to_whole_grid(narrowed(on_shells, np.float32), self._share)
