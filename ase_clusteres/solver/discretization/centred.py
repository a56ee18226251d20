"""Projectors and orbitals on the atoms, expanded about the centre of the sphere with no grid.

A function g(s) Y_l'm'(ŝ) at τ that vanishes before the wall has the coefficient
g̃(k) k^(-l') [S_l'm'(∇) F](τ), where g̃ = 4π ∫ g j_l'(ks) s² ds and S is the solid harmonic.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.derivatives import differentiate, solid_derivatives
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.system import Sites

_ELEMENTS_AT_ONCE = 1 << 17
"""Rows are formed in pieces that stay in the cache."""
ATOMS_AT_ONCE = 32
"""The angular tables of more atoms than this would outweigh the orbitals on a rank."""
_REPEATED = 1e-13
"""A combination of rows with a smaller relative weight is zero by symmetry."""


class FormFactor(Protocol):
    """A radial function g, known by its transform g̃."""

    @property
    def l(self) -> int: ...  # noqa: E743

    def transform(self, k: Array) -> Array: ...


class CentredFunctions:
    """Functions g(s) Y_l'm'(ŝ) on the distinct atoms of one species, for any block.

    A block needs each distinct atom's function as seen by all the partners of its representation.
    With P the rows that this gives, Σ_atoms Σ_m' |g Y⟩⟨g Y| is Pᵀ P within the block.
    """

    def __init__(self, waves: RadialWaves, sites: Sites, functions: Sequence[FormFactor]) -> None:
        self._waves, self._sites, self._functions = waves, sites, functions
        self._orders = sorted({function.l for function in functions})
        self._form_factors = [function.transform(waves.k) for function in functions]
        # Every rank would hold the tables of all the atoms, so those of many are not kept.
        self._kept: list[_Atoms] = []
        if len(sites.atoms) <= ATOMS_AT_ONCE:
            self._kept = list(self._batches())

    def rows(
        self, basis: BlockBasis, dtype: DTypeLike, like: Self | None = None
    ) -> tuple[Array, Array]:
        """The independent rows [row, own functions], and which function each row is of.

        They match, row for row, those of ``like``: the same functions on slightly moved atoms.
        """
        rows, which = [np.empty((0, len(basis.own_indices)), dtype)], [np.empty(0, int)]
        for index, some in self.some_rows(basis, dtype, like):
            rows.append(some)
            which.append(np.full(len(some), index))
        return np.concatenate(rows), np.concatenate(which)

    def some_rows(
        self, basis: BlockBasis, dtype: DTypeLike, like: Self | None = None
    ) -> Iterator[tuple[int, Array]]:
        """``rows`` a few at a time, each time of one function."""
        models = like._batches() if like else None
        for atoms in self._batches():
            model = next(models) if models else atoms
            for order in self._orders:
                common = atoms.rows(basis, order, model, dtype)
                for index, form_factor in self._of_order(basis, order, dtype):
                    yield index, narrowed(common * form_factor, dtype)

    def gradient(
        self, basis: BlockBasis, first: Array, second: Array, strengths: Array | None = None
    ) -> Array:
        """This rank's share of Σ strength ⟨first|g Y⟩⟨∂(g Y)/∂τ|second⟩, as [atom, xyz].

        The sum is over bands, functions and m', and each atom stands for its orbit.
        """
        k, parts = np.sqrt(2 * basis.kinetic).astype(first.dtype), []
        strengths = np.ones(len(self._functions)) if strengths is None else strengths
        for atoms in self._batches():
            parts.append(np.zeros((atoms.distances.size, 3)))
            for order in self._orders:
                values = atoms.angular(basis, atoms.factors[order])
                slopes = atoms.angular(basis, differentiate(atoms.factors[order]))
                for index, form_factor in self._of_order(basis, order, first.dtype):
                    left = atoms.overlaps(basis, values, first * form_factor)
                    left = strengths[index] * basis.team.everyone.sum(left)
                    right = atoms.overlaps(basis, slopes, second * (k * form_factor))
                    parts[-1] += np.einsum("an,axn->ax", left, right.reshape(len(right), 3, -1))
        return np.concatenate(parts)

    def _batches(self) -> Iterator["_Atoms"]:
        if self._kept:
            yield from self._kept
            return
        sites, count = self._sites, len(self._sites.atoms)
        for some in even_slices(count, -(-count // ATOMS_AT_ONCE)):
            top = max(self._orders, default=0)
            yield _Atoms(self._waves, sites.positions[some], sites.multiplicities[some], top)

    def _of_order(self, basis: BlockBasis, order: int, dtype: DTypeLike) -> list[tuple[int, Array]]:
        own = basis.own_indices
        return [
            (index, self._form_factors[index][own.l, own.n].astype(dtype))
            for index, function in enumerate(self._functions)
            if function.l == order
        ]


class _Atoms:
    """k^(-l') [S_l'm'(∇) F](τ) at a few atoms, as Σ_t angular[t, channel] N j_(l+δ)(kτ)."""

    def __init__(self, waves: RadialWaves, positions: Array, orbits: Array, top: int) -> None:
        self._waves, self._orbits = waves, orbits
        self.distances = np.linalg.norm(positions, axis=1)
        self.factors = solid_derivatives(top, waves.lmax + top + 1, positions)
        self._radial: dict[tuple[int, str], Array] = {}

    def angular(self, basis: BlockBasis, factors: Array) -> Array:
        """From [lm, t, ..., atom] to [atom, (..., partner), t, channel], weighted by the orbit."""
        partners = basis.harmonics.partners
        flat = factors[: partners[0].shape[1]].reshape(partners[0].shape[1], -1)
        terms, atoms = factors.shape[1], factors.shape[-1]
        rows = factors[0, 0].size // atoms
        angular = np.array([partner @ flat for partner in partners])
        angular = angular.reshape(len(partners), -1, terms, rows, atoms).transpose(4, 3, 0, 2, 1)
        angular *= np.sqrt(self._orbits / len(partners))[:, None, None, None, None]
        return angular.reshape(atoms, rows * len(partners), terms, -1)

    def rows(self, basis: BlockBasis, order: int, model: Self, dtype: DTypeLike) -> Array:
        """[row, own functions], less the rows that the symmetry of ``model``'s atoms repeats."""
        angular = self.angular(basis, self.factors[order])
        flat = angular.reshape(*angular.shape[:2], -1)
        guide = flat if model is self else model.angular(basis, model.factors[order])
        guide = guide.reshape(flat.shape)
        weights, vectors = np.linalg.eigh(guide @ guide.mT)
        atoms, kept = np.nonzero(weights > _REPEATED * max(weights.max(), 1))
        angular = narrowed((vectors.mT @ flat)[atoms, kept].reshape(-1, *angular.shape[2:]), dtype)

        own, terms = basis.own_indices, angular.shape[1]
        where = own.l * self._waves.k.shape[1] + own.n
        counts = np.bincount(own.channel, minlength=angular.shape[2])
        rows = np.zeros((atoms.size, len(own)), dtype)
        step = max(_ELEMENTS_AT_ONCE // max(len(own), 1), 1)
        for term in range(terms):
            radial = self._table(2 * term + 1 - terms, dtype).reshape(self.distances.size, -1)
            for start in range(0, atoms.size, step):
                some = slice(start, start + step)
                product = np.repeat(angular[some, term], counts, axis=1)
                product *= radial[atoms[some]].take(where, axis=1)
                rows[some] += product
        return rows

    def overlaps(self, basis: BlockBasis, angular: Array, vectors: Array) -> Array:
        """With every row of ``angular``, as [atom, (row, band)].

        The sum over n comes first, as one product for each l, so no row is ever formed.
        """
        own, (atoms, rows, terms, _) = basis.own_indices, angular.shape
        radial = [self._table(2 * term + 1 - terms, vectors.dtype) for term in range(terms)]
        result = np.zeros((atoms, rows, len(vectors)))
        for l in np.unique(own.l):
            inside = slice(*np.searchsorted(own.l, [l, l + 1]))
            start, stop = own.channel[inside.start], own.channel[inside.stop - 1] + 1
            box = np.zeros((self._waves.counts[l], stop - start, len(vectors)), vectors.dtype)
            box[own.n[inside], own.channel[inside] - start] = vectors[:, inside].T
            for term, table in enumerate(radial):
                sums = table[:, l, : len(box)] @ box.reshape(len(box), -1)
                factors = angular[:, :, term, start:stop].astype(sums.dtype)
                result += factors @ sums.reshape(atoms, *box.shape[1:])
        return result.reshape(atoms, -1)

    def _table(self, shift: int, dtype: DTypeLike) -> Array:
        """N j_(l+shift)(kτ) as [atom, l, n]."""
        key = shift, np.dtype(dtype).char
        if key not in self._radial:
            table = self._waves.at(self.distances, shift).transpose(2, 0, 1)
            self._radial[key] = narrowed(table, dtype)
        return self._radial[key]
