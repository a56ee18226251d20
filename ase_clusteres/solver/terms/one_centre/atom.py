"""One atom's energy, as a function of its density matrices n [spin, place, place].

It is what the true waves and the frozen core give, less what the rest of the Hamiltonian has
counted for the smooth ones, as in Blöchl's projector augmented waves:

    E_xc[true + core] - E_xc[smooth] + E_base[smooth] - E_base[smooth + model core]
    + the exact exchange with the core, and that of the true waves less that of the smooth ones
    + likewise the Hartree energy of n - n₀, where n₀ is the neutral atom's
    - the slope at n₀ of E_base[true + core] - E_base[smooth + model core], times n - n₀.

The pseudopotential already holds that last part, and the Hartree energy's part of first order.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional, Interaction
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.terms.at_points import AtPoints
from ase_clusteres.solver.terms.one_centre.basis import AtomBasis
from ase_clusteres.solver.terms.one_centre.integrals import core_exchange, valence_integrals
from ase_clusteres.solver.terms.one_centre.waves import WavesAtPoints
from ase_clusteres.solver.terms.xc_kernel import PointKernel


class _Part(NamedTuple):
    """One of the semilocal energies."""

    sign: int
    functional: Functional
    waves: WavesAtPoints
    with_core: bool

    @property
    def weights(self) -> Array:
        return self.sign * self.waves.weights

    def densities(self, matrices: Array) -> AtPoints:
        return self.waves.seen_by(self.functional, matrices, self.with_core)


class AtomEnergy:
    """It is zero for the neutral, spherical and spin-paired atom."""

    def __init__(self, pseudo: Pseudopotential, functional: Functional) -> None:
        assert pseudo.partial_waves
        self.basis = basis = AtomBasis(pseudo.partial_waves)
        true, smooth = WavesAtPoints.true(pseudo, basis), WavesAtPoints.smooth(pseudo, basis)
        base, neutral = functional.base, basis.neutral[None]
        model = _Part(-1, base, smooth, with_core=True)
        self._parts = [
            _Part(1, functional, true, with_core=True),
            _Part(-1, functional, smooth, with_core=False),
            *([_Part(1, base, smooth, with_core=False), model] if pseudo.core else []),
        ]
        self._linear = -_semilocal([_Part(1, base, true, with_core=True), model], neutral)[1][0]
        self._hartree = valence_integrals(basis, Interaction(1.0))
        self._exchange = np.zeros_like(self._hartree)
        if functional.exact_exchange:
            self._linear += core_exchange(basis, functional.exact_exchange)
            self._exchange = valence_integrals(basis, functional.exact_exchange).swapaxes(1, 2)
        self._zero = 0.0
        self._zero = self(neutral)[0]

    def __call__(self, matrices: Array) -> tuple[float, Array]:
        """The energy, and its derivatives by the matrices."""
        energy, by = _semilocal(self._parts, matrices)
        change = matrices.sum(axis=0) - self.basis.neutral
        hartree, exchange = np.tensordot(self._hartree, change), self._fock(matrices)
        energy += np.vdot(self._linear + hartree / 2, change) + np.vdot(exchange, matrices) / 2
        return float(energy) - self._zero, by + self._linear + hartree + exchange

    def kernel(self, matrices: Array) -> Callable[[Array], Array]:
        """From a small change of the ``matrices`` to that of the derivatives.

        The change need not be symmetric, though only exact exchange sees the rest of it.
        """
        kernels = [
            (
                part.waves,
                PointKernel(part.functional, part.densities(matrices), part.weights, float),
            )
            for part in self._parts
        ]

        def respond(change: Array) -> Array:
            found = self._fock(change) + np.tensordot(self._hartree, change.sum(axis=0))
            for waves, kernel in kernels:
                found += waves.matrices(kernel(waves.densities((change + change.mT) / 2)))
            return found

        return respond

    def _fock(self, matrices: Array) -> Array:
        """-Σ (ik|jl) n_kl for each spin. One matrix stands for two equal spins."""
        return -np.tensordot(matrices, self._exchange, ((1, 2), (2, 3))) * len(matrices) / 2


atom_energy = lru_cache(maxsize=32)(AtomEnergy)


def _semilocal(parts: Iterable[_Part], matrices: Array) -> tuple[float, Array]:
    energy, by = 0.0, np.zeros_like(matrices)
    for part in parts:
        points = part.densities(matrices)
        energy += points.differentiate(part.functional.tabulated(len(matrices)), part.weights)
        by += part.waves.matrices(points)
    return energy, by
