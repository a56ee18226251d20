"""Projectors and orbitals on the atoms, expanded about the centre of the sphere with no grid.

A function g(s) Y_l'm'(ŝ) at r_a that vanishes before the wall has the coefficient
g̃(k) k^(-l') [S_l'm'(∇) F](r_a), where g̃ = 4π ∫ g j_l'(ks) s² ds and S is the solid harmonic.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, vstack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.derivatives import differentiate, solid_derivatives
from ase_clusteres.solver.discretization.separable import Separable
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import Sites

_ATOMS_AT_ONCE, _UP_TO_LMAX = 32, 120
"""The angular tables of more atoms than this would outweigh the orbitals on a rank. They grow as
lmax², so past the second number there are fewer."""
_REPEATED = 1e-13
"""A combination of rows with a smaller relative weight is zero by symmetry."""


def atoms_at_once(lmax: int) -> int:
    return max(int(_ATOMS_AT_ONCE * (_UP_TO_LMAX / max(lmax, _UP_TO_LMAX)) ** 2), 1)


def stacked(parts: Sequence[Separable], basis: BlockBasis, dtype: DTypeLike) -> Array:
    """Their rows in one array [row, own functions]."""
    edges = np.cumsum([0, *map(len, parts)])
    rows = np.empty((edges[-1], len(basis.own_indices)), dtype)
    basis.team.threads.map(
        lambda i: parts[i].fill(rows[edges[i] : edges[i + 1]]), range(len(parts))
    )
    return rows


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

    def __init__(self, radial: RadialBasis, sites: Sites, functions: Sequence[FormFactor]) -> None:
        self._radial, self._sites = radial, sites
        orders = np.array([function.l for function in functions], int)
        self._orders = {int(l): np.flatnonzero(orders == l) for l in np.unique(orders)}
        """The functions that have each angular momentum."""
        self._sizes = 2 * orders + 1
        starts = np.cumsum(np.r_[0, self._sizes])
        self.places = int(starts[-1])
        """An atom has one for each function in turn, and within that for each m'."""
        self._places = {l: starts[f, None] + np.arange(2 * l + 1) for l, f in self._orders.items()}
        self._form_factors = np.array([f.transform(radial.waves.k) for f in functions])
        # Every rank would hold the tables of all the atoms, so those of many are not kept.
        self._kept: list[_Atoms] = []
        if len(sites.atoms) <= atoms_at_once(radial.waves.lmax):
            self._kept = list(self._batches())

    def rows(self, basis: BlockBasis, dtype: DTypeLike) -> tuple[Array, Array]:
        """The independent rows [row, own functions], and which function each row is of."""
        parts = list(self.parts(basis, dtype))
        which = [np.empty(0, int), *(np.full(len(part), index) for index, part in parts)]
        return stacked([part for _, part in parts], basis, dtype), np.concatenate(which)

    def parts(
        self, basis: BlockBasis, dtype: DTypeLike, like: Self | None = None
    ) -> Iterator[tuple[int, Separable]]:
        """``rows`` a few at a time, each time of one function.

        They match, row for row, those of ``like``: the same functions on slightly moved atoms.
        """
        models = like._batches() if like else None
        for atoms in self._batches():
            model = next(models) if models else atoms
            for order, functions in self._orders.items():
                angular, own = atoms.distinct(basis, order, model, dtype)
                radial = atoms.radial(self._form_factors[functions], order + 1, dtype)
                for index, table in zip(functions.tolist(), radial.swapaxes(0, 1), strict=True):
                    yield index, Separable(basis.own_indices, angular, table, own)

    def expansion(self, basis: BlockBasis) -> csr_array:
        """The functions themselves as sums of the ``rows``, [row, (atom, place, partner)]."""
        size, start, parts = self.places * len(basis.harmonics.partners), 0, []
        for atoms in self._batches():
            for order in self._orders:
                own, combinations = atoms.independent(basis, order)
                for places in self._places[order]:
                    first = (start + own) * size + places[0] * len(basis.harmonics.partners)
                    columns = first[:, None] + np.arange(combinations.shape[1])
                    entries = np.indices(columns.shape)[0].ravel(), columns.ravel()
                    shape = own.size, len(self._sites.atoms) * size
                    parts.append(csr_array((combinations.ravel(), entries), shape))
            start += atoms.distances.size
        return vstack(parts, format="csr")

    def diagonal(self, strengths: Array) -> Array:
        """The couplings that give each function its strength on every atom."""
        matrix = np.diag(np.repeat(strengths, self._sizes))
        return np.broadcast_to(matrix, (len(self._sites.atoms), *matrix.shape))

    def gradient(
        self, basis: BlockBasis, first: Array, second: Array, couplings: Array | None = None
    ) -> Array:
        """This rank's share of Σ coupling_ij ⟨first|i⟩⟨∂j/∂r_a|second⟩, as [atom, xyz].

        The sum is over bands and places, and each atom stands for its orbit. The ``couplings`` are
        [atom, place, place], and by default unit matrices.
        """
        k, result, start = self._radial.waves.k, np.zeros((len(self._sites.atoms), 3)), 0
        space, partners, workspace = basis.space, len(basis.harmonics.partners), Workspace()

        def rows_for(part: Separable) -> Array:
            return workspace.empty("rows", (len(part), space.columns), first.dtype)

        for atoms in self._batches():
            count = atoms.distances.size
            some = slice(start, start := start + count)
            left = np.empty((count, self.places, partners * len(first)))
            for order, functions in self._orders.items():
                factors = atoms.factors[order], self._form_factors[functions]
                parts = atoms.parts(basis, *factors, first.dtype)
                for places, part in zip(self._places[order], parts, strict=True):
                    found = space.gram(part.fill(rows_for(part)), first)
                    left[:, places] = found.reshape(count, places.size, -1)
            left = left if couplings is None else couplings[some] @ left
            for order, functions in self._orders.items():
                factors = differentiate(atoms.factors[order]), k * self._form_factors[functions]
                parts = atoms.parts(basis, *factors, first.dtype)
                for places, part in zip(self._places[order], parts, strict=True):
                    # The sum over the bands comes first, so the derivatives are never formed.
                    amplitudes = left[:, places].reshape(len(part), len(second))
                    found = part.dots(space.combine(amplitudes, second, rows_for(part)))
                    result[some] += found.reshape(count, -1, 3).sum(axis=1)
        return result

    def _batches(self) -> Iterator["_Atoms"]:
        if self._kept:
            yield from self._kept
            return
        sites, count = self._sites, len(self._sites.atoms)
        for some in even_slices(count, -(-count // atoms_at_once(self._radial.waves.lmax))):
            top = max(self._orders, default=0)
            yield _Atoms(self._radial, sites.positions[some], sites.multiplicities[some], top)


class _Atoms:
    """k^(-l') [S_l'm'(∇) F](r_a) at a few atoms, as Σ_t angular[t, channel] N j_(l+δ)(k r_a)."""

    def __init__(self, radial: RadialBasis, positions: Array, orbits: Array, top: int) -> None:
        self._radial, self._orbits = radial, orbits
        self.distances = np.linalg.norm(positions, axis=1)
        self.factors = solid_derivatives(top, radial.waves.lmax + top + 1, positions)
        self._bessel: dict[int, Array] = {}

    def angular(self, basis: BlockBasis, factors: Array, dtype: DTypeLike = float) -> Array:
        """From [lm, t, ..., m', atom] to [atom, m', partner, ..., t, channel], times √orbit."""
        partners, atoms = basis.harmonics.partners, factors.shape[-1]
        flat = factors[: partners[0].shape[1]].reshape(partners[0].shape[1], -1)
        shape = (
            atoms,
            factors.shape[-2],
            len(partners),
            *factors.shape[-3:0:-1],
            partners[0].shape[0],
        )
        result, weights = np.empty(shape, dtype), np.sqrt(self._orbits / len(partners))
        for index, partner in enumerate(partners):
            found = (partner @ flat).reshape(-1, *factors.shape[1:])
            found *= weights
            result[:, :, index] = found.T
        return result

    def independent(self, basis: BlockBasis, order: int) -> tuple[Array, Array]:
        """Each row's atom, and its orthonormal combination [row, (m', partner)]."""
        vectors, atoms, kept = _combinations(self._flat(basis, order))
        return atoms, vectors[atoms, :, kept]

    def distinct(
        self, basis: BlockBasis, order: int, model: Self, dtype: DTypeLike
    ) -> tuple[Array, Array]:
        """[row, t, channel] without the rows that ``model``'s symmetry repeats, and their atoms."""
        flat = self._flat(basis, order)
        vectors, atoms, kept = _combinations(flat if model is self else model._flat(basis, order))
        rows = (vectors.mT @ flat).astype(dtype, copy=False)[atoms, kept]
        return rows.reshape(atoms.size, order + 1, basis.harmonics.degrees.size), atoms.copy()

    def parts(
        self, basis: BlockBasis, factors: Array, form_factors: Array, dtype: DTypeLike
    ) -> list[Separable]:
        """For each function, all the rows [(atom, m', partner)] that ``factors`` make."""
        angular = self.angular(basis, factors, dtype)
        atoms = np.indices(angular.shape[:3])[0].ravel()
        rows = angular.reshape(atoms.size, *angular.shape[3:])
        radial = self.radial(form_factors, factors.shape[1], dtype).swapaxes(0, 1)
        return [Separable(basis.own_indices, rows, table, atoms) for table in radial]

    def _flat(self, basis: BlockBasis, order: int) -> Array:
        """[atom, (m', partner), (t, channel)]."""
        angular = self.angular(basis, self.factors[order])
        return angular.reshape(len(angular), angular.shape[1] * angular.shape[2], -1)

    def radial(self, form_factors: Array, terms: int, dtype: DTypeLike) -> Array:
        """g̃(k) N j_(l+δ)(k r_a) in the radial basis, as [l, function, atom, t, n]."""
        shifts = range(1 - terms, terms, 2)
        for shift in set(shifts) - self._bessel.keys():
            self._bessel[shift] = self._radial.waves.at(self.distances, shift).mT
        bessel = np.stack([self._bessel[shift] for shift in shifts], axis=2)
        table = bessel[:, None] * form_factors.swapaxes(0, 1)[:, :, None, None]
        sums = table.reshape(len(table), -1, table.shape[-1]) @ self._radial.matrices.mT
        return sums.reshape(*table.shape[:-1], -1).astype(dtype, copy=False)


def _combinations(flat: Array) -> tuple[Array, Array, Array]:
    """Each atom's orthogonal combinations of rows; and the atom and index of each that is not 0."""
    weights, vectors = np.linalg.eigh(flat @ flat.mT)
    atoms, kept = np.nonzero(weights > _REPEATED * max(weights.max(), 1))
    return vectors, atoms, kept
