"""The response to a uniform field, as a sum of poles that is converged at given frequencies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver import events
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.pairs import Classes, product_classes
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
from ase_clusteres.solver.symmetry.group import PointGroup

_REAL_TOLERANCE = 1e-5
"""Relative. A Raman intensity comes from a change of a polarizability by a few thousandths."""
_ABSORPTION_TOLERANCE, _BACKGROUND = 0.005, 0.01
"""At a complex frequency the error is relative to the absorption plus this share of |α|. It is
estimated with no cancellation, and a spectrum comes out within about 1% of its highest peak."""


@dataclass(frozen=True, eq=False)
class Poles:
    """α(ω) = Σ amplitude ⊗ amplitude / (square - ω²)."""

    squares: Array
    amplitudes: Array
    """[pole, xyz]."""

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

    squares, amplitudes = [], []
    for (classes, _), axes in runs.items():
        subspace = Subspace(Coupling(Transitions(reference, classes, empty, static)), capacity)
        found = _converged(subspace, axes, frequencies, listener)
        for images in zip(*(alike[axis] for axis in axes), strict=True):
            squares.append(found.squares)
            amplitudes.append(found.amplitudes @ np.eye(3)[list(images)])
    return Poles(np.concatenate(squares), np.concatenate(amplitudes))


def _converged(
    subspace: Subspace, axes: Sequence[int], frequencies: Array, listener: events.Listener
) -> Poles:
    """The poles, with their amplitudes along ``axes`` alone."""
    space, dipoles = subspace.space, subspace.coupling.dipole(axes)
    # With these in the subspace, the strengths add up as they do in the whole space.
    subspace.expand(dipoles)
    which, z = (each.ravel() for each in np.meshgrid(range(len(axes)), frequencies))
    tolerance = np.where(z.imag > 0, _ABSORPTION_TOLERANCE, _REAL_TOLERANCE)
    steps = -(-z.size // FREQUENCIES_AT_ONCE)
    for _ in range(MOST_SWEEPS):
        worst = 0.0
        for step in range(steps):
            if subspace.is_full:
                driving = space.gram(dipoles, subspace.vectors)
                u, v = subspace.modes.solutions(driving[which], z)
                subspace.collapse(np.concatenate([driving, u.real, u.imag, v.real, v.imag]))
            some, driving = slice(step, None, steps), space.gram(dipoles, subspace.vectors)
            u, v = subspace.modes.solutions(driving[which[some]], z[some])
            corrections, errors = subspace.corrections(u, v, z[some], dipoles[which[some]])
            values = np.sum(u * driving[which[some]], axis=1)
            sizes = np.where(z[some].imag > 0, values.imag + _BACKGROUND * abs(values), abs(values))
            excess = space.ranks.broadcast(errors / (tolerance[some] * sizes))
            subspace.improve(corrections, excess)
            worst = max(worst, excess.sum(axis=0).max())
        listener(events.ResponseStepped("".join("xyz"[a] for a in axes), subspace.size, worst))
        if worst <= 1:
            # Each product of orbitals counts twice, and a paired orbital holds two electrons.
            factor = np.sqrt(4 / subspace.coupling.transitions.reference.tables.spins)
            modes, driving = subspace.modes, space.gram(dipoles, subspace.vectors)
            return Poles(modes.squares, factor * modes.u @ driving.T)
    raise ResponseNotConverged(MOST_SWEEPS, worst)
