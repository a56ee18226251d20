"""The levels as users see them: in order of energy, with every partner listed."""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.scf.state import State

_COUNT_ROUNDING = 1e-8
"""A level with fewer electrons than this, or less room, is empty or full."""


@dataclass(frozen=True, eq=False)
class Levels:
    """The listed orbitals of one spin."""

    energies: Array
    occupations: Array
    """Electrons in each orbital: up to 2 without spin, else up to 1."""
    labels: list[str]
    blocks: Array
    """The block that holds each."""
    bands: Array
    """Its row in that block."""
    partners: Array
    """Which partner of the representation it is."""


def levels(orbitals: Orbitals, spin: int) -> Levels:
    flat = orbitals.ordered(spin)[: orbitals.listed_count]
    blocks = orbitals.owners[flat]
    first = np.maximum.accumulate(np.arange(flat.size) * (np.diff(flat, prepend=-1) != 0))
    return Levels(
        orbitals.levels[flat],
        orbitals.fractions[flat] * 2 / orbitals.system.spins,
        [orbitals.blocks[block].basis.irrep.label for block in blocks],
        blocks,
        flat - np.searchsorted(orbitals.owners, blocks),
        np.arange(flat.size) - first,
    )


def frontier(orbitals: Orbitals) -> tuple[float, float]:
    """The HOMO and the LUMO, over both spins. A partly filled level is both.

    They are those of the levels filled in order, as with no smearing. One that does not exist
    (no electrons, or no room in the basis) is infinite.
    """
    homo, lumo = -np.inf, np.inf
    for own, electrons in orbitals.reservoirs:
        order = np.flatnonzero(own)[np.argsort(orbitals.levels[own])]
        energies, capacities = orbitals.levels[order], orbitals.capacities[order]
        through = np.cumsum(capacities)
        homo = energies[through - capacities < electrons - _COUNT_ROUNDING].max(initial=homo)
        lumo = energies[through > electrons + _COUNT_ROUNDING].min(initial=lumo)
    return float(homo), float(lumo)


def angular_character(state: State) -> Array:
    """The weight of each l about the centre in each level, as [flat level, l]."""
    orbitals, discretization = state.orbitals, state.discretization
    weights = np.zeros((orbitals.levels.size, discretization.waves.lmax + 1))

    def work(index: int, vectors: Array) -> Array:
        l = orbitals.blocks[index].basis.own_indices.l
        return np.array([np.bincount(l, vector**2, weights.shape[1]) for vector in vectors])

    for index, part in each_held(discretization, orbitals.blocks, work).items():
        weights[orbitals.owners == index] = part
    return discretization.processes.world.sum(weights)
