"""The radial half of the transform of an orbital's derivative along one axis.

The derivative of R_ln Y_lm has one part of degree l - 1 and one of degree l + 1 (see
``basis.derivatives``). So it is an orbital of its own, with twice the radial functions for each
degree. It is cut at the orbitals' own highest l and |m|.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.derivatives import raising_matrices
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.basis.waves import IndexSet
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.symmetry.representation import select_harmonics
from ase_clusteres.solver.transforms.radial import RadialTransform
from ase_clusteres.solver.transforms.slots import Slots


def derivative_waves(basis: RadialBasis, r: Array) -> Array:
    """[l, 2n, r] comes from the function n of l + 1, and [l, 2n + 1, r] from that of l - 1."""
    waves, slopes = basis.waves, basis.matrices * basis.waves.k[:, None]
    table = np.zeros((*slopes.shape[:2], 2, r.size))
    table[:-1, :, 0] = (slopes @ waves.at(r, -1))[1:]
    table[1:, :, 1] = -(slopes @ waves.at(r, 1))[:-1]
    return table.reshape(len(table), -1, r.size)


class DerivativeTransform(RadialTransform):
    """Between an orbital's coefficients and the harmonics of its derivative on each shell."""

    def __init__(
        self,
        axis: int,
        indices: IndexSet,
        harmonics: csr_array,
        slots: Slots,
        waves: Array,
        shell_lmax: Array,
        dtype: DTypeLike,
    ) -> None:
        """``slots`` are the derivative's, and ``waves`` are from ``derivative_waves``."""
        kept = np.flatnonzero(slots.of_harmonic >= 0)
        l, m = (numbers[kept] for numbers in degrees_and_orders(slots.lmax))
        counts = np.zeros(slots.lmax + 3, int)
        np.maximum.at(counts, indices.l + 1, indices.n + 1)
        derived = IndexSet.of(l, 2 * np.maximum(counts[:-2], counts[2:]))
        channels = select_harmonics(slots.lmax, l, m)
        super().__init__(derived, channels, slots, waves, shell_lmax, dtype)

        up = raising_matrices(slots.lmax)[axis]
        first = np.searchsorted(derived.channel, np.arange(kept.size))
        values, rows, columns = [], [], []
        for raised, coupling in enumerate((harmonics @ up.T, harmonics @ up)):
            entries = csr_array(coupling[:, kept])[indices.channel].tocoo()
            used = entries.data != 0
            values.append(entries.data[used])
            rows.append(entries.row[used])
            columns.append(first[entries.col[used]] + 2 * indices.n[rows[-1]] + raised)
        places = np.concatenate(rows), np.concatenate(columns)
        self._back = csr_array(
            (np.concatenate(values), places), (len(indices), len(derived)), dtype
        )
        self._forth = csr_array(self._back.T)

    def forward(self, vectors: Array, workspace: Workspace) -> Array:
        return super().forward((self._forth @ vectors.T).T, workspace)

    def backward(self, harmonics: Array, workspace: Workspace) -> Array:
        return (self._back @ super().backward(harmonics, workspace).T).T
