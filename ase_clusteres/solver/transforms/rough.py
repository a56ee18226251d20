"""Potentials on a grid that only just holds the orbitals' basis.

It has a third of the points. The operator that it gives is off by a little, at short waves, and
so serves the eigensolver for its corrections, though not for the orbitals themselves.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.quadrature import interpolation
from ase_clusteres.solver.transforms.angular import AngularTransforms
from ase_clusteres.solver.transforms.grid import Grid
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.scalars import ScalarSpace
from ase_clusteres.solver.transforms.shares import Share


class RoughGrid:
    """Takes a potential there, without the short waves that its points would alias."""

    def __init__(self, scalars: ScalarSpace, grid: Grid, rule: str) -> None:
        self._scalars, self.grid = scalars, grid
        spread, _ = interpolation(rule, scalars.waves.radius, grid.r, scalars.grid.r)
        weights = scalars.grid.radial_weights[:, None] / grid.radial_weights
        self._radial = narrowed((spread.mT * weights)[scalars.degrees % 2], np.float32)
        self._share = Share(grid, scalars.all_l.size, scalars.processes)
        self._angular = HarmonicsOnGrid(
            grid,
            scalars.all_harmonics,
            0,
            lambda group: group.density_cut,
            AngularTransforms(grid.octants, scalars.back_end),
            np.float32,
        )

    def to_grid(self, function: Array) -> Array:
        """From [channel, shell] to all the points."""
        on_shells = self._scalars.radial_product(function, self._radial)
        return self._angular.to_whole_grid(on_shells, self._share, self._scalars.processes)
