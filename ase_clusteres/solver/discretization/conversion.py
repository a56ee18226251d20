"""From one discretization to another with the same centre: any basis, radius, axes and group."""

from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.discretization.tables import BlockBasis, Discretization
from ase_clusteres.solver.symmetry.wigner import rotation_matrices

_LEAST_WEIGHT = 0.02
"""A projection that keeps less of an orbital is of no use as a start."""


class Conversion:
    """Projects what was expanded in ``old`` on ``new``. ``turn`` takes old coordinates to new."""

    def __init__(self, old: Discretization, new: Discretization, turn: Array) -> None:
        self._old, self._new = old, new
        self._lmax = min(old.scalars.waves.lmax, new.scalars.waves.lmax)
        if np.allclose(turn, np.eye(3), 0, ROUNDING):
            self._rotation = eye_array((self._lmax + 1) ** 2, format="csr")
        else:
            self._rotation = csr_array(block_diag(list(rotation_matrices(turn, self._lmax))))
            self._rotation.data[abs(self._rotation.data) < ROUNDING] = 0
            self._rotation.eliminate_zeros()

    def scalar(self, function: Array) -> Array:
        """[spin, channel, shell] in the new grid."""
        old, new = self._old.scalars, self._new.scalars
        on_shells = old.radial_product(
            old.to_waves(function), old.waves.at(self._new_shells)[old.degrees]
        )
        overlap = self._angular(old.all_harmonics, new.harmonics, self._lmax)
        return np.array([overlap @ old.share.whole(spin) for spin in on_shells]) * new.mask

    def orbitals(self, vectors: Array, old: BlockBasis, new: BlockBasis) -> tuple[Array, Array]:
        """The projections [any, function] on ``new`` of all the partners of whole ``vectors``, and
        the row of ``vectors`` from which each one comes."""
        lmax = len(self._radial) - 1
        boxes = np.zeros((old.harmonics.degrees.size, len(vectors), self._radial.shape[1]))
        boxes[old.indices.channel, :, old.indices.n] = vectors.T
        turned = np.zeros((*boxes.shape[:2], self._radial.shape[2]))
        edges = np.searchsorted(old.harmonics.degrees, np.arange(lmax + 2))
        for l, matrix in enumerate(self._radial):
            turned[edges[l] : edges[l + 1]] = boxes[edges[l] : edges[l + 1]] @ matrix

        found, sources = [np.empty((0, new.size), vectors.dtype)], [np.empty(0, int)]
        for partner in old.harmonics.partners[: old.degeneracy]:
            overlap = self._angular(partner, new.harmonics.partners[0], lmax)
            if abs(overlap.data).max(initial=0) ** 2 > _LEAST_WEIGHT:
                mixed = (overlap @ turned.reshape(len(turned), -1)).reshape(-1, *turned.shape[1:])
                rows = mixed[new.indices.channel, :, new.indices.n].T
                sources.append(np.flatnonzero(np.square(rows).sum(axis=1) > _LEAST_WEIGHT))
                found.append(rows[sources[-1]].astype(vectors.dtype))
        return np.concatenate(found), np.concatenate(sources)

    @cached_property
    def _radial(self) -> Array:
        """The overlaps of the orbitals' radial functions, [l, old n, new n]."""
        old, new, grid = self._old.radial, self._new.radial, self._new.grid
        count = min(old.waves.lmax, new.waves.lmax) + 1
        return old.at(self._new_shells)[:count] @ (new.at(grid.r)[:count] * grid.radial_weights).mT

    @property
    def _new_shells(self) -> Array:
        return np.minimum(self._new.grid.r, self._old.waves.radius)

    def _angular(self, old: csr_array, new: csr_array, lmax: int) -> csr_array:
        """The overlaps [new channel, old channel] of two sets of harmonics, up to ``lmax``."""
        size = (lmax + 1) ** 2
        return csr_array(new[:, :size] @ self._rotation[:size, :size] @ old[:, :size].T)
