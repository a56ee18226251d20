"""The orbitals as a list of blocks, and their levels taken together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.scf.occupations import DEGENERATE, Filling, fill
from ase_clusteres.solver.system import System

EMPTY = 1e-5
"""A level with a smaller occupation adds nothing that matters."""
NEGLIGIBLE = 1e-12
"""A band with fewer electrons is left out of the density and the forces."""


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands of one spin and one irreducible representation."""

    spin: int
    basis: BlockBasis
    values: Array
    errors: Array
    """How far each value may still lie above an eigenvalue."""
    vectors: Array | None
    """[band, this rank's functions], or None on the ranks of other teams."""

    @property
    def levels(self) -> Array:
        """The values; the two partners of a paired block, which the grid splits, share a mean."""
        if not self.basis.irrep.paired:
            return self.values
        levels, even = self.values.copy(), self.values.size // 2 * 2
        levels[:even] = np.repeat(levels[:even].reshape(-1, 2).mean(axis=1), 2)
        return levels

    def whole(self, bands: slice | Array, dtype: DTypeLike) -> Array:
        """Some bands over all the functions, on every rank. Every rank must call this."""
        whole = np.zeros((self.values[bands].size, self.basis.size), dtype)
        if self.vectors is not None:
            whole[:, self.basis.own] = self.vectors[bands]
        return self.basis.discretization.processes.world.sum(whole)


@dataclass(frozen=True, eq=False)
class Orbitals:
    """All the blocks, filled with the system's electrons."""

    blocks: tuple[Bands, ...]
    system: System
    smearing: float
    """The system's, unless damped occupations need a little more."""
    asked: int | None = None
    """The number of bands for each spin that the user asked for."""

    @cached_property
    def levels(self) -> Array:
        """The levels of block after block; the other flat arrays here follow this order."""
        return np.concatenate([block.levels for block in self.blocks])

    @cached_property
    def owners(self) -> Array:
        """The block of each level."""
        return np.repeat(np.arange(len(self.blocks)), [b.values.size for b in self.blocks])

    @cached_property
    def spins(self) -> Array:
        return np.array([block.spin for block in self.blocks])[self.owners]

    @cached_property
    def degeneracies(self) -> Array:
        return np.array([block.basis.degeneracy for block in self.blocks])[self.owners]

    @cached_property
    def capacities(self) -> Array:
        """The electrons that each level can hold, with its partners."""
        return self.degeneracies * 2 / self.system.spins

    @cached_property
    def reservoirs(self) -> list[tuple[Array, float]]:
        """For each Fermi level, a mask of the levels that share it, and their electrons."""
        electrons, moment = self.system.electrons, self.system.fixed_moment
        if moment is None:
            return [(self.spins >= 0, electrons)]
        return [
            (self.spins == s, (electrons + sign * moment) / 2) for s, sign in enumerate((1, -1))
        ]

    @cached_property
    def fillings(self) -> list[Filling]:
        return [
            fill(self.levels[own], self.capacities[own], electrons, self.smearing)
            for own, electrons in self.reservoirs
        ]

    @cached_property
    def fractions(self) -> Array:
        """Each level's occupation, from 0 to 1."""
        fractions = np.empty(self.levels.size)
        for (own, _), filling in zip(self.reservoirs, self.fillings, strict=True):
            fractions[own] = filling.fractions
        return fractions

    @cached_property
    def electrons(self) -> Array:
        """The electrons in each level, with its partners."""
        return self.fractions * self.capacities

    def fermi_level(self, spin: int) -> float:
        return self.fillings[spin % len(self.fillings)].fermi_level

    @property
    def entropy_term(self) -> float:
        terms = [filling.entropy_term for filling in self.fillings]
        return sum(terms) if self.system.smearing else 0.0

    @property
    def error(self) -> float:
        """What the eigensolver has left in the energy. It never improves the spare bands, so the
        tail of the smearing in those does not count."""
        errors = np.concatenate([block.errors for block in self.blocks])
        return float(self.electrons * (self.fractions >= EMPTY) @ errors)

    def of_block(self, values: Array) -> list[Array]:
        """A flat array, split by block."""
        return np.split(values, np.cumsum([block.values.size for block in self.blocks])[:-1])

    def ordered(self, spin: int) -> Array:
        """The flat index of each orbital of one spin, lowest first, repeated for each partner."""
        own = np.flatnonzero(self.spins == spin)
        own = own[np.argsort(self.levels[own], kind="stable")]
        return np.repeat(own, self.degeneracies[own])

    @cached_property
    def occupied_count(self) -> int:
        """The number of orbitals that hold electrons, in the spin that has more of them."""
        occupied = self.degeneracies * (self.fractions > EMPTY)
        return int(np.bincount(self.spins, occupied).max())

    @cached_property
    def wanted_count(self) -> int:
        """The number of orbitals of each spin to converge: up to the whole first empty level."""
        count = max(self.asked or 0, self.occupied_count + 1)
        counts = [count]
        for spin in range(self.system.spins):
            levels = self.levels[self.ordered(spin)]
            counts.append(int(np.sum(levels <= levels[:count].max(initial=-np.inf) + DEGENERATE)))
        return max(counts)

    @cached_property
    def ceilings(self) -> list[float]:
        """For each spin, the top of the levels to converge; infinite if too few are known."""
        count, orders = self.wanted_count, map(self.ordered, range(self.system.spins))
        return [float(self.levels[o[count - 1]]) if o.size >= count else np.inf for o in orders]

    @property
    def listed_count(self) -> int:
        """The number of bands that the results list."""
        enough = self.asked is not None and self.asked >= self.occupied_count
        count = self.asked if self.asked and enough else self.wanted_count
        return min(count, *(self.ordered(spin).size for spin in range(self.system.spins)))
