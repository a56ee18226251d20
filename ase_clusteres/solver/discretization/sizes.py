"""The sizes of a discretization's arrays, estimated without building any of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.centred import atoms_at_once
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.system import Sites, Structure

DOUBLE, SINGLE = 8, 4
"""The bytes in a number."""
_SAMPLES = 256
"""The most shells that are looked at, so that an absurd plan is refused at once."""
_LEGENDRE = 2.5
"""Both orientations of a triangle of functions, less the tables that shells of a group share."""
_CENTRED_COPIES = 3
"""The tables of a function on the atoms, with the copies that are made as its rows are formed."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """A structure at a resolution, on so many ranks. Memory is in bytes on one rank."""

    structure: Structure
    resolution: Resolution
    ranks: int = 1
    threads: int = 1
    bands: float = 0.0
    """For each spin, with the spares and with every partner."""

    @cached_property
    def _sampled(self) -> tuple[Array, Array]:
        count = min(self.resolution.shells, _SAMPLES)
        return self.resolution.needs((np.arange(count) + 0.5) / count * self.resolution.radius)

    @property
    def degrees(self) -> Array:
        """The number of degrees l in an orbital, on a sample of the shells."""
        return self._sampled[0] + 1.0

    @property
    def sides(self) -> Array:
        """The latitudes of an octant, on those shells."""
        return self._sampled[1].astype(float)

    @property
    def orders(self) -> Array:
        """The number of values of |m| in an orbital, on those shells."""
        return np.minimum(self.degrees, self.resolution.mmax + 1)

    @property
    def meridians(self) -> Array:
        linear = self.structure.group.linear
        resolution = self.resolution.about_an_axis() if linear else self.resolution
        return np.minimum(self.sides, resolution.meridians)

    @property
    def starts(self) -> Array:
        """Whether each of those shells may start a group, which has tables of its own."""
        return np.diff(self.sides, prepend=0) != 0

    @property
    def octants(self) -> float:
        return 8 / len(self.structure.group.mirrors)

    @property
    def grid_array(self) -> float:
        """One number at each point of the grid."""
        angles = np.mean(self.sides * self.meridians)
        return float(DOUBLE * self.octants * self.resolution.shells * angles)

    @property
    def density(self) -> float:
        """One density or potential [channel, shell]."""
        group, degrees = self.structure.group, 2 * self.sides.max()
        harmonics = degrees**2 - (degrees - 2 * self.meridians.max()) ** 2
        channels = degrees if group.infinite else harmonics / len(group.operations)
        return float(DOUBLE * self.resolution.shells * channels)

    @property
    def density_tables(self) -> float:
        """The Legendre tables that take a density to the grid. One rank has the largest group's."""
        groups = DOUBLE * _LEGENDRE * (self.sides**2 * self.meridians)[self.starts]
        return float(max(groups.sum() / self.ranks, groups.max()))

    @property
    def harmonics(self) -> float:
        """The harmonics of the orbitals in one direction, with the degrees that derivatives add."""
        return DOUBLE * (self.resolution.lmax + 3) ** 2

    def centred_tables(self, sites: Sites, lmax: int) -> float:
        """Those of ``CentredFunctions`` on these atoms, for angular momenta up to ``lmax``."""
        factors = sum((l + 1) * (2 * l + 1) for l in range(lmax + 1))
        return (
            _CENTRED_COPIES
            * min(len(sites.atoms), atoms_at_once(self.resolution.lmax))
            * factors
            * self.harmonics
        )
