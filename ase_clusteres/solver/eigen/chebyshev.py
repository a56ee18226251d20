"""Chebyshev-filtered subspace iteration.

Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys. 219, 172 (2006). A polynomial that is small
between the top band and the end of the spectrum, and grows quickly below, is applied to all the
bands; one Rayleigh-Ritz step follows.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen.distributed import pencil_for
from ase_clusteres.solver.eigen.space import (
    Eigenpairs,
    Operator,
    Tolerance,
    error_weights,
    rounding_noise,
)

_LANCZOS_STEPS = 8
"""The top of the spectrum is the first thing that Lanczos finds, so few steps are needed."""
_BREAKDOWN = 1e-5
"""A Lanczos residual this small means that the steps have exhausted a tiny basis."""
_LEAST_NORM = 1e-30
"""Keeps the quotient finite after such a breakdown, also in single precision."""
_GAP, _GROWTH = 0.1, 1.8
"""The degree is chosen to amplify a level this far below the top band by cosh(_GROWTH), or 3."""
_MARGIN = 0.02
"""In Ha. The damped interval starts this far above the top band, so that the band itself grows."""
_LEAST_HALF_WIDTH = 1e-3
"""In Ha. The interval stays open even if the bands fill their whole basis."""


def chebyshev(operator: Operator, start: Array, tolerance: Tolerance, steps: int) -> Eigenpairs:
    """Up to ``steps`` filters, from orthonormal vectors that are already close."""
    pairs, images = _rayleigh_ritz(operator, start.copy())
    upper = upper_bound(operator, start.dtype)
    for _ in range(steps):
        if np.all(pairs.errors <= tolerance(pairs.values)):
            break
        pairs, images = _rayleigh_ritz(operator, _filtered(operator, pairs, images, upper))
    return pairs


def usual_degree(top: float) -> int:
    """Of the filter, for shallow bands in a spectrum that ends at ``top``."""
    return max(int(_GROWTH / np.sqrt(_GAP) * np.sqrt(top / 4)), 2)


def upper_bound(operator: Operator, dtype: np.dtype) -> float:
    """A bound on the spectrum: the top Lanczos value plus the norm of the last residual.

    Zhou and Li, Linear Algebra Appl. 435, 480 (2011).
    """
    space = operator.space
    noise = np.random.default_rng(space.ranks.rank).standard_normal((1, space.columns))
    vector = (noise * operator.kinetic**2).astype(dtype)
    vector /= float(np.sqrt(space.gram(vector, vector).item()))
    previous, image = np.zeros_like(vector), np.empty_like(vector)
    diagonal: list[float] = []
    beside = [0.0]
    while len(diagonal) < _LANCZOS_STEPS and (not diagonal or beside[-1] > _BREAKDOWN):
        operator.apply(vector, image)
        diagonal.append(space.gram(vector, image).item())
        residual = image - diagonal[-1] * vector - beside[-1] * previous
        beside.append(float(np.sqrt(space.gram(residual, residual).item())))
        previous, vector = vector, residual / max(beside[-1], _LEAST_NORM)
    return float(eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1] + beside[-1])


def _filtered(operator: Operator, pairs: Eigenpairs, images: Array, upper: float) -> Array:
    """T_n((H - c) / e) x for each band, over the value that T_n has at the band's own energy."""
    lower = float(pairs.values[-1]) + _MARGIN
    centre, half = (upper + lower) / 2, max((upper - lower) / 2, _LEAST_HALF_WIDTH)
    # T_n grows as cosh(n sqrt(2 gap / e)). It must not lift the rounding errors along the lowest
    # band above the top band.
    growth = min(
        _GROWTH / np.sqrt(_GAP),
        0.5 * -np.log(np.finfo(images.dtype).eps) / np.sqrt(lower - pairs.values[0]),
    )
    degree = max(int(growth * np.sqrt(half / 2)), 2)

    own = ((pairs.values - centre) / half).astype(images.dtype)[:, None]
    ratio = 1 / own
    previous, current = pairs.vectors, (images - centre * pairs.vectors) * (ratio / half)
    for _ in range(degree - 1):
        operator.apply(current, images)
        following = 1 / (2 * own - ratio)
        step = (images - centre * current) * (2 * following / half) - ratio * following * previous
        previous, current, ratio = current, step, following
    return current


def _rayleigh_ritz(operator: Operator, vectors: Array) -> tuple[Eigenpairs, Array]:
    """The best eigenpairs in the span of ``vectors``, which they overwrite, and H times them."""
    space, images = operator.space, np.empty_like(vectors)
    operator.apply(vectors, images)
    pencil = pencil_for(space, len(vectors), rounding_noise(vectors))
    pencil.extend(vectors, images, len(vectors))
    values = pencil.solve(len(vectors))
    pencil.rotate((vectors, images), 0)
    vectors, images = vectors[: values.size], images[: values.size]
    residuals = images - values.astype(vectors.dtype)[:, None] * vectors
    return Eigenpairs(
        values, space.norms(residuals, error_weights(operator.kinetic)), vectors
    ), images
