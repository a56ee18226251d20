"""The kinetic energy, which is diagonal: k²/2. It has no force, as the basis ignores the atoms."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen.space import VectorSpace


class Kinetic:
    """-∇²/2 within one block."""

    def __init__(self, diagonal: Array, space: VectorSpace) -> None:
        self._diagonal, self._space = diagonal, space

    def add(self, vectors: Array, out: Array) -> None:
        """Add the operator times ``vectors`` to ``out``."""

        def work(c: slice) -> None:
            out[:, c] += vectors[:, c] * self._diagonal[c]

        self._space.each(work)

    def energies(self, vectors: Array) -> Array:
        """The expectation value for each band."""
        # In double precision: in single, the many small terms of the tail would be lost.
        return self._space.total(
            lambda c: np.square(vectors[:, c], dtype=float) @ self._diagonal[c]
        )
