"""The correction for dispersion in wB97X-D: Chai and Head-Gordon, PCCP 10, 6615 (2008).

    E = -Σ_(a<b) √(C6_a C6_b) / R⁶ / (1 + 6 ((R0_a + R0_b) / R)¹²)

Each element's C6 and R0 are those of Grimme, J. Comput. Chem. 27, 1787 (2006).
"""

import numpy as np

from ase_clusteres.solver.arrays import Array

# fmt: off
C6 = np.array([
    0.14, 0.08, 1.61, 1.61, 3.13, 1.75, 1.23, 0.70, 0.75, 0.63,
    5.71, 5.71, 10.79, 9.23, 7.84, 5.57, 5.07, 4.61,
    *[10.80] * 12, 16.99, 17.10, 16.37, 12.64, 12.47, 12.01,
    *[24.67] * 12, 37.32, 38.71, 38.44, 31.74, 31.50, 29.99,
])
"""In J nm⁶ / mol, from H to Xe."""
RADII = np.array([
    1.001, 1.012, 0.825, 1.408, 1.485, 1.452, 1.397, 1.342, 1.287, 1.243,
    1.144, 1.364, 1.639, 1.716, 1.705, 1.683, 1.639, 1.595,
    1.485, 1.474, *[1.562] * 10, 1.650, 1.727, 1.760, 1.771, 1.749, 1.727,
    1.628, 1.606, *[1.639] * 10, 1.672, 1.804, 1.881, 1.892, 1.892, 1.881,
])
"""In Å."""
# fmt: on
_BOHR, _HARTREE = 0.529177211, 2625499.64
"""In Å, and in J / mol."""
_STRENGTH = 6


def energy_and_gradient(numbers: Array, positions: Array) -> tuple[float, Array]:
    """In atomic units."""
    c6, radii = C6[numbers - 1] * (10 / _BOHR) ** 6 / _HARTREE, RADII[numbers - 1] / _BOHR
    offsets = positions[:, None] - positions
    squares, wall = np.square(offsets).sum(axis=2), _STRENGTH * np.add.outer(radii, radii) ** 12
    scale = np.sqrt(np.outer(c6, c6)) / (squares**6 + wall)
    by_squares = scale * squares**2 * (6 * squares**6 / (squares**6 + wall) - 3)
    return -float(np.sum(scale * squares**3)) / 2, 2 * np.einsum("ab,abx->ax", by_squares, offsets)
