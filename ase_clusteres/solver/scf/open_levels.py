"""Degenerate levels that are partly filled, and the ways to give them whole occupations.

Equal shares are always self-consistent, so an SCF that begins with them keeps them. But exchange
favours whole electrons, and equal shares are then a maximum of the energy. These functions make
the starts from which an SCF finds the minima.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.bands import BandSolver, band_density, each_held, from_every_team
from ase_clusteres.solver.scf.mixing import with_potential
from ase_clusteres.solver.scf.spectrum import Spectrum
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.transfer import in_subgroup
from ase_clusteres.solver.symmetry.subgroups import Split
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients

_LEAST_SHARE = 0.08
"""A level is partly filled from this share on, and up to as much short of full. One electron in an
f level has 0.14."""
_SAME_LEVEL = 2e-4
"""In Ha. With no symmetry, the grid and a loose SCF split a degenerate level by less than this."""
_SAME_SHARE = 0.1
"""Orbitals whose occupations differ by more have been told apart by the SCF itself."""
_CROWDED = 3
"""Among so many other partly filled levels, bands that no symmetry ties together meet by chance."""
_PROBE = 0.05
"""The electrons that are added to a level to measure its exchange: few enough to act linearly."""
_ANISOTROPY = 1.5
"""Moving an electron within a level gains less exchange than this multiple of adding one to it."""
_MOST_FILLINGS = 36
"""Each costs about a third of a step of the SCF. Three electrons in an f level have 35."""
_SINE_OFFSET = 0.5
"""Sets sin mφ between cos mφ and the next |m|, so that no two harmonics of one l are alike."""
_START_ERROR = 0.03
"""Roughly how far the other orbitals' response moves the density, for each electron."""


@dataclass(frozen=True, eq=False)
class OpenLevel:
    """Orbitals of one spin and one energy that share fewer electrons than they could hold."""

    spin: int
    orbitals: slice
    """Their places among the orbitals of that spin, counted from the lowest."""
    electrons: float
    filled: int
    """The number of them that are to take those electrons."""
    splits: tuple[Split, ...]
    """What a subgroup must allow: to fill so many, and to fill each degenerate band in part."""


def open_levels(state: State) -> list[OpenLevel]:
    """The levels of a converged state in which whole occupations may have a lower free energy."""
    spectrum, found = state.spectrum, []
    world = state.discretization.processes.world
    for spin, orbitals in world.broadcast(list(_partly_filled(spectrum))):
        flat = spectrum.ordered(spin)[orbitals]
        if world.broadcast(_outweighs_entropy(state, flat)):
            whole = _split(spectrum, flat)
            bands = [_split(spectrum, flat[flat == band]) for band in np.unique(flat)]
            splits = (whole, *(split for split in bands if 1 < len(split.irreps) < flat.size))
            electrons = float(spectrum.fractions[flat].sum())
            found.append(OpenLevel(spin, orbitals, electrons, whole.filled, splits))
    return found


def _split(spectrum: Spectrum, flat: Array) -> Split:
    """The nearest whole filling of these orbitals that leaves them neither empty nor full."""
    irreps = [spectrum.blocks[block].basis.irrep for block in spectrum.owners[flat]]
    return Split(irreps, int(min(max(round(spectrum.fractions[flat].sum()), 1), flat.size - 1)))


def _partly_filled(spectrum: Spectrum) -> Iterator[tuple[int, slice]]:
    for spin in range(spectrum.system.spins):
        order = spectrum.ordered(spin)
        partial = np.flatnonzero(abs(spectrum.fractions[order] - 0.5) < 0.5 - _LEAST_SHARE)
        gaps = np.flatnonzero(np.diff(spectrum.levels[order[partial]]) > _SAME_LEVEL)
        for places in np.split(partial, gaps + 1):
            if gaps.size >= _CROWDED and np.unique(order[places]).size == places.size:
                continue
            if np.any(abs(np.diff(spectrum.fractions[order[places]])) < _SAME_SHARE):
                yield spin, slice(int(places[0]), int(places[-1]) + 1)


def _outweighs_entropy(state: State, flat: Array) -> bool:
    """Whether exchange and correlation could beat the entropy, whose curvature is kT / f(1 - f).

    Their curvature is about ∫ n f_xc n, for the level's mean orbital density n. It is small for the
    spread-out levels of a metal cluster, so a smeared one is spared the search.
    """
    spectrum, tables = state.spectrum, state.discretization
    weights = np.bincount(flat, minlength=spectrum.levels.size) * (_PROBE / flat.size)
    added = band_density(tables, spectrum, weights, Workspace())
    base, before = state.hamiltonian.base, state.potential_out
    if base is not state.hamiltonian:
        before = with_potential(base, state.density_out, state.dtype)["potential"]
    after = with_potential(base, state.density_out + added, state.dtype)["potential"]
    change = after - before - tables.poisson.potential(added.sum(axis=0))
    curvature = -tables.fields.dot(added, change) / _PROBE**2
    share = spectrum.fractions[flat].mean()
    return bool(_ANISOTROPY * curvature * share * (1 - share) > state.system.smearing)


