"""Degenerate levels that are partly filled.

Equal shares are always self-consistent, so an SCF that begins with them keeps them. But exchange
favours whole electrons, and equal shares are then a maximum of the energy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.sums import band_density
from ase_clusteres.solver.symmetry.subgroups import Split
from ase_clusteres.solver.terms.catalogue import fock_interaction
from ase_clusteres.solver.terms.term import Ingredients

_LEAST_SHARE = 0.08
"""A level is partly filled from this share on, and up to as much short of full. One electron in an
f level has 0.14."""
SAME_LEVEL = 2e-4
"""In Ha. With no symmetry, the grid and a loose SCF split a degenerate level by less than this."""
_SAME_SHARE = 0.1
"""Orbitals whose occupations differ by more have been told apart by the SCF itself."""
_CROWDED = 3
"""Among so many other partly filled levels, bands that no symmetry ties together meet by chance."""
_PROBE = 0.05
"""The electrons that are added to a level to measure its exchange: few enough to act linearly."""
_ANISOTROPY = 1.5
"""Moving an electron within a level gains less exchange than this multiple of adding one to it."""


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
    orbitals, found = state.orbitals, []
    world = state.discretization.processes.world
    for spin, places in world.broadcast(list(partly_filled(orbitals))):
        if world.broadcast(_outweighs_entropy(state, orbitals.ordered(spin)[places])):
            found.append(open_level(orbitals, orbitals.fractions, spin, places))
    return found


def open_level(orbitals: Orbitals, fractions: Array, spin: int, places: slice) -> OpenLevel:
    """The level of the orbitals in these ``places``, if the bands held these ``fractions``."""
    flat = orbitals.ordered(spin)[places]
    whole = _split(orbitals, fractions, flat)
    bands = [_split(orbitals, fractions, flat[flat == band]) for band in np.unique(flat)]
    splits = (whole, *(split for split in bands if 1 < len(split.irreps) < flat.size))
    return OpenLevel(spin, places, float(fractions[flat].sum()), whole.filled, splits)


def _split(orbitals: Orbitals, fractions: Array, flat: Array) -> Split:
    """The nearest whole filling of these orbitals that leaves them neither empty nor full."""
    irreps = [orbitals.blocks[block].basis.irrep for block in orbitals.owners[flat]]
    return Split(irreps, int(min(max(round(fractions[flat].sum()), 1), flat.size - 1)))


def partly_filled(orbitals: Orbitals) -> Iterator[tuple[int, slice]]:
    """The spin of each degenerate level with equal shares, and its places as in ``OpenLevel``."""
    for spin in range(orbitals.system.spins):
        order = orbitals.ordered(spin)
        partial = np.flatnonzero(abs(orbitals.fractions[order] - 0.5) < 0.5 - _LEAST_SHARE)
        gaps = np.flatnonzero(np.diff(orbitals.levels[order[partial]]) > SAME_LEVEL)
        for places in np.split(partial, gaps + 1):
            if gaps.size >= _CROWDED and np.unique(order[places]).size == places.size:
                continue
            if np.any(abs(np.diff(orbitals.fractions[order[places]])) < _SAME_SHARE):
                yield spin, slice(int(places[0]), int(places[-1]) + 1)


def _outweighs_entropy(state: State, flat: Array) -> bool:
    """Whether exchange and correlation could beat the entropy, whose curvature is kT / f(1 - f).

    Their curvature is about ∫ n f_xc n, for the level's mean orbital density n. It is small for the
    spread-out levels of a metal cluster, so a smeared one is spared the search. Exact exchange adds
    up to its share of the Coulomb energy of n.
    """
    orbitals, tables = state.orbitals, state.discretization
    weights = np.bincount(flat, minlength=orbitals.levels.size) * (_PROBE / flat.size)
    added = band_density(tables, orbitals, weights, Workspace())
    base, before = state.hamiltonian.base, state.potential_out
    if base is not state.hamiltonian:
        before = base.evaluate(Ingredients(state.density_out, state.dtype)).potentials["potential"]
    probed = Ingredients(state.density_out + added, state.dtype)
    after = base.evaluate(probed).potentials["potential"]
    coulomb = tables.poisson.potential(added.sum(axis=0))
    change = after - before - coulomb
    if exact := fock_interaction(state.system):
        change -= (exact.full + exact.long_range) * coulomb * state.system.spins / 2
    curvature = -tables.scalars.dot(added, change) / _PROBE**2
    share = orbitals.fractions[flat].mean()
    return bool(_ANISOTROPY * curvature * share * (1 - share) > state.system.smearing)
