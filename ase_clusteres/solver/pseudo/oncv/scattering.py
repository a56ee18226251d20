"""How a potential scatters electrons, beside the true atom: logarithmic derivatives and ghosts.

The logarithmic derivative at a radius outside the core is given as an angle, arctan(R / r R'),
that is followed continuously in the energy. It gains π with each state, so a ghost state, however
deep or narrow, leaves the pseudo-atom π ahead of the true one from there on.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import eval_jacobi, roots_legendre

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.oncv.all_electron import AllElectronAtom
from ase_clusteres.solver.pseudo.oncv.radial import MESH

Projectors = Callable[[int, Array], list[tuple[float, Array]]]
"""From l and ascending radii to strengths and the values of their functions."""

_POLYNOMIALS = 20
"""They resolve about 30 radians of phase within the radius, twice what a projector has."""
_NODES, _WEIGHTS = roots_legendre(160)


def pseudo_phases(
    screened: Callable[[Array], Array],
    projectors: Projectors,
    l: int,
    radius: float,
    energies: Array,
) -> Array:
    """From Wigner's R-matrix, R / R' = r² Σ_n u_n(r)² / 2(E_n - E), for levels with u_n' = 0."""
    x, n = (_NODES + 1) / 2, np.arange(_POLYNOMIALS)[:, None]
    weights = x**2 * _WEIGHTS / 2
    # x^l times polynomials in x², orthonormal with the weight x². At x = 1 each is its norm.
    norms, y = np.sqrt(4 * n + 2 * l + 3), 2 * x**2 - 1
    values = norms * x**l * eval_jacobi(n, 0, l + 0.5, y)
    inner = (n > 0) * (n + l + 1.5) * eval_jacobi(np.maximum(n - 1, 0), 1, l + 1.5, y)
    slopes = l * values / x + 2 * norms * x ** (l + 1) * inner

    potential = screened(radius * x) + l * (l + 1) / (2 * (radius * x) ** 2)
    matrix = slopes * weights @ slopes.T / (2 * radius**2) + values * potential * weights @ values.T
    for strength, function in projectors(l, radius * x):
        vector = values @ (function * weights)
        matrix += strength * radius**3 * np.outer(vector, vector)
    levels, vectors = np.linalg.eigh(matrix)
    gaps = levels - energies[:, None]
    ratio = (1 / gaps) @ (norms[:, 0] @ vectors) ** 2 / (2 * radius**2)
    return np.arctan(ratio) + np.pi * (gaps < 0).sum(axis=1)


@lru_cache(maxsize=4096)
def true_phase(atom: AllElectronAtom, l: int, radius: float, energy: float) -> float:
    """That of the all-electron atom, with π for each core level too."""
    wave = atom.equation.regular(l, energy, radius)
    value, slope = MESH.derivatives(wave.values, radius, 1)
    return float(
        np.arctan(value / (radius * slope)) + np.pi * (wave.nodes(radius) + (value * slope < 0))
    )
