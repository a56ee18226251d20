"""Projectors on the atoms in each block, and the orbitals' amplitudes on them.

A site is a symmetrically distinct atom that has projectors. Its places are its functions p Y_lm,
and every site has as many as the one with the most. An orbital has an amplitude for each place and
each partner of its representation. It is weighted so that its square counts the whole orbit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, vstack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.discretization.centred import CentredFunctions, FormFactor, stacked
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.system import Sites


@dataclass(frozen=True, eq=False)
class Species:
    """The sites of one pseudopotential."""

    sites: Sites
    functions: CentredFunctions
    span: slice
    """Among all the sites."""

    def of(self, matrices: Array) -> Array:
        """A view of its own part of [..., site, place, place]."""
        return matrices[..., self.span, : self.functions.places, : self.functions.places]


class Projections:
    """Those of one structure."""

    def __init__(
        self, radial: RadialBasis, projectors: Mapping[Sites, Sequence[FormFactor]]
    ) -> None:
        self.species, count = list[Species](), 0
        for sites, functions in projectors.items():
            span = slice(count, count := count + len(sites.atoms))
            self.species.append(Species(sites, CentredFunctions(radial, sites, functions), span))
        places = max((each.functions.places for each in self.species), default=0)
        self.shape = count, places, places
        """That of a matrix on each site."""
        self._rows: dict[BlockBasis, Array] = {}
        self._expansions: dict[BlockBasis, csr_array] = {}

    def amplitudes(self, basis: BlockBasis, vectors: Array) -> Array:
        """⟨p|ψ⟩ as [site, place, partner, band]."""
        overlaps = basis.space.gram(self._independent(basis, vectors.dtype), vectors)
        shape = *self.shape[:2], len(basis.harmonics.partners), len(vectors)
        return (self._expansion(basis).T @ overlaps).reshape(shape)

    def add(self, basis: BlockBasis, amplitudes: Array, out: Array) -> None:
        """Add Σ amplitude |p⟩ to ``out``. This is the transpose of ``amplitudes``."""
        expansion = self._expansion(basis)
        coefficients = expansion @ amplitudes.reshape(expansion.shape[1], len(out))
        basis.space.add(coefficients.T, self._independent(basis, out.dtype), out)

    def add_gradient(
        self, basis: BlockBasis, couplings: Array, vectors: Array, electrons: Array, gradient: Array
    ) -> None:
        """This rank's share of 2 Σ f coupling_ij ⟨ψ|p_i⟩⟨∂p_j/∂r_a|ψ⟩."""
        weighted = vectors * (2 * electrons[:, None]).astype(vectors.dtype)
        for each in self.species:
            found = each.functions.gradient(basis, weighted, vectors, each.of(couplings))
            gradient[each.sites.atoms] += found

    def _independent(self, basis: BlockBasis, dtype: DTypeLike) -> Array:
        """[row, own functions]. They are as large as the orbitals, so one precision is kept."""
        if basis not in self._rows or self._rows[basis].dtype != dtype:
            parts = [p for each in self.species for _, p in each.functions.parts(basis, dtype)]
            self._rows[basis] = stacked(parts, basis, dtype)
        return self._rows[basis]

    def _expansion(self, basis: BlockBasis) -> csr_array:
        if basis not in self._expansions:
            self._expansions[basis] = vstack(list(self._padded(basis)), format="csr")
        return self._expansions[basis]

    def _padded(self, basis: BlockBasis) -> Iterator[csr_array]:
        shape = *self.shape[:2], len(basis.harmonics.partners)
        columns = np.arange(np.prod(shape)).reshape(shape)
        for each in self.species:
            own, places = each.functions.expansion(basis), each.functions.places
            indices = columns[each.span, :places].ravel()[own.indices]
            yield csr_array((own.data, indices, own.indptr), (own.shape[0], columns.size))


def outer_sum(first: Array, second: Array) -> Array:
    """The products of two sets of amplitudes, summed over partners and bands: [site, i, j]."""
    shape = *first.shape[:2], first.shape[2] * first.shape[3]
    return first.reshape(shape) @ second.reshape(shape).mT
