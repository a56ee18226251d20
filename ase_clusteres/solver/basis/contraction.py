"""The orbitals' radial functions: combinations of waves that leave out short ones in the vacuum.

Past the outermost atom an orbital is smooth, yet most of the sphere lies there. So the waves of
each l are replaced by the principal components of a model of the orbitals, in which long waves
reach everywhere and short ones only as far as the atoms. The result is a subspace of the waves: it
is orthonormal, has a diagonal kinetic energy, gives an upper bound, and does not move with an atom.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.quadrature import radial_rule, radial_size
from ase_clusteres.solver.basis.waves import RadialWaves

# These were fitted to the converged orbitals of molecules, a salt and metals.
_LONG_WAVES = 2.1
"""In 1/bohr. Waves up to this are kept as they are, for the tails and for diffuse levels."""
_ONSET, _WIDTH = 0.25, 0.8
"""In bohr. Shorter ones fade as a Gaussian of this width, from so far inside the atoms' reach."""
_MORE_DIGITS = 5.2
"""From k = 0 to the cutoff, the log of a wave's weight falls by this more than the tolerance's."""
_EFFECTIVE_WIDTHS = 2.9
"""For counting alone: a wall this many widths past the onset would leave as many functions."""


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """For each l, orthonormal sums of ``waves`` that diagonalize the kinetic energy."""

    waves: RadialWaves
    matrices: Array
    """[l, function, wave], padded with zeros."""

    @classmethod
    def whole(cls, waves: RadialWaves) -> Self:
        """The waves themselves."""
        return cls(waves, np.eye(waves.k.shape[1]) * (waves.norm > 0)[:, None])

    @classmethod
    def contracted(
        cls, waves: RadialWaves, reach: float, tolerance: float, threshold: float
    ) -> Self:
        """Less what weighs under ``threshold`` times a wave at the cutoff amid the atoms."""
        kmax = waves.k.max()
        r, weights = radial_rule(
            "midpoint", waves.radius, 2 * radial_size("midpoint", waves.radius, kmax)
        )
        weights = weights * np.exp(-((np.maximum(r - reach + _ONSET, 0) / _WIDTH) ** 2))
        sizes = np.exp((_MORE_DIGITS - np.log(tolerance)) / 2 * (1 - waves.k / kmax))
        model = waves.at(r) * sizes[..., None] * np.sqrt(weights)
        matrices = np.zeros_like(cls.whole(waves).matrices)
        for l, count in enumerate(waves.counts):
            long = int(np.sum(waves.k[l, :count] <= _LONG_WAVES))
            short = model[l, long:count]
            variances, components = np.linalg.eigh(short @ short.T)
            kept = components[:, variances > threshold].T
            kept = np.linalg.eigh(kept * waves.k[l, long:count] ** 2 @ kept.T)[1].T @ kept
            kept *= np.sign(np.sum(kept**3, axis=1, keepdims=True))
            matrices[l, :long, :long] = np.eye(long)
            matrices[l, long : long + len(kept), long:count] = kept
        return cls(waves, matrices[:, : max(cls(waves, matrices).counts.max(), 1)])

    def up_to(self, kmax: float, lmax: int) -> Self:
        """The functions whose kinetic energy is that of a wave up to ``kmax``, up to ``lmax``."""
        kept = (self.kinetic <= kmax**2 / 2) & (np.arange(len(self.matrices)) <= lmax)[:, None]
        return type(self)(self.waves, self.matrices * kept[..., None])

    @cached_property
    def counts(self) -> Array:
        """The number of functions for each l."""
        return self.matrices.any(axis=2).sum(axis=1)

    @cached_property
    def kinetic(self) -> Array:
        """[l, function]."""
        return self.contract(self.waves.k**2 / 2, power=2)

    def at(self, r: Array) -> Array:
        """The values, as [l, function, r]."""
        return self.matrices @ self.waves.at(r)

    def contract(self, values: Array, power: int = 1) -> Array:
        """From [l, wave] to [l, function]: coefficients, or with ``power`` 2 a diagonal matrix."""
        return np.einsum("lfw,lw->lf", self.matrices**power, values)


def contracted_radii(radius: float, reach: float) -> tuple[float, float]:
    """To count a contracted basis: all waves within the first, and those up to k = the second."""
    return min(reach - _ONSET + _EFFECTIVE_WIDTHS * _WIDTH, radius), _LONG_WAVES
