"""The lowest excitations, over all the parities at once.

How many of them each parity holds is not known in advance. So, as with the bands, each converges
its lowest states far enough to show which lie above the wanted ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.failures import ResponseNotConverged, Unstable
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.response.coupling import Coupling
from ase_clusteres.solver.response.empty import EmptyLevels
from ase_clusteres.solver.response.labels import label_of
from ase_clusteres.solver.response.reference import Block, Reference
from ase_clusteres.solver.response.starts import Starts
from ase_clusteres.solver.response.subspace import (
    FREQUENCIES_AT_ONCE,
    MOST_SWEEPS,
    STEP_SIZE,
    ZERO_MODE,
    Subspace,
)
from ase_clusteres.solver.response.transitions import Transitions
from ase_clusteres.solver.response.turns import NO_TURNS, find_turns
from ase_clusteres.solver.response.wall import wall_shift
from ase_clusteres.solver.transforms.channels import product_classes

_TOLERANCE = 2e-6
"""In Ha. It is so small for the sake of the strengths, whose errors go as its root."""
_WALL_SHIFT = 0.01 / 27.2
"""In Ha. A state that the wall raises by more is not converged."""
_LEAST_FREQUENCY = 1e-3
"""In Ha. A mode of lower frequency is converged as if it lay here."""
_DOUBT = 10
"""A state may yet fall by this multiple of its estimated error."""
_WATCHED, _MORE_WATCHED = 0.08, 6
"""States up to this far above the wanted ones, in Ha, are watched; but only so many of them."""


@dataclass(frozen=True, eq=False)
class Excitation:
    energy: float
    dipole: Array
    """The transition dipole in the sphere's frame."""
    label: str
    wall_shift: float
    """By about how much the wall raises it."""

    def is_bound(self, threshold: float) -> bool:
        return self.energy < threshold and self.wall_shift < _WALL_SHIFT


def capacity_for(count: int) -> int:
    """Of each parity's subspace. A collapse keeps half, which must hold every u and v."""
    return 8 * (count + _MORE_WATCHED) + 8 * FREQUENCIES_AT_ONCE


def lowest_excitations(
    reference: Reference,
    empty: Mapping[Block, EmptyLevels],
    count: int,
    triplet: bool,
    listener: events.Listener,
) -> list[Excitation]:
    """Each partner of a degenerate state counts as one."""
    parities = dict.fromkeys(classes for _, classes in reference.blocks)
    spaces = [Transitions(reference, classes, empty) for classes in parities]
    # A turn moves both spins of a pair alike. Where they are opposed, it leads to another state.
    turns = NO_TURNS if triplet else find_turns(reference, empty, listener)
    subspaces = [turns.subspace(Coupling(space, triplet), capacity_for(count)) for space in spaces]
    starts = {s: Starts(s.coupling.transitions, s.capacity // 2) for s in subspaces}
    ceiling = _ceiling([each.gaps for each in starts.values()], count)
    subspaces = [s for s in subspaces if s.expand(starts[s].take(ceiling, s.capacity))]
    pending = subspaces
    for _ in range(MOST_SWEEPS):
        ceiling = _ceiling([_frequencies(subspace) for subspace in subspaces], count)
        excess = {subspace: _improve(subspace, count, ceiling) for subspace in pending}
        size = sum(subspace.size for subspace in subspaces)
        listener(events.ResponseStepped("all", size, max(excess.values())))
        # The states may have come to lie above transitions that were not tried. From here on the
        # ceiling only falls, so a parity that has none left has settled for good.
        pending = [s for s in pending if excess[s] > 1 or _restart(s, starts[s], count, ceiling)]
        if not pending:
            break
    else:
        raise ResponseNotConverged(MOST_SWEEPS, max(excess.values()))
    states = [(square, s, i) for s in subspaces for i, square in enumerate(s.modes.squares[:count])]
    states.sort(key=lambda state: state[0])
    return [_described(subspace, index, triplet) for _, subspace, index in states[:count]]


def _ceiling(energies: list[Array], count: int) -> float:
    return float(np.sort(np.concatenate(energies))[:count][-1])


def _restart(subspace: Subspace, starts: Starts, count: int, ceiling: float) -> bool:
    """Add some more starts, and tell whether there were any."""
    vectors = starts.take(ceiling, STEP_SIZE)
    if len(vectors):
        _make_room(subspace, count)
        subspace.expand(vectors)
    return bool(len(vectors))


def _make_room(subspace: Subspace, count: int) -> None:
    if subspace.is_full:
        modes, kept = subspace.modes, slice(2 * (count + _MORE_WATCHED))
        subspace.collapse(modes.u[:0], np.concatenate([modes.u[kept], modes.v[kept]]))


def _frequencies(subspace: Subspace) -> Array:
    """Each is an upper bound, so an imaginary one proves an instability."""
    squares = subspace.modes.squares
    if squares[0] < -(ZERO_MODE**2):
        raise Unstable(float(np.sqrt(-squares[0])), subspace.coupling.triplet)
    return np.sqrt(np.maximum(squares, _LEAST_FREQUENCY**2))


def _improve(subspace: Subspace, count: int, ceiling: float) -> float:
    """One step for the states that may lie under ``ceiling``; their worst error over its bound."""
    frequencies, worst = _frequencies(subspace), 0.0
    wanted = min(int(np.sum(frequencies <= ceiling)), count)
    near = int(np.sum(frequencies < ceiling + _WATCHED))
    watched = min(max(near, wanted + 1), wanted + _MORE_WATCHED, subspace.size)
    for some in even_slices(watched, -(-watched // FREQUENCIES_AT_ONCE)):
        _make_room(subspace, count)
        modes, z = subspace.modes, _frequencies(subspace)[some]
        roots = np.sqrt(z)[:, None]
        u, v = modes.u[some] / roots, modes.v[some] * roots
        # (A + B) u is ω² v / z. Where z is only a floor, the rest of that acts as a field.
        rest = (modes.squares[some] / z - z)[:, None] * v
        field = subspace.space.combine(rest, subspace.vectors) if z[0] <= _LEAST_FREQUENCY else 0.0
        corrections, errors = subspace.corrections(u, v, z, field, definite=True)
        tolerance = _TOLERANCE + np.maximum(z - ceiling, 0) / _DOUBT
        excess = subspace.space.ranks.broadcast(errors / 2 / tolerance)
        subspace.improve(corrections, excess)
        worst = max(worst, excess.sum(axis=0).max())
    return worst


def _described(subspace: Subspace, index: int, triplet: bool) -> Excitation:
    coupling, modes, space = subspace.coupling, subspace.modes, subspace.space
    transitions, tables = coupling.transitions, coupling.transitions.reference.tables
    energy = float(np.sqrt(max(modes.squares[index], 0)))
    root = np.sqrt(max(energy, _LEAST_FREQUENCY))
    u, v = space.combine(np.array([modes.u[index] / root, modes.v[index] * root]), subspace.vectors)

    dipole, symmetric = np.zeros(3), tables.grid.classes()
    axes = [a for a in range(3) if product_classes(symmetric, (1 << a,)) == transitions.classes]
    if axes and not triplet:
        dipole[axes] = np.sqrt(2 / tables.spins) * space.gram(coupling.dipole(axes), u[None])[:, 0]

    x = (u + v) / 2
    return Excitation(energy, dipole, label_of(transitions, x), wall_shift(transitions, x, energy))
