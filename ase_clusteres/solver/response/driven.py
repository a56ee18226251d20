"""The response to a uniform field, as a sum of poles that is converged at given frequencies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.failures import ResponseNotConverged
from ase_clusteres.solver.response.coupling import Coupling
from ase_clusteres.solver.response.empty import EmptyLevels
from ase_clusteres.solver.response.reference import Block, Reference
from ase_clusteres.solver.response.subspace import (
    FREQUENCIES_AT_ONCE,
    MOST_SWEEPS,
    ZERO_MODE,
    Subspace,
)
from ase_clusteres.solver.response.transitions import Transitions
from ase_clusteres.solver.response.turns import find_turns
from ase_clusteres.solver.response.wall import wall_shift
from ase_clusteres.solver.symmetry.group import PointGroup
from ase_clusteres.solver.transforms.channels import Classes, product_classes

_REAL_TOLERANCE = 1e-5
"""Relative. A Raman intensity comes from a change of a polarizability by a few thousandths."""
_ABSORPTION_TOLERANCE, _OF_HIGHEST_PEAK, _BACKGROUND = 0.004, 0.1, 0.01
"""At a complex frequency the error is relative to the absorption, plus these shares of its highest
peak and of |α|. A spectrum then comes out within about 1% of that peak."""


@dataclass(frozen=True, eq=False)
class Poles:
    """α(ω) = Σ amplitude ⊗ amplitude / (square - ω²)."""

    squares: Array
    amplitudes: Array
    """[pole, xyz]."""
    wall_share: float
    """About the most that the wall takes of a diagonal element, at the real frequencies."""

    @property
    def strengths(self) -> Array:
        return np.square(self.amplitudes).sum(axis=1) / 3

    @property
    def instability(self) -> float:
        """The size of the largest imaginary pole, or zero if there is none."""
        lowest = self.squares.min()
        return float(np.sqrt(-lowest)) if lowest < -(ZERO_MODE**2) else 0.0

    def polarizability(self, frequency: complex) -> Array:
        return self.amplitudes.T / (self.squares - frequency**2) @ self.amplitudes


def distinct_axes(group: PointGroup) -> dict[int, tuple[int, ...]]:
    """The axes along which a field must be applied, and for each the axes that are like it."""
    if not group.keeps_z:
        return {2: (0, 1, 2)}
    # Some operation turns x out of its line only if there is an axis of higher order than two.
    if group.infinite or abs(group.operations[:, 0, 1]).max() > 0:
        return {1: (0, 1), 2: (2,)}
    return {0: (0,), 1: (1,), 2: (2,)}


def dipole_poles(
    reference: Reference,
    empty: Mapping[Block, EmptyLevels],
    frequencies: Array,
    capacity: int,
    listener: events.Listener,
) -> Poles:
    """With complex ``frequencies``, only the diagonal of the polarizability is converged."""
    alike, static = distinct_axes(reference.state.structure.group), not frequencies.any()
    runs: dict[tuple[Classes, int], list[int]] = {}
    for axis in alike:
        classes = product_classes(reference.tables.grid.classes(), (1 << axis,))
        apart = np.iscomplexobj(frequencies) or len(alike) < 3
        runs.setdefault((classes, axis * apart), []).append(axis)

    squares, amplitudes, wall_share = [], [], 0.0
    turns = find_turns(reference, empty, listener)
    for (classes, _), axes in runs.items():
        subspace = turns.subspace(
            Coupling(Transitions(reference, classes, empty, static)), capacity
        )
        found = _converged(subspace, axes, frequencies, listener)
        wall_share = max(wall_share, found.wall_share)
        for images in zip(*(alike[axis] for axis in axes), strict=True):
            squares.append(found.squares)
            amplitudes.append(found.amplitudes @ np.eye(3)[list(images)])
    return Poles(np.concatenate(squares), np.concatenate(amplitudes), wall_share)


def _converged(
    subspace: Subspace, axes: Sequence[int], frequencies: Array, listener: events.Listener
) -> Poles:
    """The poles, with their amplitudes along ``axes`` alone."""
    space, dipoles = subspace.space, subspace.projected(subspace.coupling.dipole(axes))
    # With these in the subspace, the strengths add up as they do in the whole space.
    subspace.expand(dipoles)
    which, z = (each.ravel() for each in np.meshgrid(range(len(axes)), frequencies))
    known = space.gram(dipoles, subspace.vectors)
    excess, checking_all = np.full(z.size, np.inf), True
    for _ in range(MOST_SWEEPS):
        pending = np.flatnonzero(checking_all | (excess > 1))
        steps = -(-pending.size // FREQUENCIES_AT_ONCE)
        for some in (pending[step::steps] for step in range(steps)):
            if subspace.is_full:
                driving = _padded(known, subspace)
                u, v = subspace.modes.solutions(driving[which], z)
                subspace.collapse(driving, np.concatenate([u.real, u.imag, v.real, v.imag]))
                known = space.gram(dipoles, subspace.vectors)
            driving = _padded(known, subspace)[which]
            u, v = subspace.modes.solutions(driving, z)
            corrections, errors = subspace.corrections(
                u[some], v[some], z[some], dipoles[which[some]]
            )
            errors = space.ranks.broadcast(errors / _allowed(np.sum(u * driving, axis=1), z)[some])
            subspace.improve(corrections, errors)
            excess[some] = errors.sum(axis=0)
        worst = float(excess.max())
        listener(events.ResponseStepped("".join("xyz"[a] for a in axes), subspace.size, worst))
        if worst <= 1 and checking_all:
            # Each product of orbitals counts twice, and a paired orbital holds two electrons.
            factor = np.sqrt(4 / subspace.coupling.transitions.reference.tables.spins)
            modes, driving = subspace.modes, _padded(known, subspace)
            share = 0.0 if np.iscomplexobj(z) else _wall_share(subspace, driving[which], z)
            return Poles(modes.squares, factor * modes.u @ driving.T, share)
        # What had converged may have been disturbed since, so the end is a sweep over all.
        checking_all = worst <= 1
    raise ResponseNotConverged(MOST_SWEEPS, worst)


def _wall_share(subspace: Subspace, driving: Array, frequencies: Array) -> float:
    """The response g · u is stationary, so the wall takes twice what it adds to X and to Y."""
    transitions, shares = subspace.coupling.transitions, []
    solutions = subspace.modes.solutions(driving, frequencies)
    for g, frequency, u, v in zip(driving, frequencies, *solutions, strict=True):
        x, y = subspace.space.combine(np.array([u + v, u - v]) / 2, subspace.vectors)
        shift = wall_shift(transitions, x, frequency) + wall_shift(transitions, y, -frequency)
        shares.append(2 * shift / max(abs(g @ u), TINY))
    return float(max(shares))


def _padded(known: Array, subspace: Subspace) -> Array:
    """The dipoles' coefficients. They lie in the subspace, so its later vectors add only zeros."""
    return np.pad(known, ((0, 0), (0, subspace.size - known.shape[1])))


def _allowed(values: Array, frequencies: Array) -> Array:
    """The error that the response may keep, given its ``values`` at all the ``frequencies``."""
    if not np.iscomplexobj(values):
        return _REAL_TOLERANCE * abs(values)
    highest = np.max(abs(frequencies) * values.imag) / abs(frequencies)
    floor = _OF_HIGHEST_PEAK * highest + _BACKGROUND * abs(values)
    return _ABSORPTION_TOLERANCE * (values.imag + floor)
