"""The bare nucleus, for all-electron calculations."""

import math
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.elements import valence_occupations
from ase_clusteres.solver.pseudo.model import Pseudopotential, digest_of


@dataclass(frozen=True)
class Coulomb:
    """v(r) = -Z/r."""

    charge: float

    def __call__(self, r: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -self.charge / np.asarray(r)

    def transform(self, k: Array) -> Array:
        return -4 * np.pi * self.charge / np.square(k)


def bare_nucleus(number: int) -> Pseudopotential:
    """A point nucleus with all of its electrons."""
    return Pseudopotential(
        number=number,
        name="ae",
        digest=digest_of("ae", number),
        valence=float(number),
        occupations=valence_occupations(number, number),
        xc=None,
        local=Coulomb(float(number)),
        kmax=math.inf,
        bare=True,
    )
