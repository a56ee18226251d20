"""Functions that are centred on atoms, expanded about the centre of the sphere with no grid.

Each basis function F solves the Helmholtz equation, so its value at an atom plays the part of a
plane wave's structure factor. A function g(s) Y_l'm'(ŝ) at τ that vanishes before the wall has
the coefficient g̃(k) k^(-l') [S_l'm'(∇) F](τ), where g̃ = 4π ∫ g j_l'(ks) s² ds.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array, narrowed
from ase_clusteres.solver.basis.derivatives import (
    differentiate,
    raising_matrices,
    solid_derivatives,
)
from ase_clusteres.solver.basis.harmonics import real_harmonics
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.domain.discretization import BlockBasis
from ase_clusteres.solver.domain.system import Sites
from ase_clusteres.solver.transforms.fields import Fields

_ELEMENTS_AT_ONCE = 1 << 17
_ATOMS_AT_ONCE = 16


class FormFactor(Protocol):
    """A radial function g, known by its transform g̃."""

    @property
    def l(self) -> int: ...  # noqa: E743

    def transform(self, k: Array) -> Array: ...


class SphericalSum:
    """Sums of one spherical function over a species' atoms, as fields, and their gradients."""

    def __init__(self, fields: Fields, sites: Sites) -> None:
        self._fields, self.sites = fields, sites
        self.distances = np.linalg.norm(sites.positions, axis=1)
        self._harmonics = real_harmonics(fields.waves.lmax + 1, sites.positions)
        self.angular = fields.harmonics @ self._harmonics[: fields.harmonics.shape[1]]
        """Each channel's harmonic in the direction of each atom, [channel, atom]."""
        self._radial = fields.waves.at(self.distances, 0, fields.degrees)

    def field(self, transform: Callable[[Array], Array], weights: Array | None = None) -> Array:
        """Σ_atoms f(r - τ) = Σ f̃(k) F(τ) F(r), each site's orbit having the total ``weights``."""
        weights = self.sites.multiplicities if weights is None else weights
        radial = self._radial * self._form_factor(transform)[..., None]
        return self._fields.from_waves(
            self._fields.radial_product(self.angular * weights, radial.mT)
        )

    def add_gradient(
        self, transform: Callable[[Array], Array], coefficients: Array, gradient: Array
    ) -> None:
        """Add ∂/∂τ ∫ f(r - τ) Σ coefficients F to ``gradient``, each orbit's on its first atom."""
        fields = self._fields
        scale = (self._form_factor(transform) * fields.waves.k[fields.degrees])[..., None]
        for shift in (-1, 1):
            radial = scale * fields.waves.at(self.distances, shift, fields.degrees)
            sums = fields.radial_product(coefficients, radial) * self.sites.multiplicities
            gradient[self.sites.atoms] += self.slope(sums, shift)

    def slope(self, radial: Array, shift: int) -> Array:
        """Σ radial[channel, atom] times ∇F's angular factor of degree l + ``shift``: [atom, xyz]."""
        weights, slopes = self._fields.harmonics.T @ radial, []
        for up in raising_matrices(self._fields.waves.lmax + 1):
            factors = (up if shift > 0 else up.T) @ self._harmonics
            slopes.append(-shift * np.einsum("ca,ca->a", weights, factors[: len(weights)]))
        return np.transpose(slopes)

    def _form_factor(self, transform: Callable[[Array], Array]) -> Array:
        return transform(self._fields.waves.k[self._fields.degrees])