class WholeStarts:
    """The starts with whole occupations for the open ``levels`` of a state, in one subgroup."""

    def __init__(self, shared: State, levels: Sequence[OpenLevel], hamiltonian: Hamiltonian):
        self.hamiltonian, self._levels, spectrum = hamiltonian, levels, shared.spectrum
        if hamiltonian is not shared.hamiltonian:
            spectrum = _spectrum(hamiltonian, in_subgroup(shared, hamiltonian))
        self._equal = _carried_fractions(shared.spectrum, spectrum)
        self._bands = [np.unique(spectrum.ordered(level.spin)[level.orbitals]) for level in levels]
        for flat in self._bands:
            spectrum = _aligned(spectrum, flat)
        self._spectrum = spectrum
        self.shared_density = self._density(self._equal)

    def ranked(self) -> list[tuple[float, Array]]:
        """The occupations of each filling, after its energy if no orbital responded; ascending."""
        hamiltonian, spectrum, found = self.hamiltonian.base, self._spectrum, []
        potential = with_potential(hamiltonian, self.shared_density, float)["potential"]
        choices = (_fillings(spectrum, *p) for p in zip(self._bands, self._levels, strict=True))
        for choice in islice(product(*choices), _MOST_FILLINGS):
            fractions = self._equal.copy()
            fractions[np.concatenate(self._bands)] = np.concatenate(choice)
            density = self._density(fractions)
            energy = sum(hamiltonian.evaluate(Ingredients(density))[0].values())
            energy += fractions * spectrum.capacities @ spectrum.levels
            found.append((energy - hamiltonian.fields.dot(density, potential), fractions))
        return hamiltonian.fields.processes.world.broadcast(sorted(found, key=lambda f: f[0]))

    def start(self, fractions: Array) -> Start:
        blocks = self._spectrum.blocks
        return Start(self._density(fractions), blocks, _START_ERROR, fractions=fractions)

    def _density(self, fractions: Array) -> Array:
        electrons, tables = fractions * self._spectrum.capacities, self.hamiltonian.discretization
        return band_density(tables, self._spectrum, electrons, Workspace())


def holding(start: Start, hamiltonian: Hamiltonian) -> Start:
    """A warm start that keeps its whole occupations, where the SCF would first smooth them out."""
    spectrum = _spectrum(hamiltonian, start)
    return replace(start, blocks=spectrum.blocks, fractions=spectrum.fractions)


def _spectrum(hamiltonian: Hamiltonian, start: Start) -> Spectrum:
    """The bands that the orbitals of ``start`` span, in the potential of its density."""
    system, blocks = hamiltonian.structure.system, start.blocks
    if not start.has_bands:
        base = hamiltonian.base
        inputs = with_potential(base, start.density, np.float32)
        on_grid = base.on_grid(inputs, np.float32, system.vacuum_level)
        blocks = BandSolver(base, on_grid, Workspace(), system.vacuum_level).begin(blocks)
    return Spectrum(blocks, system, system.smearing)


def _carried_fractions(old: Spectrum, new: Spectrum) -> Array:
    """The occupations of ``old`` for the same orbitals in ``new``, matched by their order."""
    fractions = np.zeros(new.levels.size)
    for spin in range(old.system.spins):
        before, after = old.ordered(spin)[: old.occupied_count], new.ordered(spin)
        fractions[after[: before.size]] = old.fractions[before[: after.size]]
    return fractions


def _aligned(spectrum: Spectrum, flat: Array) -> Spectrum:
    """With these degenerate bands, where they share a block, turned to have definite m if they can.

    Any mixture of them is an eigenvector, but a chance one starts the SCF on a long, gentle slope.
    """
    rows = spectrum.of_block(np.isin(np.arange(spectrum.levels.size), flat))
    tables = spectrum.blocks[0].basis.discretization
    m = degrees_and_orders(tables.waves.lmax)[1]

    def matrix(index: int, vectors: Array) -> Array:
        basis, some = spectrum.blocks[index].basis, vectors[rows[index]]
        if len(some) < 2 or basis.irrep.paired:
            return np.empty((0, 0))
        orders = basis.harmonics.partners[0].power(2) @ (abs(m) + _SINE_OFFSET * (m < 0))
        return basis.space.gram(some * orders[basis.own_indices.channel].astype(some.dtype), some)

    matrices = from_every_team(tables, each_held(tables, spectrum.blocks, matrix))
    turns = tables.processes.world.broadcast([np.linalg.eigh(each)[1].T for each in matrices])
    blocks = []
    for block, own, turn in zip(spectrum.blocks, rows, turns, strict=True):
        vectors = block.vectors
        if vectors is not None and turn.size:
            vectors = vectors.copy()
            vectors[own] = block.basis.space.combine(turn, vectors[own])
        blocks.append(replace(block, vectors=vectors))
    return replace(spectrum, blocks=tuple(blocks))


def _fillings(spectrum: Spectrum, flat: Array, level: OpenLevel) -> Iterator[Array]:
    """The occupations of the bands ``flat``, for each choice of those that take the electrons."""
    sizes, owners, filled = spectrum.degeneracies[flat], spectrum.owners[flat], level.filled
    paired = [block for block in set(owners) if spectrum.blocks[block].basis.irrep.paired]
    # Another level may have taken part of an electron, or given it.
    high = min(level.electrons / filled, 1.0)
    low = (level.electrons - high * filled) / max(sizes.sum() - filled, 1)
    for count in range(1, filled + 1):
        for some in combinations(range(flat.size), count):
            chosen = np.isin(np.arange(flat.size), some)
            in_pairs = all(chosen[owners == block].sum() % 2 == 0 for block in paired)
            if sizes[chosen].sum() == filled and in_pairs:
                yield np.where(chosen, high, low)
