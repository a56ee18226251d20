"""The turns of open orbitals, which are left out of every response.

Whole occupations of a degenerate level have less symmetry than the atoms. A transition within that
level, as from πx to πy in NO, then leads to an equivalent ground state, and is no excitation.

A free rotation t of the electrons has (A + B) t = 0. So every other mode has v · t = 0, and feels
no part of u along t: the equations hold unchanged among the vectors orthogonal to t. For any other
turn, as under a finite group, (A + B) t is small, and the other energies change in second order.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.failures import ResponseNotConverged
from ase_clusteres.solver.response.coupling import Coupling
from ase_clusteres.solver.response.empty import EmptyLevels
from ase_clusteres.solver.response.labels import long_waves, turned_overlaps
from ase_clusteres.solver.response.reference import DTYPE, Block, Reference
from ase_clusteres.solver.response.subspace import MOST_SWEEPS, Subspace
from ase_clusteres.solver.response.transitions import Transitions
from ase_clusteres.solver.symmetry.detect import Symmetry, find_symmetry
from ase_clusteres.solver.symmetry.irreps import irreps

_NEARLY_SYMMETRIC = 0.01
"""In bohr. Atoms this near to a symmetry are taken to have it, also with ``symmetry=False``."""
_OFF_CENTRE = 0.3
"""In bohr. Orbitals are turned about the sphere's centre, so a group's axes must pass this near."""
_FRONTIER = 12
"""The orbitals of each spin to either side of its gap that are searched: an f, a d and a spare."""
_SMALL_ANGLE = 0.1
"""In radians. A turn by this gives the matrix of an angular momentum."""
_CLEARLY = 0.5
"""It parts what is 1 or more for the partners of an open level from what is 0 for any others."""
_JOINED = 0.75
"""An angular momentum joins partners by 1 or more, and an s orbital with some d in it by less."""
_PURE = 0.8
"""An orbital with this weight in one irrep belongs to it. One that is localized on one of several
like atoms has up to 2/3 in a degenerate irrep, and its move to the next atom is an excitation."""
_TOLERANCE = 1e-6
"""In Ha, of t (A + B) t. The other energies then keep far less than their own tolerance."""


@dataclass(frozen=True)
class TurnsLeftOut(events.Event):
    """The ground state can turn into its equivalents in so many ways."""

    count: int


@dataclass(frozen=True, eq=False)
class _Orbital:
    block: Block
    band: int
    """Among the block's orbitals that hold electrons, and then its known empty ones."""
    vector: Array
    level: float
    fraction: float


@dataclass(frozen=True, eq=False)
class Turns:
    """Each is roughly a sum of transitions from one orbital to another, with ``shares``."""

    pairs: list[tuple[_Orbital, _Orbital]]
    shares: Array
    """[turn, pair]."""

    def subspace(self, coupling: Coupling, capacity: int) -> Subspace:
        """An empty one, which will stay orthogonal to the turns of its parity."""
        seeds = self._seeds(coupling.transitions)
        return Subspace(
            coupling, capacity, _relaxed(coupling, capacity, seeds) if len(seeds) else seeds
        )

    def _seeds(self, transitions: Transitions) -> Array:
        own = [transitions.target_of(i.block) is a.block for i, a in self.pairs]
        shares = transitions.space.ranks.broadcast(_span(self.shares * own))
        seeds = transitions.zeros(len(shares))
        for piece in transitions.pieces if len(seeds) else ():
            bands = piece.batch.bands
            for (i, a), column in zip(self.pairs, shares.T, strict=True):
                within = i.block is piece.batch.block and bands.start <= i.band < bands.stop
                if within and a.block is piece.target:
                    piece.of(seeds)[:, i.band - bands.start] += np.outer(column, a.vector)
        return seeds


NO_TURNS = Turns([], np.empty((0, 0)))


def find_turns(
    reference: Reference, empty: Mapping[Block, EmptyLevels], listener: events.Listener
) -> Turns:
    """There are none if the state keeps the symmetry of the atoms."""
    world = reference.processes.world
    symmetry = world.broadcast(_broken_symmetry(reference))
    if symmetry is None:
        return NO_TURNS
    orbitals = [o for s in range(reference.tables.spins) for o in _frontier(reference, empty, s)]
    spins, fractions = np.array([(o.block.spin, o.fraction) for o in orbitals]).T
    possible = (spins == spins[:, None]) & (fractions[:, None] - fractions > _CLEARLY)
    waves = np.array([long_waves(o.block.basis, o.vector, np.inf) for o in orbitals])
    waves /= np.linalg.norm(waves, axis=(1, 2), keepdims=True)
    search = _rotations if symmetry.group.infinite else _partners
    open_pairs, shares = world.broadcast(search(symmetry, waves, possible))
    if len(shares):
        listener(TurnsLeftOut(len(shares)))
    return Turns([(orbitals[i], orbitals[a]) for i, a in np.argwhere(open_pairs)], shares)


