"""The two pseudo-waves of one channel, as smooth as the conservation of their norms allows.

Within the radius each is a sum of spherical Bessel functions. It joins its reference with three
derivatives, and keeps the true waves' overlaps there. What freedom is left goes into the least
kinetic energy above the recipe's wave number.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard

import numpy as np
from scipy.linalg import LinAlgError
from scipy.optimize import brentq
from scipy.special import erfc, expit, roots_legendre, spherical_jn

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.pseudo.oncv.all_electron import AllElectronAtom
from ase_clusteres.solver.pseudo.oncv.radial import MESH
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe
from ase_clusteres.solver.pseudo.oncv.references import Reference, channel_references

_FEWEST, _MOST = 7, 9
"""Bessel functions. Four go to the join and up to two to the overlaps."""
_BEYOND_KMAX = 2
"""Within those bounds, so many lie above kmax. More would only bring ripples."""
_NODES, _WEIGHTS = roots_legendre(72)
_BOTTOM, _TOP = 0.2, 3.5
"""The residual kinetic energy is summed between these multiples of kmax. It falls as k⁻⁷."""
_ONSET = 60
"""Its weight rises to 1 around kmax, as this power of k."""
_CALM = 1e-4
"""This weight times (k / kmax)⁴ is added, or a wave that is easy to smooth could ripple freely."""
_HEIGHTS = np.geomspace(0.003, 0.5, 16)
"""What a wave may be held to at the nucleus, as shares of the most that its norm allows."""
_FADE, _FADED = 7.0, 3.2
"""A tail is faded by erfc, with a width of the first over kmax: too gently to add short waves. It
takes twice the second number of widths."""


@dataclass(frozen=True, eq=False)
class PseudoWave:
    """R(r) = Σ coefficients j_l(q r) within ``radius``, and its reference beyond."""

    reference: Reference
    radius: float
    q: Array
    coefficients: Array
    residual: float
    """The kinetic energy above the recipe's wave number."""

    def __call__(self, r: Array) -> Array:
        inside = r < self.radius
        return np.r_[self.coefficients @ self._bessel(r[inside]), self.reference.tail(r[~inside])]

    def excess(self, r: Array) -> Array:
        """(ε - T) R, for r within the radius."""
        return self.coefficients * (self.reference.wave.energy - self.q**2 / 2) @ self._bessel(r)

    def _bessel(self, r: Array) -> Array:
        return spherical_jn(self.reference.wave.l, np.outer(self.q, r))


def gauss_rule(start: float, stop: float) -> tuple[Array, Array]:
    """Nodes x and weights for ∫ f x² dx."""
    x = start + (stop - start) * (_NODES + 1) / 2
    return x, x**2 * _WEIGHTS * (stop - start) / 2


def pseudo_waves(atom: AllElectronAtom, recipe: Recipe, l: int) -> list[PseudoWave]:
    """Raises ``LinAlgError`` if no sum of the Bessel functions has a small enough norm."""
    space = _Space(atom, l, recipe.channels[l].radius, recipe.kmax)
    waves: list[PseudoWave] = []
    for reference in channel_references(atom, recipe, l):
        waves.append(space.smoothest(reference, waves))
    return waves


