"""The gradient of functions R(r) Y_lm, as functions of the same kind.

The derivative along an axis has one part of degree l - 1 and one of degree l + 1 (see
``basis.derivatives``). Their radial factors are the same for the three axes.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.derivatives import raising_matrices


def radial_parts(basis: RadialBasis, r: Array) -> Array:
    """[lowered or raised, l, n, shell]."""
    slopes = basis.matrices * basis.waves.k[:, None]
    return np.array([slopes @ basis.waves.at(r, -1), -slopes @ basis.waves.at(r, 1)])


def angular_parts(harmonics: csr_array, lmax: int, interleaved: bool) -> list[csr_array]:
    """For x, y and z, as [row, lm]: the lowered parts of the channels, and then the raised ones.

    If ``interleaved``, they are the two parts of each channel in turn.
    """
    order = np.arange(2 * harmonics.shape[0]).reshape(2, -1).ravel("F" if interleaved else "C")
    pairs = ([harmonics @ up.T, harmonics @ up] for up in raising_matrices(lmax))
    return [vstack(pair, format="csr")[order] for pair in pairs]
