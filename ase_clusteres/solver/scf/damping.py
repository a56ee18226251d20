"""Damped occupations, for levels that compete for electrons at a low temperature.

When two levels lie within kT of the Fermi level, the least change in the potential moves a whole
electron from one to the other, and no mixing of densities can follow that. So the density matrix
F within the known bands is mixed too, and each step takes the one that minimizes

    tr(F H) - TS(F) + U/2 |F - F_in|²

in place of the first two terms alone. It depends smoothly on H, and once F = F_in it is the
Fermi-Dirac one. This is a level shift (Saunders and Hillier, 1973) with fractional occupations.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.anderson import Parts, difference
from ase_clusteres.solver.scf.blocks import each_held, from_every_team
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals

_COLDEST = 1e-6
"""The least kT here: levels that share electrons unequally must differ in their values."""
_SHIFT = 0.15
"""U for one atom, in Ha. It falls as the levels spread over more atoms."""
_SHIFT_PER_SMEARING = 8
"""A smearing above U over this makes the occupations smooth enough without damping."""
_SHIFT_PER_GAP = 5
"""Two levels compete for electrons if they are closer than U over this."""
_MOVABLE = 1e-3
"""The least occupation that a level can give away, and the least room that can take it."""
_NEWTON_STEPS, _NEWTON_TOLERANCE = 40, 1e-7
"""Newton's method converges quadratically, so after a step this small it has reached rounding."""
_BRACKET = 50
"""In kT. This far beyond all the levels, they are all empty or all full."""


Turn = Callable[[Parts], Parts]
"""It expresses the density matrices among some parts in other bands."""


class DampedOccupations:
    """Each block's F_in, from the first step of an SCF that needs damping onwards."""

    def __init__(self) -> None:
        self.matrices: Parts = {}
        """In the basis of ``_bands``. They are mixed along with the density."""
        self._bands: tuple[Bands, ...] = ()

    def hold(self, blocks: tuple[Bands, ...], fractions: Array) -> None:
        """Damp from now on, beginning with these occupations."""
        ends = np.cumsum([block.values.size for block in blocks])
        self.matrices = _by_block(map(np.diag, np.split(fractions, ends[:-1])))
        self._bands = blocks

    def occupy(self, orbitals: Orbitals) -> tuple[Orbitals, Turn | None]:
        """``orbitals`` with damped occupations, and the turn from the last step's bands to its own.

        There is none if the damping has begun anew.
        """
        turns, continues = [], len(self.matrices) == len(orbitals.blocks)
        if continues:
            turns.append(_by_block(_overlaps(orbitals.blocks, self._bands)))
            self.matrices = _turned(self.matrices, turns)
        else:
            self.matrices = _by_block(_first_matrices(orbitals))
        orbitals, rotations = damped(orbitals, list(self.matrices.values()))
        turns.append(_by_block(rotations))
        self.matrices, self._bands = _turned(self.matrices, turns[-1:]), orbitals.blocks
        return orbitals, partial(_turned, turns=turns) if continues else None

    def residuals(self, orbitals: Orbitals) -> Parts:
        """F - F_in for each block, if the occupations are damped."""
        if not self.matrices:
            return {}
        return difference(_by_block(_density_matrices(orbitals)), self.matrices)


def _by_block(matrices: Iterable[Array]) -> Parts:
    return {f"occupations {index}": matrix for index, matrix in enumerate(matrices)}


def _turned(parts: Parts, turns: list[Parts]) -> Parts:
    for each in turns:
        parts = parts | {name: turn @ parts[name] @ turn.T for name, turn in each.items()}
    return parts


def shift_for(orbitals: Orbitals) -> float:
    """U: roughly the curvature of the energy as an electron moves between two levels."""
    return _SHIFT / len(orbitals.system.positions) ** (2 / 3)