@dataclass(frozen=True, eq=False)
class _Space:
    """The Bessel functions of one channel."""

    atom: AllElectronAtom
    l: int
    radius: float
    kmax: float

    @cached_property
    def q(self) -> Array:
        """About two for each further node within the radius."""
        step = np.pi / (2 * self.radius)
        count = np.clip(round(self.kmax / step) + _BEYOND_KMAX, _FEWEST, _MOST)
        return np.arange(1, count + 1) * (1 + self.l / count) * step

    @cached_property
    def _orthonormal(self) -> tuple[Array, Array]:
        """Orthonormal sums as [node, sum], times the root of the weights; and as [q, sum]."""
        r, weights = gauss_rule(0, self.radius)
        bessel = np.sqrt(weights)[:, None] * spherical_jn(self.l, np.outer(r, self.q))
        values, triangle = np.linalg.qr(bessel)
        return values, np.linalg.inv(triangle)

    def smoothest(self, reference: Reference, earlier: list[PseudoWave]) -> PseudoWave:
        values, to_bessel = self._orthonormal
        rows, targets = list(self._join_rows() @ to_bessel), list(self._join(reference))
        for wave in earlier:
            rows.append(np.linalg.solve(to_bessel, wave.coefficients))
            targets.append(self._overlap(wave.reference, reference))
        x, inside, outside = self._spectrum(reference)
        short = expit(_ONSET * np.log(x))
        root = np.sqrt(short + _CALM * x**4)
        problem = _Problem(root[:, None] * inside, root * outside, reference.charge)

        def has_its_nodes(vector: Array | None) -> TypeGuard[Array]:
            if vector is None:
                return False
            signs = np.sign(np.r_[values @ vector, targets[0]])
            return np.count_nonzero(np.diff(signs)) == reference.nodes

        vector = problem.solve(rows, targets)
        if vector is not None and not has_its_nodes(vector):
            # It kept a node of the core, which would bring a ghost. Hold it off zero instead.
            centre = self.q**self.l @ to_bessel
            largest = np.sqrt(reference.charge) * np.linalg.norm(centre)
            sign = np.sign(targets[0]) * (-1) ** reference.nodes
            trials = (
                problem.solve([*rows, centre], [*targets, sign * largest * h]) for h in _HEIGHTS
            )
            vector = min(filter(has_its_nodes, trials), key=problem.cost, default=None)
        if vector is None:
            raise LinAlgError(f"no wave of l = {self.l} keeps its norm within {self.radius} bohr")
        residual = float(short @ (inside @ vector + outside) ** 2)
        return PseudoWave(reference, self.radius, self.q, to_bessel @ vector, residual)

    def _join_rows(self) -> Array:
        """R, R', T R and (T R)' at the radius, for each Bessel function."""
        x = self.q * self.radius
        value, slope = spherical_jn(self.l, x), self.q * spherical_jn(self.l, x, derivative=True)
        return np.array([value, slope, value * self.q**2 / 2, slope * self.q**2 / 2])

    def _join(self, reference: Reference) -> Array:
        """The same for a true wave, which has T R = (ε - V) R."""
        value, slope = self._at_radius(reference)
        potential, force = MESH.derivatives(self.atom.equation.potential, self.radius, 1)
        kinetic = reference.wave.energy - potential
        return np.array([value, slope, kinetic * value, kinetic * slope - force * value])

    def _at_radius(self, reference: Reference) -> tuple[float, float]:
        return float(reference.tail(self.radius)), float(reference.tail(self.radius, 1))

    def _overlap(self, first: Reference, second: Reference) -> float:
        """Within the radius, from the Wronskian. Just this value makes the operator Hermitian."""
        (a, slope_a), (b, slope_b) = self._at_radius(first), self._at_radius(second)
        gap = second.wave.energy - first.wave.energy
        return self.radius**2 * (slope_a * b - a * slope_b) / (2 * gap)

    def _spectrum(self, reference: Reference) -> tuple[Array, Array, Array]:
        """k / kmax, A and b: (A c + b)² is the kinetic energy of the sums c at each k."""
        k, k_weights = gauss_rule(_BOTTOM * self.kmax, _TOP * self.kmax)
        scale = (k * np.sqrt(k_weights / np.pi))[:, None]
        r, weights = gauss_rule(0, self.radius)
        inside = scale * spherical_jn(self.l, np.outer(k, r)) * np.sqrt(weights)
        width = _FADE / self.kmax
        r, weights = gauss_rule(self.radius, self.radius + 2 * _FADED * width)
        fade = erfc((r - self.radius) / width - _FADED) / 2
        outside = scale * spherical_jn(self.l, np.outer(k, r)) * fade * weights
        return k / self.kmax, inside @ self._orthonormal[0], outside @ reference.tail(r)


@dataclass(frozen=True, eq=False)
class _Problem:
    """To make |matrix c + offset|² least while |c|² = ``norm``."""

    matrix: Array
    offset: Array
    norm: float

    def cost(self, vector: Array) -> float:
        return float(np.sum((self.matrix @ vector + self.offset) ** 2))

    def solve(self, rows: list[Array], targets: list[float]) -> Array | None:
        """With rows · c = targets. None if that alone takes a larger norm."""
        # The least vector that meets the linear conditions, and the directions that keep them.
        left, sizes, right = np.linalg.svd(np.array(rows))
        least, free = targets @ left / sizes @ right[: sizes.size], right[sizes.size :]
        room = self.norm - least @ least
        if room <= 0:
            return None
        offset = self.matrix @ least + self.offset
        return least + _least_on_sphere(self.matrix @ free.T, offset, room) @ free


def _least_on_sphere(matrix: Array, offset: Array, square: float) -> Array:
    """The y with |y|² = ``square`` for which |matrix y + offset| is least.

    It solves (AᵀA - λ) y = -Aᵀb for the one λ that lies below the spectrum of AᵀA.
    """
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    pull = -offset @ matrix @ vectors

    def solution(log_gap: float) -> Array:
        return pull / (values - values[0] + np.exp(log_gap))

    # At these gaps the first component alone is too long, and all together are too short.
    ends = np.log(np.array([abs(pull[0]), np.linalg.norm(pull)]) / np.sqrt(square))
    low, high = ends
    root = brentq(lambda x: np.sum(solution(x) ** 2) - square, low - ROUNDING, high + ROUNDING)
    return vectors @ solution(root)