class CentredFunctions:
    """Functions g(s) Y_l'm'(ŝ) on the distinct atoms of one species, for any block.

    A block needs each distinct atom's function as seen by all the partners of its representation.
    With P the rows that this gives, Σ_atoms Σ_m' |g Y⟩⟨g Y| is Pᵀ P within the block.
    """

    def __init__(self, waves: RadialWaves, sites: Sites, functions: Sequence[FormFactor]) -> None:
        self._waves, self._sites, self._functions = waves, sites, functions
        self.orders = sorted({function.l for function in functions})
        top = max(self.orders, default=0)
        self._factors = solid_derivatives(top, waves.lmax + top + 1, sites.positions)
        self._form_factors = [function.transform(waves.k) for function in functions]
        self._radial: dict[int, Array] = {}

    def rows(
        self, basis: BlockBasis, dtype: DTypeLike, like: Self | None = None
    ) -> tuple[Array, Array]:
        """The independent rows [row, own functions], and which function each row is of.

        They match, row for row, those of ``like``: the same functions on slightly moved atoms.
        """
        rows, which = [np.empty((0, len(basis.own_indices)), dtype)], [np.empty(0, int)]
        for order in self.orders:
            angular = self._angular(basis, self._factors[order])
            model = angular if like is None else self._angular(basis, like._factors[order])
            atoms, angular = self._independent(angular, model)
            common = self._expand(basis, atoms, angular, dtype)
            for index, form_factor in self._of_order(basis, order):
                rows.append(narrowed(common * form_factor.astype(dtype), dtype))
                which.append(np.full(len(common), index))
        return np.concatenate(rows), np.concatenate(which)

    def gradient(
        self, basis: BlockBasis, first: Array, second: Array, strengths: Array | None = None
    ) -> Array:
        """This rank's share of Σ strength ⟨first|g Y⟩⟨∂(g Y)/∂τ|second⟩, as [atom, xyz].

        The sum is over bands, functions and m', and each atom stands for its orbit.
        """
        gradient, k = np.zeros((len(self._sites.atoms), 3)), np.sqrt(2 * basis.kinetic)
        for order in self.orders:
            values, slopes = self._own_angular(basis, self._factors[order], first.dtype)
            for index, form_factor in self._of_order(basis, order):
                left = self._overlaps(basis, values, first * form_factor.astype(first.dtype))
                right = self._overlaps(
                    basis, slopes, second * (k * form_factor).astype(first.dtype)
                )
                left = basis.team.everyone.sum(left) * (
                    1 if strengths is None else strengths[index]
                )
                gradient += np.einsum("an,axn->ax", left, right.reshape(len(right), 3, -1))
        return gradient

    def _own_angular(self, basis: BlockBasis, factors: Array, dtype: DTypeLike) -> list[Array]:
        """``_angular`` of the factors and of their derivative, on this rank's channels alone."""
        channels, parts = np.unique(basis.own_indices.channel), []
        for start in range(0, factors.shape[-1], _ATOMS_AT_ONCE):
            some = slice(start, start + _ATOMS_AT_ONCE)
            both = factors[..., some], differentiate(factors[..., some])
            parts.append([self._angular(basis, f, some)[..., channels].astype(dtype) for f in both])
        return [np.concatenate(each) for each in zip(*parts, strict=True)]

    def _overlaps(self, basis: BlockBasis, angular: Array, vectors: Array) -> Array:
        """With every row of [atom, row, t, own channel], as [atom, (row, band)].

        The sum over n comes first, as one product for each l, so no row is ever formed.
        """
        own, (atoms, _, terms, _) = basis.own_indices, angular.shape
        radial = np.array([self._radial_table(2 * t + 1 - terms) for t in range(terms)])
        radial = narrowed(radial.reshape(terms, atoms, *self._waves.k.shape), vectors.dtype)
        channel = np.unique(own.channel, return_inverse=True)[1]
        result = np.zeros((atoms, angular.shape[1], len(vectors)))
        for l in np.unique(own.l):
            inside = slice(*np.searchsorted(own.l, [l, l + 1]))
            start, stop = channel[inside.start], channel[inside.stop - 1] + 1
            box = np.zeros((self._waves.counts[l], stop - start, len(vectors)), vectors.dtype)
            box[own.n[inside], channel[inside] - start] = vectors[:, inside].T
            for term in range(terms):
                sums = radial[term, :, l, : len(box)] @ box.reshape(len(box), -1)
                result += angular[:, :, term, start:stop] @ sums.reshape(atoms, *box.shape[1:])
        return result.reshape(atoms, -1)

    def _of_order(self, basis: BlockBasis, order: int) -> list[tuple[int, Array]]:
        own = basis.own_indices
        return [
            (index, self._form_factors[index][own.l, own.n])
            for index, function in enumerate(self._functions)
            if function.l == order
        ]

    def _angular(self, basis: BlockBasis, factors: Array, some: slice = slice(None)) -> Array:
        """From [lm, t, ..., atom] to [atom, (..., partner), t, channel], weighted by the orbit."""
        partners = basis.harmonics.partners
        flat = factors[: partners[0].shape[1]].reshape(partners[0].shape[1], -1)
        terms, atoms = factors.shape[1], factors.shape[-1]
        rows = factors[0, 0].size // atoms
        angular = np.array([partner @ flat for partner in partners])
        angular = angular.reshape(len(partners), -1, terms, rows, atoms).transpose(4, 3, 0, 2, 1)
        weights = np.sqrt(self._sites.multiplicities[some] / len(partners))
        angular *= weights[:, None, None, None, None]
        return angular.reshape(atoms, rows * len(partners), terms, -1)

    @staticmethod
    def _independent(angular: Array, model: Array) -> tuple[Array, Array]:
        """Drop the rows that an atom's own symmetry makes redundant: (atom, [row, t, channel])."""
        flat = model.reshape(*model.shape[:2], -1)
        weights, vectors = np.linalg.eigh(flat @ flat.mT)
        atoms, rows = np.nonzero(weights > 1e-13 * max(weights.max(), 1))
        mixed = vectors.mT @ angular.reshape(flat.shape)
        return atoms, mixed[atoms, rows].reshape(-1, *angular.shape[2:])

    def _expand(self, basis: BlockBasis, atoms: Array, angular: Array, dtype: DTypeLike) -> Array:
        """Σ_t angular[row, t, channel] N j_(l+δ)(kτ), as [row, own functions]."""
        own, terms = basis.own_indices, angular.shape[1]
        where = own.l * self._waves.k.shape[1] + own.n
        counts = np.bincount(own.channel, minlength=angular.shape[2])
        angular, rows = narrowed(angular, dtype), np.zeros((atoms.size, len(own)), dtype)
        step = max(_ELEMENTS_AT_ONCE // max(len(own), 1), 1)
        for term in range(terms):
            radial = narrowed(self._radial_table(2 * term + 1 - terms), dtype)
            for start in range(0, atoms.size, step):
                some = slice(start, start + step)
                product = np.repeat(angular[some, term], counts, axis=1)
                product *= radial[atoms[some]].take(where, axis=1)
                rows[some] += product
        return rows

    def _radial_table(self, shift: int) -> Array:
        """N j_(l+shift)(kτ) as [atom, (l, n)]."""
        if shift not in self._radial:
            distances = np.linalg.norm(self._sites.positions, axis=1)
            self._radial[shift] = self._waves.at(distances, shift).reshape(-1, distances.size).T
        return self._radial[shift]