def needs_damping(orbitals: Orbitals) -> bool:
    """Whether an electron could change levels at little cost, with little smearing to soften it."""
    shift = shift_for(orbitals)
    if _SHIFT_PER_SMEARING * orbitals.smearing > shift:
        return False
    for own, _ in orbitals.reservoirs:
        order = np.flatnonzero(own)[np.argsort(orbitals.levels[own])]
        fractions = orbitals.fractions[order]
        can_move = (fractions[:-1] > _MOVABLE) & (fractions[1:] < 1 - _MOVABLE)
        if np.any(can_move & (np.diff(orbitals.levels[order]) < shift / _SHIFT_PER_GAP)):
            return True
    return False


def _density_matrices(orbitals: Orbitals) -> list[Array]:
    """Each block's F in the basis of its own bands, where it is diagonal."""
    return [np.diag(fractions) for fractions in orbitals.of_block(orbitals.fractions)]


def _first_matrices(orbitals: Orbitals) -> list[Array]:
    """An F_in for each block to begin with: the occupations at a smearing that needs no damping."""
    warm = replace(orbitals, smearing=shift_for(orbitals) / _SHIFT_PER_SMEARING)
    return _density_matrices(warm)


def _overlaps(new: tuple[Bands, ...], old: tuple[Bands, ...]) -> list[Array]:
    """⟨new|old⟩ for each block."""

    def work(index: int, vectors: Array) -> Array:
        before = old[index].vectors
        assert before is not None
        return new[index].basis.space.gram(vectors, before)

    discretization = new[0].basis.discretization
    return from_every_team(discretization, each_held(discretization, new, work))


def damped(orbitals: Orbitals, matrices_in: list[Array]) -> tuple[Orbitals, list[Array]]:
    """The natural orbitals of the damped F, and the rotations [new, old band] that lead to them.

    Their values are shifted, so that their Fermi-Dirac occupations are the damped ones.
    """
    shift = shift_for(orbitals)
    pairs = zip(orbitals.blocks, matrices_in, strict=True)
    solved = [np.linalg.eigh(np.diag(block.values) - shift * matrix) for block, matrix in pairs]
    solved = orbitals.blocks[0].basis.discretization.processes.world.broadcast(solved)
    values, smearing = np.concatenate([v for v, _ in solved]), max(orbitals.smearing, _COLDEST)
    for own, electrons in orbitals.reservoirs:
        values[own] += shift * _fill(
            values[own], orbitals.capacities[own], electrons, smearing, shift
        )

    blocks = []
    for block, shifted, (_, turn) in zip(
        orbitals.blocks, orbitals.of_block(values), solved, strict=True
    ):
        vectors = block.vectors
        if vectors is not None:
            vectors = block.basis.space.combine(turn.T, vectors)
        blocks.append(Bands(block.spin, block.basis, shifted, block.errors @ turn**2, vectors))
    return replace(orbitals, blocks=tuple(blocks), smearing=smearing), [
        turn.T for _, turn in solved
    ]


def _fill(
    values: Array, capacities: Array, electrons: float, smearing: float, shift: float
) -> Array:
    """The fractions f that solve value + U f + kT ln(f / (1 - f)) = μ and hold the electrons."""
    if not 0 < electrons < capacities.sum():
        return np.full(values.size, float(electrons > 0))

    def fractions(level: float) -> Array:
        # In x = ln(f / (1 - f)), on the half f ≤ 1/2, the equation is convex: Newton's method
        # falls monotonically to its root from any start above it.
        excess = level - values - shift / 2
        target = shift / 2 - abs(excess)
        x = np.minimum(target / smearing, 0)
        for _ in range(_NEWTON_STEPS):
            f = expit(x)
            step = (shift * f + smearing * x - target) / (shift * f * (1 - f) + smearing)
            x -= step
            if abs(step).max() < _NEWTON_TOLERANCE:
                break
        return expit(np.where(excess > 0, -x, x))

    ends = values.min() - _BRACKET * smearing, values.max() + shift + _BRACKET * smearing
    return fractions(brentq(lambda level: capacities @ fractions(level) - electrons, *ends))
