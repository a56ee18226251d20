"""Operators that are sums of projectors, and the compression of an operator into such a sum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.projections import Projections
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.residuals import take_columns
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.processes import even_slices

_LEAST_EIGENVALUE = 10
"""In units of the rounding of the largest one. A smaller eigenvalue of ⟨ψ|K|ψ⟩ is noise."""
_AMPLITUDES_AT_ONCE = 1 << 21
"""Every rank holds them, so those of a large cluster are formed for some bands at a time."""


@dataclass(frozen=True, eq=False)
class Projectors:
    """Σ strength |row⟩⟨row| in one block."""

    rows: Array
    """[projector, own functions]."""
    strengths: Array
    space: VectorSpace

    def add(self, vectors: Array, out: Array) -> None:
        for some in self._batches(vectors):
            amplitudes = self.space.gram(vectors[some], self.rows) * self.strengths
            self.space.add(amplitudes, self.rows, out[some])

    def energies(self, vectors: Array) -> Array:
        energies = np.zeros(len(vectors))
        for some in self._batches(vectors):
            energies[some] = self.space.gram(vectors[some], self.rows) ** 2 @ self.strengths
        return energies

    def on(self, columns: Array, space: VectorSpace) -> Self:
        """Within the ``space`` of some ``columns``."""
        rows = np.empty((len(self.rows), columns.size), self.rows.dtype)
        space.each(lambda c: take_columns(self.rows, columns[c], rows[:, c]))
        return replace(self, rows=rows, space=space)

    def _batches(self, vectors: Array) -> list[slice]:
        count = -(-len(vectors) * self.strengths.size // _AMPLITUDES_AT_ONCE)
        return even_slices(len(vectors), count) if count else []

    @classmethod
    def compressing(cls, vectors: Array, images: Array, space: VectorSpace) -> Self:
        """K|ψ⟩ ⟨ψ|K|ψ⟩⁻¹ ⟨ψ|K, which equals a negative operator K on the span of the ``vectors``.

        This is Lin's adaptively compressed exchange, J. Chem. Theory Comput. 12, 2242 (2016).
        """
        matrix = -space.gram(vectors, images)
        values, turn = space.ranks.broadcast(np.linalg.eigh((matrix + matrix.T) / 2))
        kept = values > _LEAST_EIGENVALUE * np.finfo(images.dtype).eps * values.max(initial=0)
        rows = space.combine((turn[:, kept] / np.sqrt(values[kept])).T, images)
        return cls(rows, -np.ones(len(rows)), space)


@dataclass(frozen=True, eq=False)
class Coupled:
    """Σ |p_i⟩ coupling_ij ⟨p_j| on each site, in one block."""

    projections: Projections
    basis: BlockBasis
    coupling: Array
    """[site, i, j]."""

    def add(self, vectors: Array, out: Array) -> None:
        amplitudes = self.projections.amplitudes(self.basis, vectors)
        flat = amplitudes.reshape(*amplitudes.shape[:2], -1)
        self.projections.add(self.basis, self.coupling @ flat, out)


@dataclass(frozen=True, eq=False)
class AceOperator:
    """Adaptively compressed exchange: a weighted sum of operators, each given as projectors for the
    spins and blocks held here."""

    operators: tuple[Mapping[tuple[int, BlockBasis], Projectors], ...]
    weights: tuple[float, ...] = (1.0,)

    def on_block(self, basis: BlockBasis, spin: int, dtype: DTypeLike) -> list[Projectors]:
        """Nothing for a block that had no bands when the operators were made."""
        return [
            replace(p, rows=p.rows.astype(dtype, copy=False), strengths=weight * p.strengths)
            for weight, operator in zip(self.weights, self.operators, strict=True)
            if (p := operator.get((spin, basis)))
        ]
