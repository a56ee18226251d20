"""The gradient of functions R(r) Y_lm, as functions of the same kind.

The derivative along an axis has one part of degree l - 1 and one of degree l + 1 (see
``basis.derivatives``). Their radial factors are the same for the three axes.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.derivatives import raising_matrices


def radial_parts(basis: RadialBasis, r: Array) -> Array:
    """[lowered or raised, l, n, shell]."""
    slopes = basis.matrices * basis.waves.k[:, None]
    return np.array([slopes @ basis.waves.at(r, -1), -slopes @ basis.waves.at(r, 1)])


def angular_parts(harmonics: csr_array, lmax: int) -> list[csr_array]:
    """For x, y and z: the lowered and the raised part of each channel in turn, as [row, lm]."""
    shape = 2 * harmonics.shape[0], harmonics.shape[1]
    pairs = (hstack([harmonics @ up.T, harmonics @ up]) for up in raising_matrices(lmax))
    return [csr_array(pair.reshape(shape)) for pair in pairs]
