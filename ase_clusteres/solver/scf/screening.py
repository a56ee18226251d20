"""A preconditioner for the mixing, which stops charge from sloshing in a metal.

The model response is χ = -D + |D⟩⟨D| / ∫D, with D the local density of states at the Fermi level
(Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021)). It is nil in the vacuum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.scf.sums import band_density

_WINDOW = 0.02
"""The width in energy over which the levels of a cluster count as a density of states."""
_CONTINUUM = 16
"""With fewer electrons in the window, D is a few orbitals, whose shape would bias the SCF. With
spin, the same levels hold half as many, and mostly those of one spin lie there."""
_DIVISOR = 3
"""A whole window would have 4 here, and its filled half, which alone is known, 2. This errs on the
weak side, since screening too much costs more steps than screening too little."""
_LEAST_STATES = 1
"""For each Ha. A system with a lower density of states hardly screens."""
_LEAST_WEIGHT = 0.02
"""Levels below this share of the largest weight are not worth their transform."""
_ITERATIONS = 3
"""Of conjugate gradients. They remove nine tenths of the spherical model's error."""
_D_BAND, _D_WINDOW, _D_ITERATIONS = 6, 0.008, 5
"""A magnet with so many electrons in the window has its Fermi level at the edge of a d band. That
takes a narrower window, and more iterations, since such a D is far from spherical."""
_FAINT = 1e-4
"""Below this share of its peak, D is too noisy to tell which spin responds."""
_SETTLED = 0.02
"""The density's error below which the model is no longer renewed."""
_FAR = 50
"""In widths. Keeps cosh from overflowing."""


@dataclass(frozen=True, eq=False)
class Screening:
    """The inverse of the model's dielectric operator, 1 - χ v."""

    spherical: Array
    """The inverse with D averaged over each shell, as [degree, shell, shell]."""
    iterations: int
    """Towards the inverse with D as it is."""
    of_spins: Array
    """Each spin's part of D, [spin, point]."""
    fixed_moment: bool

    @cached_property
    def states(self) -> Array:
        """D at the points of the grid."""
        return self.of_spins.sum(axis=0)

    def screened(self, discretization: Discretization, residual: Array) -> Array:
        """A density [spin, channel, shell] with the charge that screens it.

        Each spin supplies that charge as far as it has states to do so. In a strong ferromagnet it
        all comes from the minority, so screening changes the magnetization as much as the charge.
        """
        scalars, charge = discretization.scalars, residual.sum(axis=0)
        response = self.apply(discretization, charge) - charge
        if len(residual) == 1:
            return residual + response
        weights, (up, down) = scalars.grid.weights, self.of_spins
        floor = _FAINT * self.states.max()
        values = scalars.to_grid(response) * (up - down) / (self.states + floor)
        if self.fixed_moment:
            values -= self.states * (values @ weights) / (self.states @ weights)
        magnetization = scalars.from_grid(values)
        return residual + np.array([response + magnetization, response - magnetization]) / 2

    def apply(self, discretization: Discretization, charge: Array) -> Array:
        """What is left of a charge [channel, shell] once it is screened.

        Conjugate gradients in the Coulomb metric, in which 1 - χ v is symmetric. The spherical
        inverse preconditions them: alone, it screens a cluster's corners too little.
        """
        scalars, poisson = discretization.scalars, discretization.poisson
        weights = self.states * scalars.grid.weights
        solution, direction, rest, last = np.zeros_like(charge), np.zeros_like(charge), charge, 1.0
        for _ in range(self.iterations):
            guess = scalars.radial_product(rest, self.spherical)
            size = scalars.dot(poisson.potential(guess), rest)
            direction = guess + (size / last if last > 0 else 0) * direction
            potential = poisson.potential(direction)
            values = scalars.to_grid(potential)
            values -= values @ weights / weights.sum()
            image = direction + scalars.from_grid(self.states * values)
            curvature = scalars.dot(potential, image)
            step = size / curvature if curvature > 0 else 0
            solution, rest, last = solution + step * direction, rest - step * image, size
        return solution + scalars.radial_product(rest, self.spherical)


class Preconditioner:
    """The model of one SCF, which is renewed until the levels have settled."""

    def __init__(self, model: Screening | None = None, settled: bool = False) -> None:
        self.model, self._settled = model, settled

    def correction(
        self, residual: Array, orbitals: Orbitals, error: float, workspace: Workspace
    ) -> Array | float:
        """The charge that screens a ``residual``, in a step whose density is off by ``error``."""
        tables = orbitals.blocks[0].basis.discretization
        if not self._settled:
            # In a magnet's first steps, the Fermi level still moves through the d levels.
            self._settled = len(residual) == 1 or error < _SETTLED
            self.model = screening(orbitals, tables, workspace)
        return self.model.screened(tables, residual) - residual if self.model else 0.0


def screening(
    orbitals: Orbitals, discretization: Discretization, workspace: Workspace
) -> Screening | None:
    """The model for these levels, or None if their gap is so wide that they do not screen."""
    weights, electrons = _in_window(orbitals, _WINDOW)
    if weights.sum() < _LEAST_STATES:
        return None
    spins = orbitals.system.spins
    iterations = _ITERATIONS if electrons > _CONTINUUM / spins**2 else 0
    if spins == 2 and electrons > _D_BAND:
        weights, iterations = _in_window(orbitals, _D_WINDOW)[0], _D_ITERATIONS
    weights[weights < _LEAST_WEIGHT * weights.max()] = 0
    states = band_density(discretization, orbitals, weights, workspace)
    mean = discretization.scalars.spherical(states).sum(axis=0)

    kernel, radial = discretization.poisson.kernel, discretization.scalars.grid.radial_weights
    dielectric = np.eye(mean.size) + kernel * mean
    if 0 in discretization.scalars.degrees:
        dielectric[0] -= np.outer(kernel[0] @ (mean * radial), mean) / (mean @ radial)
    on_grid = np.maximum([discretization.scalars.to_grid(spin) for spin in states], 0)
    fixed = orbitals.system.fixed_moment is not None
    return Screening(np.linalg.inv(dielectric), iterations, on_grid, fixed)


def _in_window(orbitals: Orbitals, window: float) -> tuple[Array, float]:
    """Each level's weight in D, and the electrons that lie this near the Fermi level."""
    fermi_levels = np.array([orbitals.fermi_level(spin) for spin in range(orbitals.system.spins)])
    width = max(window, orbitals.smearing)
    x = np.clip((orbitals.levels - fermi_levels[orbitals.spins]) / width, -_FAR, _FAR)
    electrons = orbitals.electrons / np.cosh(x / 2) ** 2
    return electrons / (_DIVISOR * width), electrons.sum()
