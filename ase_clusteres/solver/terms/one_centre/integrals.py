"""Two-electron integrals of partial waves, within the radius of the core.

The interaction is Σ_L 4π / (2L + 1) v_L(r, r') Σ_M Y_LM(r̂) Y_LM(r̂'), so each
integral is a radial one (Slater's) times two integrals of three harmonics (Gaunt's).
"""

from functools import cache

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.interpolate import make_interp_spline
from scipy.special import roots_legendre, spherical_jn

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import real_harmonics
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.pseudo.model import MAX_L
from ase_clusteres.solver.terms.one_centre.basis import AtomBasis

_WAVES, _SHORTEST = 24, 9
"""erf(ωr)/r is summed over so many wave numbers, up to this multiple of ω."""


def valence_integrals(basis: AtomBasis, interaction: Interaction) -> Array:
    """(ij|kl) of the true waves less that of the smooth ones, as [i, j, k, l] over the places."""
    count, harmonics = len(basis.true), basis.harmonics
    gaunt = _gaunt()[np.ix_(harmonics, harmonics)]
    pairs = (count * basis.waves[:, None] + basis.waves).ravel()
    gaunt, found = gaunt.reshape(pairs.size, -1), np.zeros((pairs.size, pairs.size))
    for order in range(2 * basis.lmax + 1):
        true, smooth = (
            _slater(basis, (waves[:, None] * waves).reshape(count**2, -1), order, interaction)
            for waves in (basis.true, basis.smooth)
        )
        own = gaunt[:, order**2 : (order + 1) ** 2]
        found += 4 * np.pi / (2 * order + 1) * own @ own.T * (true - smooth)[np.ix_(pairs, pairs)]
    return found.reshape((harmonics.size,) * 4)


def core_exchange(basis: AtomBasis, interaction: Interaction) -> Array:
    """The frozen core's exchange operator, -Σ (ic|cj) over its orbitals of one spin, as [i, j]."""
    harmonics = basis.harmonics
    found = np.zeros((harmonics.size,) * 2)
    for level in basis.core:
        gaunt = _gaunt()[harmonics, level.l**2 : (level.l + 1) ** 2]
        for order in range(level.l + basis.lmax + 1):
            own = gaunt[..., order**2 : (order + 1) ** 2].reshape(harmonics.size, -1)
            radial = _slater(basis, basis.true * level.values, order, interaction)
            share = level.electrons / (4 * level.l + 2) * 4 * np.pi / (2 * order + 1)
            found -= share * own @ own.T * radial[np.ix_(basis.waves, basis.waves)]
    return found


@cache
def _gaunt() -> Array:
    """∫ Y_a Y_b Y_c, with a and b up to the highest l of an orbital."""
    directions, weights = lebedev_rule(4 * MAX_L + 1)
    harmonics = real_harmonics(2 * MAX_L, directions.T)
    orbitals = harmonics[: (MAX_L + 1) ** 2]
    return orbitals[:, None] * orbitals * weights @ harmonics.T


def _slater(basis: AtomBasis, products: Array, order: int, interaction: Interaction) -> Array:
    """∫∫ a(r) v_L(r, r') b(r') r² r'² dr dr', for all pairs of ``products`` [a, radius]."""
    r, charges = basis.radii, products * basis.radii**3
    x, end = np.log(r), np.log(basis.radius)

    def within(values: Array, stop: Array | float) -> Array:
        return make_interp_spline(x, values, k=5, axis=-1).antiderivative()(stop)

    outer = within(charges[:, None] * within(charges * r**order, x) / r ** (order + 1), end)
    found = interaction.full * (outer + outer.T)
    if interaction.long_range:
        nodes, weights = roots_legendre(_WAVES)
        top = _SHORTEST * interaction.omega
        k = top * (nodes + 1) / 2
        weights = top * weights * np.exp(-((k / interaction.omega) ** 2) / 4)
        waves = within(charges[:, None] * spherical_jn(order, np.outer(k, r)), end)
        found += interaction.long_range * (2 * order + 1) / np.pi * (waves * weights @ waves.T)
    return found
