"""One set of partial waves, with its core, at the points of a grid around the nucleus."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.integrate import lebedev_rule

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import real_harmonics
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.partial_waves import level_tau
from ase_clusteres.solver.terms.at_points import AtPoints
from ase_clusteres.solver.terms.one_centre.basis import AtomBasis, radial_rule


class _Rule(NamedTuple):
    true_shells: int
    smooth_shells: int
    degree: int
    """Of Lebedev's rule."""


_RULES = {0: _Rule(40, 30, 17), 1: _Rule(60, 40, 17), 2: _Rule(100, 60, 23), 3: _Rule(120, 60, 29)}
"""By the highest l that the atom fills. They give the sharpest functionals to about 1 meV."""
_TURN = 1e-5
"""In radians: the step of the harmonics' derivatives."""


@dataclass(frozen=True, eq=False)
class WavesAtPoints:
    """A density matrix n makes ρ = Σ n_ij φ_i φ_j of the waves φ, and likewise ∇ρ and τ."""

    waves: Array
    """[value and xyz of the gradient, place, point]."""
    core: Array
    """[ρ, xyz of ∇ρ and τ, point]."""
    weights: Array

    @classmethod
    def true(cls, pseudo: Pseudopotential, basis: AtomBasis) -> Self:
        """The all-electron waves, with the frozen core."""
        r, weights = radial_rule(basis.radius, 1 / pseudo.number, _RULES[basis.filled].true_shells)
        core = np.zeros((3, r.size))
        for level in basis.core:
            value, slope = basis.at(level.values, r)
            tau = level_tau(level.l, value, slope, r)
            core += level.electrons / (4 * np.pi) * np.array([value**2, 2 * value * slope, tau])
        return cls._of(basis, r, weights, basis.at(basis.true, r), core)

    @classmethod
    def smooth(cls, pseudo: Pseudopotential, basis: AtomBasis) -> Self:
        """The pseudo-waves, with the model core."""
        r, weights = radial_rule(basis.radius, basis.radius, _RULES[basis.filled].smooth_shells)
        core = np.zeros((3, r.size))
        if pseudo.core:
            core[:2] = basis.at(pseudo.core(basis.radii), r)
        if pseudo.core_tau:
            core[2] = pseudo.core_tau(r)
        return cls._of(basis, r, weights, basis.at(basis.smooth, r), core)

    @classmethod
    def _of(cls, basis: AtomBasis, r: Array, weights: Array, radial: Array, core: Array) -> Self:
        directions, shares, angular, turned = _angular_rule(basis.lmax, _RULES[basis.filled].degree)
        value, slope = radial[:, basis.waves, :, None]
        angular, turned = angular[basis.harmonics, None], turned[:, basis.harmonics, None]
        gradients = slope * angular * directions[:, None, None] + value / r[:, None] * turned
        waves = np.concatenate([[value * angular], gradients])
        outwards = np.pad(directions, [(1, 1), (0, 0)], constant_values=1)
        core = core[[0, 1, 1, 1, 2], :, None] * outwards[:, None]
        weights = np.outer(weights, shares).ravel()
        return cls(waves.reshape(4, -1, weights.size), core.reshape(5, -1), weights)

    def densities(self, matrices: Array, with_tau: bool = False) -> AtPoints:
        """Those of symmetric ``matrices`` [spin, place, place], without the core."""
        found = np.empty((len(matrices), 4 + with_tau, self.weights.size))
        for own, matrix in zip(found, matrices, strict=True):
            np.einsum("xip,ip->xp", self.waves, matrix @ self.waves[0], out=own[:4])
            own[1:4] *= 2
            if with_tau:
                own[4] = np.einsum("xip,xip->p", self.waves[1:], matrix @ self.waves[1:]) / 2
        return AtPoints(found)

    def seen_by(self, functional: Functional, matrices: Array, with_core: bool) -> AtPoints:
        """The ``densities`` that it takes. The core's τ is always there, as it is on the grid."""
        found, share = self.densities(matrices, functional.is_meta), self.core / len(matrices)
        if with_core:
            found.add(None, share[None, :4])
        for tau in found.taus:
            tau += share[4]
        return found

    def matrices(self, by: AtPoints) -> Array:
        """The derivatives by the density matrices, given those ``by`` the densities."""
        found = []
        for spin, factors in enumerate(by.data[:, :4].copy()):
            factors[0] /= 2
            half = np.einsum("xip,xp->ip", self.waves, factors) @ self.waves[0].T
            if by.taus:
                half += np.sum(self.waves[1:] * (by.taus[spin] / 4) @ self.waves[1:].mT, axis=0)
            found.append(half + half.T)
        return np.array(found)


def _angular_rule(lmax: int, degree: int) -> tuple[Array, Array, Array, Array]:
    """Directions [xyz, point], their weights, Y [lm, point], and r ∇Y [xyz, lm, point]."""
    directions, weights = lebedev_rule(degree)

    def at(shift: Array) -> Array:
        return real_harmonics(lmax, directions.T + shift)

    turned = np.array([(at(step) - at(-step)) / (2 * _TURN) for step in _TURN * np.eye(3)])
    return directions, weights, at(np.zeros(3)), turned
