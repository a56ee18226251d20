"""What turns a pseudo-orbital back into the true one near its nucleus."""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array


@dataclass(frozen=True, eq=False)
class Wave:
    """A radial function R(r) of the neutral atom, and the electrons that it holds there."""

    l: int
    electrons: float
    values: Array


@dataclass(frozen=True, eq=False)
class PartialWaves:
    """Waves at the ``radii`` first · exp(step · i).

    Within ``radius``, a pseudo-orbital is nearly a sum of the ``smooth`` waves times harmonics. The
    all-electron orbital is the same sum of the ``true`` ones (Blöchl, Phys. Rev. B 50, 17953
    (1994)). Beyond it, the two are the same.
    """

    radius: float
    first: float
    step: float
    smooth: tuple[Wave, ...]
    true: tuple[Wave, ...]
    core: tuple[Wave, ...]

    @property
    def radii(self) -> Array:
        return self.first * np.exp(self.step * np.arange(self.true[0].values.size))


def level_tau(l: int, values: Array, slope: Array, r: Array) -> Array:
    """4π τ for each electron of a spherical level, whose radial function has these ``values``."""
    return (slope**2 + l * (l + 1) * (values / r) ** 2) / 2