def _broken_symmetry(reference: Reference) -> Symmetry | None:
    """That of the atoms in the sphere's frame, if the state need not keep it."""
    structure, system = reference.state.structure, reference.state.system
    markers = system.markers.in_frame(structure.center, structure.symmetry.axes)
    found = find_symmetry(structure.positions, system.kinds, _NEARLY_SYMMETRIC, markers=markers)
    centre = found.axes @ found.origin
    offset = np.linalg.norm(centre - found.group.invariant_projector() @ centre)
    return None if found.group.name == structure.group.name or offset > _OFF_CENTRE else found


def _frontier(
    reference: Reference, empty: Mapping[Block, EmptyLevels], spin: int
) -> list[_Orbital]:
    orbitals = []
    for block in reference.blocks.values():
        if block.spin == spin:
            known = empty[block]
            levels = np.r_[known.occupied_levels, known.levels]
            fractions = np.r_[block.fractions, 0 * known.levels]
            rows = zip([*block.vectors, *known.vectors], levels, fractions, strict=True)
            orbitals += [_Orbital(block, band, *row) for band, row in enumerate(rows)]
    orbitals.sort(key=lambda orbital: (-round(orbital.fraction), orbital.level))
    gap = sum(round(orbital.fraction) for orbital in orbitals)
    return orbitals[max(gap - _FRONTIER, 0) : gap + _FRONTIER]


def _rotations(symmetry: Symmetry, waves: Array, possible: Array) -> tuple[Array, Array]:
    """The pairs [from, to] that an angular momentum joins, and its elements [turn, pair].

    A lone electron or hole has only one term, so all the pairs of its level count. Among several,
    the other combinations lead to other terms.
    """
    axes = symmetry.axes[2 * symmetry.group.linear :]
    turns = Rotation.from_rotvec(_SMALL_ANGLE * axes).as_matrix()
    overlaps = np.array([turned_overlaps(waves, turn) for turn in turns])
    momenta = (overlaps - overlaps.mT) / (2 * _SMALL_ANGLE)
    joined = np.linalg.norm(momenta, axis=0) > _JOINED
    levels = connected_components(joined)[1]
    pairs = possible & (levels == levels[:, None])
    if 1 in (pairs.any(axis=0).sum(), pairs.any(axis=1).sum()):
        return pairs, np.eye(pairs.sum())
    return pairs, _span(momenta[:, pairs])


def _partners(symmetry: Symmetry, waves: Array, possible: Array) -> tuple[Array, Array]:
    """The pairs in one level of a finite group, where the mean of ⟨i|g|a⟩² is 1 / dimension."""
    operations = symmetry.axes.T @ symmetry.group.operations @ symmetry.axes
    overlaps = np.array([turned_overlaps(waves, operation) for operation in operations])
    dimensions = np.zeros(len(waves))
    for irrep in irreps(symmetry.group, 0):
        sums = irrep.characters @ np.einsum("gii->gi", overlaps) / (1 + irrep.paired)
        dimensions[irrep.dimension * sums / len(operations) > _PURE] = irrep.dimension
    means = np.square(overlaps).mean(axis=0)
    pairs = possible & (np.minimum.outer(dimensions, dimensions) * means > _CLEARLY)
    return pairs, np.eye(pairs.sum())


def _span(rows: Array) -> Array:
    """Orthonormal rows for the directions that these clearly hold."""
    squares, turn = np.linalg.eigh(rows.T @ rows)
    return turn[:, squares > _CLEARLY**2].T


def _relaxed(coupling: Coupling, capacity: int, seeds: Array) -> Array:
    """The whole turns, orthonormal: all the orbitals follow the ``seeds``, at the least cost."""
    rest, zeros = Subspace(coupling, capacity, _orthonormal(coupling, seeds)), np.zeros(len(seeds))
    space, (plus, minus) = rest.space, np.empty((2, *seeds.shape), DTYPE)
    coupling.apply(seeds, plus, minus)
    forces = rest.projected(-plus)
    rest.expand(forces)
    for _ in range(MOST_SWEEPS):
        u, v = rest.modes.solutions(space.gram(forces, rest.vectors), zeros)
        corrections, errors = rest.corrections(u, v, zeros, forces)
        excess = space.ranks.broadcast(errors / _TOLERANCE)
        if (worst := float(excess.sum(axis=0).max())) <= 1:
            return _orthonormal(coupling, seeds + space.combine(u, rest.vectors))
        if rest.is_full:
            rest.collapse(u[:0], u)
        rest.improve(corrections, excess)
    raise ResponseNotConverged(MOST_SWEEPS, worst)


def _orthonormal(coupling: Coupling, rows: Array) -> Array:
    space = coupling.transitions.space
    return space.combine(np.linalg.inv(np.linalg.cholesky(space.gram(rows, rows))), rows)
