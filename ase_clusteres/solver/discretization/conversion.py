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
        self._known: dict[tuple[BlockBasis, BlockBasis], list[csr_array]] = {}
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
        matrices, count = self._radial.astype(vectors.dtype), len(vectors)
        turned = np.zeros((old.harmonics.degrees.size, count, matrices.shape[2]), vectors.dtype)
        for l, functions, channels, n in old.indices.rectangles:
            if l < len(matrices):
                box = vectors[:, functions].reshape(count, channels.stop - channels.start, -1)
                np.matmul(box, matrices[l, n], out=turned[channels].swapaxes(0, 1))

        found, sources = [np.empty((0, new.size), vectors.dtype)], [np.empty(0, int)]
        for overlap in self._overlaps(old, new):
            mixed = overlap.astype(vectors.dtype) @ turned.reshape(len(turned), -1)
            mixed, rows = (
                mixed.reshape(len(mixed), *turned.shape[1:]),
                np.empty((count, new.size), vectors.dtype),
            )
            for _, functions, channels, n in new.indices.rectangles:
                rows[:, functions] = mixed[channels, :, n].swapaxes(0, 1).reshape(count, -1)
            sources.append(np.flatnonzero(np.einsum("bf,bf->b", rows, rows) > _LEAST_WEIGHT))
            found.append(rows[sources[-1]])
        return np.concatenate(found), np.concatenate(sources)

    def _overlaps(self, old: BlockBasis, new: BlockBasis) -> list[csr_array]:
        """Those of the channels, for each old partner that has a share in the new block."""
        if (old, new) not in self._known:
            lmax, partners = len(self._radial) - 1, old.harmonics.partners[: old.degeneracy]
            each = (self._angular(own, new.harmonics.partners[0], lmax) for own in partners)
            self._known[old, new] = [
                o for o in each if abs(o.data).max(initial=0) ** 2 > _LEAST_WEIGHT
            ]
        return self._known[old, new]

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
