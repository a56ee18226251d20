"""One growing subspace, in which the response is solved at every frequency at once.

Projected on it, A + B and A - B are small matrices, whose modes give the response as a sum of
poles. Each step adds the preconditioned residuals at some frequencies, as in Davidson's method.
The results are stationary, so their errors go as the squares of those residuals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.failures import Unstable
from ase_clusteres.solver.response.coupling import Coupling
from ase_clusteres.solver.response.reference import DTYPE

FREQUENCIES_AT_ONCE = 6
"""Each has up to four residuals, which are as large as the subspace's vectors."""
STEP_SIZE = 4 * FREQUENCIES_AT_ONCE
MOST_SWEEPS = 100
"""Over all the frequencies. Some ten are usual."""
ZERO_MODE = 0.008
"""In Ha. A change that costs nothing may get up to this imaginary energy from the grid."""
_INDEPENDENT = 1e-4
"""A direction that keeps less of its length outside the subspace, or of its square outside the
other new ones, would be mostly rounding."""
_WORTH_ADDING, _MINOR = 0.2, 0.05
"""A direction must hold this share of a tolerance, and this share of what the best one holds."""


@dataclass(frozen=True, eq=False)
class Modes:
    """(A + B) u = ω² v and (A - B) v = u, with u · v = 1, as coefficients [mode, vector]."""

    squares: Array
    """ω², ascending. A negative one belongs to an instability."""
    u: Array
    v: Array

    def solutions(self, driving: Array, frequencies: Array) -> tuple[Array, Array]:
        """u and v as [k, vector], for the fields ``driving`` [k, vector] at ``frequencies`` [k]."""
        amplitudes = driving @ self.u.T / (self.squares - frequencies[:, None] ** 2)
        return amplitudes @ self.u, frequencies[:, None] * amplitudes @ self.v


