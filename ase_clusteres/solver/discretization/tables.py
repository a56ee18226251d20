"""The tables of one basis and grid under one point group. They do not depend on the atoms."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities
from ase_clusteres.solver.basis.waves import IndexSet, RadialWaves
from ase_clusteres.solver.discretization.pairs import PairGrid, Partner
from ase_clusteres.solver.discretization.poisson import Poisson
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.shells import OwnShells, divide_shells
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.processes import ProcessGrid, Team
from ase_clusteres.solver.symmetry.group import PointGroup
from ase_clusteres.solver.symmetry.irreps import (
    AdaptedHarmonics,
    Irrep,
    adapted_harmonics,
    irreps,
)
from ase_clusteres.solver.transforms.channels import Channels, Classes, product_classes
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.gradient import angular_parts
from ase_clusteres.solver.transforms.grid import Grid
from ase_clusteres.solver.transforms.orbitals import OrbitalTransform
from ase_clusteres.solver.transforms.rough import RoughGrid
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_FEWER_BANDS = 4
"""In an infinite group, each further |m| or l has roughly this factor fewer bands."""
_LONG_WAVES = 0.75
"""Their share of each cutoff. With less, the SCF of a d metal takes more steps."""


@dataclass(frozen=True, eq=False)
class Level:
    """Radial functions, the highest |m|, and the way to a grid: of the basis, or a part of it."""

    radial: RadialBasis
    mmax: int
    shells: OwnShells


class Discretization:
    """The orbitals' basis in blocks, the grid, and the space of densities and potentials."""

    def __init__(
        self,
        resolution: Resolution,
        group: PointGroup,
        spins: int = 1,
        processes: ProcessGrid | None = None,
        back_end: str = "gemm",
    ) -> None:
        self.resolution, self.group, self.spins, self.back_end = resolution, group, spins, back_end
        self.processes = processes = processes or ProcessGrid()
        flips = group.flips
        self._gridded = resolution = resolution.about_an_axis() if group.linear else resolution
        self.grid, rows = divide_shells(resolution.grid(flips), processes.shells)

        density_lmax = max(shells.density_lmax for shells in self.grid.groups)
        waves = RadialWaves.below(resolution.radius, resolution.density_kmax, density_lmax)
        self.waves = waves.restricted(resolution.lmax, resolution.kmax, resolution.nradial)
        self.radial = RadialBasis.whole(self.waves)
        if resolution.contraction:
            model = resolution.reach, resolution.tolerance, resolution.contraction
            matrices = RadialBasis.contracted(self.waves, *model).matrices
            self.radial = RadialBasis(self.waves, processes.world.broadcast(matrices))
        representations = [
            i for i in irreps(group, resolution.lmax) if i.momentum <= resolution.mmax
        ]
        symmetric = adapted_harmonics(group, representations[0], density_lmax)
        symmetric = symmetric.cut(2 * resolution.meridians - 1)
        self.scalars = ScalarSpace(self.grid, waves, symmetric, processes, back_end)

        # The number of bands goes as the dimension.
        costs = [irrep.dimension / _FEWER_BANDS**irrep.momentum for irrep in representations]
        self.team, held = processes.assign(costs * spins)
        self.held = np.reshape(held, (spins, -1))
        """Whether this rank's team holds each block, as [spin, irrep]."""

        self.shells = OwnShells(
            self.grid, rows[self.team.column.rank], self.radial, processes.threads, back_end
        )
        whole = Level(self.radial, resolution.mmax, self.shells)
        self.bases = [BlockBasis(self, irrep, whole) for irrep in representations]
        self._fine: dict[str, FineGrid] = {}

    def scalars_of(self, classes: tuple[int, ...]) -> ScalarSpace:
        """The scalar functions with these parity classes, in a group of mirrors alone."""
        (irrep,) = (
            b.irrep for b in self.bases if self.grid.classes(b.irrep.mirror_signs) == classes
        )
        waves = self.scalars.waves
        harmonics = adapted_harmonics(self.group, irrep, waves.lmax)
        harmonics = harmonics.cut(2 * self._gridded.meridians - 1)
        return ScalarSpace(self.grid, waves, harmonics, self.processes, self.back_end, classes[0])

    @cached_property
    def poisson(self) -> Poisson:
        return Poisson(self.scalars)

    @cached_property
    def long_waves(self) -> Level:
        """The part of the basis in which a large job corrects its orbitals, and the rough grid.

        Where several ranks share a block, its long waves would lie on a few, so all are taken.
        """
        share = _LONG_WAVES if self.team.everyone.size == 1 else 1.0
        resolution, basis = self._gridded.for_corrections(share), self.radial
        if share < 1:
            basis = basis.up_to(resolution.kmax, resolution.lmax)
        grid, rows = divide_shells(resolution.grid(self.grid.flips), self.processes.shells)
        shells = OwnShells(
            grid, rows[self.team.column.rank], basis, self.team.threads, self.back_end
        )
        return Level(basis, resolution.mmax, shells)

    @cached_property
    def rough(self) -> RoughGrid:
        return RoughGrid(self.scalars, self.long_waves.shells.grid, self.resolution.quadrature)

    @cached_property
    def pairs(self) -> PairGrid:
        """The grid for the products of two orbitals."""
        resolution = self._gridded.for_pairs()
        grid = resolution.grid(self.grid.flips)
        waves = self.scalars.waves.restricted(self.scalars.waves.lmax, resolution.density_kmax)
        return PairGrid(grid, self.radial, waves, self.processes.threads)

    @cached_property
    def fine_grid(self) -> Grid:
        return self._gridded.fine_grid(self.grid)

    @cached_property
    def plain_grid(self) -> Grid:
        """Like the fine grid, but no finer than the density's own."""
        own = self._gridded
        meridians = min(own.meridians, own.fine_meridians)
        plain = replace(own, xc_oversampling=1.0, core_kmax=0.0, fine_meridians=meridians)
        return plain.fine_grid(self.grid)

    def fine(self, dtype: DTypeLike = float) -> FineGrid:
        """The transforms to the fine grid, in single or double precision."""
        key, rule = np.dtype(dtype).char, self.resolution.quadrature
        if key not in self._fine:
            self._fine[key] = FineGrid(self.scalars, self.fine_grid, rule, dtype)
        return self._fine[key]

    @property
    def size(self) -> int:
        """The number of basis functions."""
        orders = np.minimum(np.arange(self.waves.lmax + 1), self.resolution.mmax)
        return int(self.radial.counts @ (2 * orders + 1))


