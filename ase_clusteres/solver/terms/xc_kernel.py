"""The second derivatives of an LDA or a GGA at the points of a density."""

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.terms.at_points import AtPoints

_STEP = 1e-6
"""The relative step of a difference. It is one-sided, since σ↑↓ may lie on its bound."""
_FADES = 1e-8, 1e-7
"""Between these densities of a spin, the kernel sets in. It goes as ρ^(-2/3), or as ρ^(-4/3) for
the gradient, so further out it would only magnify the noise of the expansion."""


class PointKernel:
    """The change of ``AtPoints.energy``'s derivatives, for a small change of the density.

    It comes from differences of the functional's first derivatives, so any functional has one.
    """

    def __init__(
        self, functional: Functional, ground: AtPoints, weights: Array, dtype: DTypeLike
    ) -> None:
        density = np.maximum(ground.values, _FADES[0], dtype=float)
        present = np.interp(np.log(density), np.log(_FADES), [0, 1])
        variables, steps, fades = density, density, present
        # Changes of σ are measured in units of the density, which keeps single precision in range.
        total, units = density.sum(axis=0), np.ones_like(density)
        if ground.vectors:
            first, second = np.triu_indices(len(density))
            sigma = ground.sigma
            sizes = np.sqrt(sigma[::2] + density ** (8 / 3))
            inwards = np.where((first != second)[:, None] & (sigma > 0), -1, 1)
            variables = np.concatenate([density, sigma])
            steps = np.concatenate([density, inwards * sizes[first] * sizes[second]])
            fades = np.concatenate([present, present[first] * present[second]])
            units = np.concatenate([units, np.ones_like(sigma) * total])

        slopes, curvatures = _derivatives(functional, variables, _STEP * steps, len(density))
        factors = fades * units
        self._curvatures = (curvatures * weights * factors * factors[:, None]).astype(dtype)
        self._by_sigma = (slopes * weights * fades)[len(density) :].astype(dtype)
        relative = [(vector / total).astype(dtype) for vector in ground.vectors]
        self._ground = AtPoints(ground.values[:, :0], relative)

    def __call__(self, change: AtPoints) -> AtPoints:
        spins, variables = len(change.values), change.values
        if change.vectors:
            dots = np.einsum("sxp,txp->stp", self._ground.vectors, change.vectors)
            first, second = np.triu_indices(spins)
            variables = np.concatenate([variables, dots[first, second] + dots[second, first]])
        by = np.einsum("ijp,jp->ip", self._curvatures, variables)
        parts = zip(
            self._ground.by_vectors(by[spins:]), change.by_vectors(self._by_sigma), strict=True
        )
        return AtPoints(by[:spins], [first + second for first, second in parts])


def _derivatives(
    functional: Functional, variables: Array, steps: Array, spins: int
) -> tuple[Array, Array]:
    """The first [i, point] and the second [i, j, point], by the ``variables`` ρ and σ."""

    def first(at: Array) -> Array:
        found = functional.derivatives(at[:spins], at[spins:])
        return np.concatenate([part for part in found[1:3] if part is not None])

    slopes = first(variables)
    curvatures = np.empty((len(variables), *variables.shape))
    for i, step in enumerate(steps):
        moved = variables.copy()
        moved[i] += step
        curvatures[i, i:] = curvatures[i:, i] = (first(moved) - slopes)[i:] / step
    return slopes, curvatures
