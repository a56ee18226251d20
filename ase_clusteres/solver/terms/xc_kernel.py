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
_STIFFEST = 0.5
"""A GGA's kernel may resist or favour short waves by this share of what their kinetic energy does.
In a smooth tail it has under a third of that. But where the cutoff's ripples flatten a thin density
it reaches hundreds, and past 1 a wave on that spot would have an imaginary energy."""


class PointKernel:
    """The change of what ``AtPoints.differentiate`` gives, for a small change of the density.

    It comes from differences of the functional's first derivatives, so any functional has one.
    """

    def __init__(
        self, functional: Functional, ground: AtPoints, weights: Array, dtype: DTypeLike
    ) -> None:
        density = np.maximum(ground.values, _FADES[0], dtype=float)
        present = np.interp(np.log(density), np.log(_FADES), [0, 1])
        variables, steps = density, density
        # Changes of σ are measured in units of the density, which keeps single precision in range.
        total, units = density.sum(axis=0), np.ones_like(density)
        if ground.vectors:
            first, second = np.triu_indices(len(density))
            sigma = ground.sigma
            sizes = np.sqrt(sigma[::2] + density ** (8 / 3))
            inwards = np.where((first != second)[:, None] & (sigma > 0), -1, 1)
            variables = np.concatenate([density, sigma])
            steps = np.concatenate([density, inwards * sizes[first] * sizes[second]])
            units = np.concatenate([units, np.ones_like(sigma) * total])

        slopes, curvatures = _derivatives(functional, variables, _STEP * steps, len(density))
        fades = present
        if ground.vectors:
            stiffness = _stiffness(variables, slopes, curvatures, present)
            present = present * np.sqrt(_STIFFEST / np.maximum(stiffness, _STIFFEST))
            fades = np.concatenate([present, present[first] * present[second]])
        factors = fades * units
        self._curvatures = (curvatures * weights * factors * factors[:, None]).astype(dtype)
        self._by_sigma = (slopes * weights * fades)[len(density) :].astype(dtype)
        self._ground = AtPoints((ground.data[:, :4] / total).astype(dtype))

    def __call__(self, change: AtPoints) -> AtPoints:
        spins, variables = len(change.values), change.values
        if change.vectors:
            dots = np.einsum("sxp,txp->stp", self._ground.data[:, 1:], change.data[:, 1:])
            first, second = np.triu_indices(spins)
            variables = np.concatenate([variables, dots[first, second] + dots[second, first]])
        by, ones = np.einsum("ijp,jp->ip", self._curvatures, variables), np.ones_like(variables[0])
        found = self._ground.with_derivatives(by[:spins], by[spins:], ones)
        found.data[:, 1:] += change.with_derivatives(by[:spins], self._by_sigma, ones).data[:, 1:]
        return found


def _stiffness(variables: Array, slopes: Array, curvatures: Array, present: Array) -> Array:
    """About the largest |∂²e/∂∇ρ∂∇ρ| over von Weizsäcker's 1/(4ρ), as [spin, point].

    A wave may run across the gradients or along them. It is summed over the second spin.
    """
    spins = len(present)
    sizes, scales = np.sqrt(variables[spins::2]), 2 * present * np.sqrt(variables[:spins])
    across = np.zeros((spins, *present.shape))
    by_sizes = np.zeros((len(variables) - spins, *present.shape))
    for k, pair in enumerate(zip(*np.triu_indices(spins), strict=True)):
        for s, t in pair, pair[::-1]:
            across[s, t] += slopes[spins + k]
            by_sizes[k, s] += sizes[t]
    bent = np.einsum("klp,ltp->ktp", curvatures[spins:, spins:], by_sizes)
    along = across + np.einsum("ksp,ktp->stp", by_sizes, bent)
    return scales * np.sum(np.maximum(abs(across), abs(along)) * scales, axis=1)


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
