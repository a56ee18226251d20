"""The ways to give open levels whole occupations, as starts from which an SCF finds a minimum."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.conversion import Conversion
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.carried import carried_bands
from ase_clusteres.solver.scf.configurations import Configuration
from ase_clusteres.solver.scf.open_levels import OpenLevel
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.sums import band_density
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients

_MOST_FILLINGS = 36
"""Each costs about a third of a step of the SCF. Three electrons in an f level have 35."""
_START_ERROR = 0.03
"""Roughly how far the other orbitals' response moves the density, for each electron."""
_PARTING = 0.1
"""In Ha. It is more than any configuration that is tried has a full level above an empty one."""


class WholeStarts:
    """The starts with whole occupations for one configuration of a state, in one subgroup."""

    def __init__(self, shared: State, configuration: Configuration, hamiltonian: Hamiltonian):
        orbitals, levels = _in_subgroup(shared, hamiltonian), configuration.open_levels
        self.hamiltonian, self._levels = hamiltonian, levels
        self._equal = _carried_fractions(shared.orbitals, configuration.fractions, orbitals)
        self._bands = [np.unique(orbitals.ordered(level.spin)[level.orbitals]) for level in levels]
        if configuration.blend:
            orbitals = _blended(orbitals, *configuration.blend)
        self._orbitals = orbitals
        self.shared_density = self._density(self._equal)

    def ranked(self) -> list[tuple[float, Array]]:
        """The occupations of each filling, after its energy if no orbital responded; ascending."""
        if not self._levels:
            return [(0.0, self._equal)]
        hamiltonian, orbitals, found = self.hamiltonian.base, self._orbitals, []
        potential = hamiltonian.evaluate(Ingredients(self.shared_density)).potentials["potential"]
        choices = (_fillings(orbitals, *p) for p in zip(self._bands, self._levels, strict=True))
        for choice in islice(product(*choices), _MOST_FILLINGS):
            fractions = self._equal.copy()
            fractions[np.concatenate(self._bands)] = np.concatenate(choice)
            density = self._density(fractions)
            energy = sum(hamiltonian.evaluate(Ingredients(density)).energies.values())
            energy += fractions * orbitals.capacities @ orbitals.levels
            found.append((energy - hamiltonian.scalars.dot(density, potential), fractions))
        return hamiltonian.scalars.processes.world.broadcast(sorted(found, key=lambda f: f[0]))

    def start(self, fractions: Array) -> Start:
        """The empty bands are moved above the full ones, since the SCF keeps the lowest bands."""
        orbitals, blocks, ordered = self._orbitals, [], []
        for block, own in zip(orbitals.blocks, orbitals.of_block(fractions), strict=True):
            values = block.values + _PARTING * (1 - own)
            order = np.argsort(values, kind="stable")
            vectors = None if block.vectors is None else block.vectors[order]
            blocks.append(Bands(block.spin, block.basis, values[order], block.errors, vectors))
            ordered.append(own[order])
        density = self._density(fractions)
        return Start(density, tuple(blocks), _START_ERROR, fractions=np.concatenate(ordered))

    def _density(self, fractions: Array) -> Array:
        electrons, tables = fractions * self._orbitals.capacities, self.hamiltonian.discretization
        return band_density(tables, self._orbitals, electrons, Workspace())


def _in_subgroup(state: State, hamiltonian: Hamiltonian) -> Orbitals:
    """The bands of ``state``, for the same atoms with as much symmetry or less."""
    if hamiltonian.discretization is state.discretization:
        return state.orbitals
    turn = hamiltonian.structure.symmetry.axes @ state.structure.symmetry.axes.T
    conversion = Conversion(state.discretization, hamiltonian.discretization, turn)
    return replace(state.orbitals, blocks=carried_bands(state.orbitals, hamiltonian, conversion))


def _carried_fractions(old: Orbitals, fractions: Array, new: Orbitals) -> Array:
    """The ``fractions`` of the bands of ``old`` for the same orbitals in ``new``, by order."""
    carried = np.zeros(new.levels.size)
    for spin in range(old.system.spins):
        before, after = old.ordered(spin), new.ordered(spin)
        carried[after[: before.size]] = fractions[before[: after.size]]
    return carried


def _blended(orbitals: Orbitals, spin: int, *places: int) -> Orbitals:
    """With the sum and the difference of two bands of one block, in place of those two."""
    flat = orbitals.ordered(spin)[list(places)]
    (owner,) = set(orbitals.owners[flat])
    block, rows = orbitals.blocks[owner], flat - np.searchsorted(orbitals.owners, owner)
    if block.vectors is None:
        return orbitals
    vectors = block.vectors.copy()
    vectors[rows] = block.basis.space.combine(np.array([[1, 1], [-1, 1]]) / 2**0.5, vectors[rows])
    blocks = (replace(b, vectors=vectors) if b is block else b for b in orbitals.blocks)
    return replace(orbitals, blocks=tuple(blocks))


def _fillings(orbitals: Orbitals, flat: Array, level: OpenLevel) -> Iterator[Array]:
    """The occupations of the bands ``flat``, for each choice of those that take the electrons."""
    sizes, owners, filled = orbitals.degeneracies[flat], orbitals.owners[flat], level.filled
    paired = [block for block in set(owners) if orbitals.blocks[block].basis.irrep.paired]
    # Another level may have taken part of an electron, or given it.
    high = min(level.electrons / filled, 1.0)
    low = (level.electrons - high * filled) / max(sizes.sum() - filled, 1)
    for count in range(1, filled + 1):
        for some in combinations(range(flat.size), count):
            chosen = np.isin(np.arange(flat.size), some)
            in_pairs = all(chosen[owners == block].sum() % 2 == 0 for block in paired)
            if sizes[chosen].sum() == filled and in_pairs:
                yield np.where(chosen, high, low)
