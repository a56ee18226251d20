"""Derivatives of spherical waves, which are short sums of spherical waves.

The product x̂ Y_lm has a part of degree l + 1 and a part of degree l - 1, and
∂/∂x [j_l(kr) Y_lm] = k [j_(l-1)(kr) (x̂ Y_lm)_(l-1) - j_(l+1)(kr) (x̂ Y_lm)_(l+1)].

So p derivatives of j_l Y_lm at a point are k^p Σ_t j_(l-p+2t)(kr) D[lm, t], with t = 0 … p and
angular factors D that do not depend on k.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, real_harmonics


@lru_cache(maxsize=4)
def raising_matrices(lmax: int) -> tuple[csr_array, ...]:
    """⟨Y_lm| x̂ |Y_(l+1)m'⟩ as [lm, l'm'], and the same for ŷ and ẑ, for l + 1 ≤ ``lmax``."""
    l, signed = degrees_and_orders(lmax - 1)
    m, sign = abs(signed), np.where(signed < 0, -1, 1)
    scale = 1 / np.sqrt((2 * l + 1) * (2 * l + 3))
    same = scale * np.sqrt((l + 1) ** 2 - m**2)
    more = scale * np.sqrt((l + m + 1) * (l + m + 2)) * np.where(m == 0, np.sqrt(0.5), 0.5)
    less = -scale * np.sqrt((l - m + 1) * (l - m + 2)) * np.where(m == 1, np.sqrt(0.5), 0.5)
    less *= m > 0

    def matrix(*terms: tuple[Array, Array]) -> csr_array:
        values = np.stack([value for _, value in terms], axis=1)
        columns = np.stack([(l + 1) * (l + 2) + order for order, _ in terms], axis=1)
        size = (lmax + 1) ** 2
        starts = len(terms) * np.minimum(np.arange(size + 1), l.size)
        return csr_array((values.ravel(), columns.ravel(), starts), shape=(size, size))

    # There is no sine of order zero.
    return (
        matrix((sign * (m + 1), more), (sign * (m - 1), less * (signed != -1))),
        matrix((-sign * (m + 1), sign * more), (-sign * (m - 1), -sign * less * (signed != 1))),
        matrix((signed, same)),
    )


def differentiate(factors: Array) -> Array:
    """One more derivative: angular factors [lm, t, ...] become [lm, t + 1, xyz, ...].

    The top degree of the result is incomplete.
    """
    size, terms, *rest = factors.shape
    flat = factors.reshape(size, -1)
    result = np.zeros((size, terms + 1, 3, *rest))
    for axis, up in enumerate(raising_matrices(round(size**0.5) - 1)):
        result[:, :-1, axis] = (up.T @ flat).reshape(factors.shape)
        result[:, 1:, axis] -= (up @ flat).reshape(factors.shape)
    return result


def solid_derivatives(order: int, lmax: int, points: Array) -> list[Array]:
    """The angular factors [lm, t, m', point] of S_l'm'(∇) for l' = 0 … ``order``.

    S_lm = r^l Y_lm is the solid harmonic. The factors of l' are complete up to ``lmax`` - l'.
    """
    factors = [real_harmonics(lmax, points)[:, None, None, :] / np.sqrt(4 * np.pi)]
    for l in range(order):
        # S_(l+1)m' = (2l + 3)/(l + 1) Σ_(x, m) ⟨Y_lm| x̂ |Y_(l+1)m'⟩ x S_lm
        rows, columns = slice(l**2, (l + 1) ** 2), slice((l + 1) ** 2, (l + 2) ** 2)
        coupling = np.array([up.toarray()[rows, columns] for up in raising_matrices(order)])
        raised = np.tensordot(differentiate(factors[-1]), coupling, axes=([2, 3], [0, 1]))
        factors.append(np.ascontiguousarray(raised.swapaxes(2, 3)) * (2 * l + 3) / (l + 1))
    return factors