class Subspace:
    """Up to ``capacity`` orthonormal vectors, with their images. Memory is taken as they come.

    All are kept orthogonal to the rows ``left_out``, which must be orthonormal.
    """

    def __init__(self, coupling: Coupling, capacity: int, left_out: Array) -> None:
        self.coupling, self.capacity, self.size = coupling, capacity, 0
        self._left_out = left_out
        self.space = coupling.transitions.space
        self._arrays = np.empty((3, capacity, self.space.columns), DTYPE)
        self._matrices = np.empty((2, 0, 0))

    @property
    def vectors(self) -> Array:
        return self._arrays[0, : self.size]

    @cached_property
    def modes(self) -> Modes:
        return self.space.ranks.broadcast(_modes(*self._matrices))

    def projected(self, rows: Array) -> Array:
        """Take from the ``rows``, in place, their parts along what is left out."""
        if len(self._left_out):
            self.space.add(-self.space.gram(rows, self._left_out), self._left_out, rows)
        return rows

    def expand(self, directions: Array) -> int:
        """Add as much of the ``directions`` as is new and fits, and return how many that makes."""
        if not len(directions):
            return 0
        space = self.space
        directions = self._normalized(directions, 0.0)
        for _ in range(2):
            space.add(-space.gram(directions, self.vectors), self.vectors, directions)
            directions = self._normalized(self.projected(directions), _INDEPENDENT)
            weights, turn = space.ranks.broadcast(
                np.linalg.eigh(space.gram(directions, directions))
            )
            kept = np.flatnonzero(weights > _INDEPENDENT)[::-1][: self.capacity - self.size]
            directions = space.combine((turn[:, kept] / np.sqrt(weights[kept])).T, directions)
        if not len(directions):
            return 0
        old, new = slice(self.size), slice(self.size, self.size + len(directions))
        self._arrays[0, new], self.size = directions, new.stop
        self.coupling.apply(*self._arrays[:, new])
        for images in self._arrays[1:, new]:
            self.projected(images)
        matrices = np.empty((2, self.size, self.size))
        matrices[:, old, old] = self._matrices
        matrices[:, new] = [space.gram(images, self.vectors) for images in self._arrays[1:, new]]
        matrices[:, old, new] = matrices[:, new, old].mT
        self._set_matrices((matrices + matrices.mT) / 2)
        return len(directions)

    def corrections(
        self, u: Array, v: Array, frequencies: Array, driving: Array | float, definite: bool = False
    ) -> tuple[Array, Array]:
        """The preconditioned residuals [part, k, column] of X and Y, and their errors [part, k].

        ``u`` and ``v`` are coefficients [k, vector]. Complex ones have twice as many parts.
        """
        vectors, plus, minus = self._arrays[:, : self.size]
        parts, z = 1 + np.iscomplexobj(frequencies), frequencies[:, None]

        def combined(coefficients: Array, rows: Array) -> Array:
            flat = np.concatenate([coefficients.real, coefficients.imag][:parts])
            return self.space.combine(flat, rows).reshape(parts, len(coefficients), -1)

        # One pass over each array, since reading them takes longer than the arithmetic.
        of_v, of_u = np.split(combined(np.concatenate([z * v, z * u]), vectors), 2, axis=1)
        first, second = combined(u, plus), combined(v, minus)
        first -= of_v
        first[0] -= driving
        second -= of_u
        both = np.empty((2, *first.shape), DTYPE)
        np.add(first, second, out=both[0])
        np.subtract(first, second, out=both[1])
        precondition = self.coupling.transitions.precondition
        errors = [
            precondition(both[0], frequencies, definite),
            precondition(both[1], -frequencies, definite),
        ]
        return both.reshape(2 * parts, len(u), -1), np.concatenate(errors) / 2

    def improve(self, corrections: Array, excess: Array) -> int:
        """Add the main directions of those ``corrections`` whose errors are too large.

        ``excess`` is each one's error over the tolerance, [part, k].
        """
        wanted = np.broadcast_to(excess.sum(axis=0) > 1, excess.shape)
        if not wanted.any():
            return 0
        rows, stiffness = corrections[wanted], self.coupling.transitions.stiffness
        overlap = self.space.total(lambda c: rows[:, c] * stiffness[c] @ rows[:, c].T)
        scale = np.sqrt(excess[wanted] / np.maximum(overlap.diagonal(), TINY))
        weights, turn = self.space.ranks.broadcast(np.linalg.eigh(overlap * scale * scale[:, None]))
        kept = weights >= min(max(_WORTH_ADDING, _MINOR * weights[-1]), weights[-1])
        return self.expand(self.space.combine(turn[:, kept].T * scale, rows))

    @property
    def is_full(self) -> bool:
        return self.size + STEP_SIZE > self.capacity

    def collapse(self, exact: Array, needed: Array) -> None:
        """Shrink to half the capacity, around some rows [any, vector]. The ``exact`` ones stay."""
        rows = np.concatenate([exact, needed])
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)
        rows[: len(exact)] /= _INDEPENDENT
        basis = np.linalg.svd(rows, full_matrices=False)[2][: self.capacity // 2]
        basis = self.space.ranks.broadcast(basis)
        for array in self._arrays:
            array[: len(basis)] = self.space.combine(basis, array[: self.size])
        self.size = len(basis)
        self._set_matrices(basis @ self._matrices @ basis.T)

    def _normalized(self, rows: Array, least: float) -> Array:
        """Those that are longer than ``least``."""
        norms = np.sqrt(self.space.norms(rows, np.ones(self.space.columns)))
        return rows[norms > least] / norms[norms > least, None].astype(DTYPE)

    def _set_matrices(self, matrices: Array) -> None:
        self._matrices = matrices
        vars(self).pop("modes", None)


def _modes(plus: Array, minus: Array) -> Modes:
    try:
        factor = cholesky(minus, lower=True)
    except LinAlgError:
        raise Unstable() from None
    squares, turn = np.linalg.eigh(factor.T @ plus @ factor)
    return Modes(squares, (factor @ turn).T, solve_triangular(factor.T, turn).T)
