"""The local potential of the ions.

For an ion of charge Z at r_a, whose potential has the transform ṽ,

    V(r) = Σ ṽ(k) F(r_a) F(r) - Z Σ_lm 4π/(2l+1) (r_a r)^l / R^(2l+1) Y_lm(r̂_a) Y_lm(r̂).

The first sum vanishes at the wall; the second is the harmonic function that restores -Z/|r - r_a|.
"""

import numpy as np
from scipy.special import erf

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.terms.term import (
    Context,
    Contribution,
    Ingredients,
    Term,
)

_POINTS_AT_ONCE = 1 << 14
"""So that their distances stay in the cache."""
_ON_NUCLEUS = 1e-12
"""In bohr. Keeps 1/r finite at a point that lies on an atom."""


class Local(Term):
    """∫ V ρ."""

    name = "local"
    takes = ("density",)
    electrostatic = linear = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        scalars, self._sums = self.scalars, context.sums
        self._kmax = context.discretization.resolution.density_kmax
        radius, l = scalars.waves.radius, scalars.l[:, None]
        self._harmonic = (scalars.grid.r / radius) ** l * scalars.mask * 4 * np.pi / radius
        self._potential = np.zeros(scalars.shape)
        for sites, atoms in self._sums.items():
            pseudo = sites.pseudo
            moments = atoms.angular * (atoms.distances / radius) ** l @ sites.multiplicities
            self._potential += atoms.summed(pseudo.local.transform)
            self._potential -= pseudo.valence * moments[:, None] / (2 * l + 1) * self._harmonic

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        return Contribution(self.scalars.dot(self._potential, ingredients.density), self._potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        scalars, total = self.scalars, ingredients.density.sum(axis=0)
        radius, l = scalars.waves.radius, scalars.l[:, None]
        coefficients = scalars.to_waves(total)
        moments = self._harmonic * total @ scalars.grid.radial_weights
        own = np.zeros_like(gradient)
        for sites, atoms in self._sums.items():
            pseudo = sites.pseudo
            radial = atoms.radial_slopes(pseudo.local.transform, coefficients)
            # ∇(r_a^l Y_lm) is (2l + 1) r_a^(l-1) times the part of r̂_a Y_lm with degree l - 1.
            powers = (atoms.distances / radius) ** np.maximum(l - 1, 0) / radius
            radial[0] -= pseudo.valence * moments[:, None] * powers
            own[sites.atoms] = atoms.gradient(radial)
        gradient += scalars.processes.world.sum(own)

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        """Σ v(|r - r_a|), summed directly.

        A bare nucleus counts as the Gaussian charge whose peak potential is that of a point charge
        cut at the grid's wave number.
        """
        structure, processes = self.structure, self.scalars.processes
        values, sharpness = np.zeros(len(points)), self._kmax / np.sqrt(np.pi)

        def work(start: int) -> None:
            some = slice(start, start + _POINTS_AT_ONCE)
            for position, pseudo in zip(structure.positions, structure.system.pseudos, strict=True):
                r = np.maximum(np.linalg.norm(points[some] - position, axis=1), _ON_NUCLEUS)
                values[some] += pseudo.local(r) * (erf(sharpness * r) if pseudo.bare else 1)

        starts, world = range(0, len(points), _POINTS_AT_ONCE), processes.world
        processes.threads.map(work, starts[world.rank :: world.size])
        return world.sum(values)