@dataclass(frozen=True, eq=False)
class BlockBasis:
    """The functions that transform as the first partner of one irreducible representation."""

    discretization: Discretization
    irrep: Irrep
    level: Level
    _transforms: dict[tuple[str, bool], OrbitalTransform] = field(default_factory=dict)
    _channels: dict[tuple[str, int], Channels] = field(default_factory=dict)

    @property
    def degeneracy(self) -> int:
        """The number of orbitals that one band stands for. A paired block holds both partners."""
        return 1 if self.irrep.paired else self.irrep.dimension

    @cached_property
    def harmonics(self) -> AdaptedHarmonics:
        tables = self.discretization
        harmonics = adapted_harmonics(tables.group, self.irrep, tables.waves.lmax)
        return harmonics.cut(self.level.mmax)

    @cached_property
    def long_waves(self) -> "BlockBasis":
        return BlockBasis(self.discretization, self.irrep, self.discretization.long_waves)

    @cached_property
    def long_columns(self) -> Array | None:
        """Where the functions of ``long_waves`` lie among these; None if they are all."""
        long = self.long_waves
        if long.size == self.size:
            return None
        channels = np.flatnonzero(self.harmonics.orders <= long.level.mmax)[long.indices.channel]
        return np.searchsorted(self.indices.channel, channels) + long.indices.n

    @cached_property
    def indices(self) -> IndexSet:
        return IndexSet.of(self.harmonics.degrees, self.level.radial.counts)

    @property
    def size(self) -> int:
        return len(self.indices)

    @cached_property
    def own(self) -> slice:
        """This rank's slice of the functions."""
        return self.discretization.team.own(self.size)

    @cached_property
    def own_indices(self) -> IndexSet:
        return self.indices[self.own]

    @cached_property
    def kinetic(self) -> Array:
        """k²/2 of this rank's functions."""
        return self.discretization.radial.kinetic[self.own_indices.l, self.own_indices.n]

    @cached_property
    def wave_indices(self) -> IndexSet:
        """The waves that the functions are sums of."""
        return IndexSet.of(self.harmonics.degrees, self.discretization.waves.counts)

    def to_waves(self, vectors: Array) -> Array:
        """From [band, own functions] to this rank's share of [band, wave]."""
        result = np.zeros((len(vectors), len(self.wave_indices)), vectors.dtype)
        for functions, waves, matrix in self._contractions():
            box = vectors[:, functions].reshape(-1, len(matrix))
            result[:, waves] += (box @ matrix).reshape(result[:, waves].shape)
        return result

    @property
    def own_waves(self) -> slice:
        """The waves that this rank's functions are sums of."""
        spans = [waves for _, waves, _ in self._contractions()]
        return slice(spans[0].start, spans[-1].stop) if spans else slice(0, 0)

    def from_waves(self, vectors: Array) -> Array:
        """From [band, ``own_waves``] to [band, own functions]."""
        result = np.empty((len(vectors), len(self.own_indices)), vectors.dtype)
        start = self.own_waves.start
        for functions, waves, matrix in self._contractions():
            box = vectors[:, waves.start - start : waves.stop - start].reshape(-1, matrix.shape[1])
            result[:, functions] = (box @ matrix.T).reshape(result[:, functions].shape)
        return result

    def _contractions(self) -> Iterator[tuple[slice, slice, Array]]:
        """Runs of this rank's functions, their waves, and one channel's [function, wave]."""
        radial = self.discretization.radial
        for l, functions, channels, n in self.own_indices.rectangles:
            ends = np.searchsorted(self.wave_indices.channel, [channels.start, channels.stop])
            yield functions, slice(*ends), radial.matrices[l, n, : radial.waves.counts[l]]

    @property
    def team(self) -> Team:
        return self.discretization.team

    @property
    def space(self) -> VectorSpace:
        """The algebra of this block's vectors."""
        team, least = self.team, self.discretization.processes.least_distributed
        return VectorSpace(team.everyone, team.threads, len(self.own_indices), team.blacs, least)

    def transform(self, dtype: DTypeLike, gradient: bool = False) -> OrbitalTransform:
        """That of the orbitals or of their gradients."""
        key, shells = (np.dtype(dtype).char, gradient), self.level.shells
        if key not in self._transforms:
            self._transforms[key] = OrbitalTransform(
                shells.grid,
                self.size,
                shells.radial(self.harmonics.degrees, dtype, gradient),
                self.gradient_channels(dtype) if gradient else [self.channels(dtype)],
                shells.angular(dtype),
                self.team,
            )
        return self._transforms[key]

    def partner(self, dtype: DTypeLike, which: int = 0) -> Partner:
        """The way to the grid of pairs."""
        radial = self.discretization.pairs.shells.radial(self.harmonics.degrees, dtype)
        return Partner(self.classes(which), radial, self.channels(dtype, which))

    def classes(self, partner: int = 0) -> Classes:
        """The parity classes of one partner's harmonics."""
        harmonics, grid = self.harmonics.partners[partner], self.discretization.grid
        if not partner:
            return grid.classes(self.irrep.mirror_signs)
        largest = harmonics.indices[abs(harmonics.data).argmax()]
        parity = parities(*degrees_and_orders(self.discretization.waves.lmax))[largest]
        return product_classes(grid.classes(), (int(parity),))

    def channels(self, dtype: DTypeLike, partner: int = 0) -> Channels:
        key = np.dtype(dtype).char, partner
        if key not in self._channels:
            harmonics = self.harmonics.partners[partner]
            self._channels[key] = self._channels_of(harmonics, self.classes(partner), dtype)
        return self._channels[key]

    def gradient_channels(self, dtype: DTypeLike) -> list[Channels]:
        """For x, y and z. They are cut at the orbitals' own highest l and |m|."""
        lmax = self.discretization.waves.lmax
        parts = angular_parts(self.harmonics.partners[0], lmax, interleaved=True)
        return [
            self._channels_of(part, product_classes(self.classes(), (1 << axis,)), dtype)
            for axis, part in enumerate(parts)
        ]

    def _channels_of(self, harmonics: csr_array, classes: Classes, dtype: DTypeLike) -> Channels:
        tables = self.discretization
        cut = tables.waves.lmax, self.level.mmax
        return Channels.of(harmonics, classes, tables.grid.octants, cut, dtype)
