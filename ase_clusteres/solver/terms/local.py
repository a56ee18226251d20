"""The local potential of the ions.

For an ion of charge Z at τ, whose potential has the transform ṽ,

    V(r) = Σ ṽ(k) F(τ) F(r) - Z Σ_lm 4π/(2l+1) (τ r)^l / R^(2l+1) Y_lm(τ̂) Y_lm(r̂).

The first sum vanishes at the wall; the second is the harmonic function that restores -Z/|r - τ|.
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
        fields, self._sums = self.fields, context.sums
        self._kmax = context.discretization.resolution.field_kmax
        radius, l = fields.waves.radius, fields.l[:, None]
        self._harmonic = (fields.grid.r / radius) ** l * fields.mask * 4 * np.pi / radius
        self._potential = np.zeros(fields.shape)
        for sites, atoms in self._sums.items():
            pseudo = sites.pseudo
            moments = atoms.angular * (atoms.distances / radius) ** l @ sites.multiplicities
            self._potential += atoms.field(pseudo.local.transform)
            self._potential -= pseudo.valence * moments[:, None] / (2 * l + 1) * self._harmonic

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        return Contribution(self.fields.dot(self._potential, ingredients.density), self._potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        fields, total = self.fields, ingredients.density.sum(axis=0)
        radius, l = fields.waves.radius, fields.l[:, None]
        coefficients = fields.to_waves(total)
        moments = self._harmonic * total @ fields.grid.radial_weights
        own = np.zeros_like(gradient)
        for sites, atoms in self._sums.items():
            pseudo = sites.pseudo
            radial = atoms.radial_slopes(pseudo.local.transform, coefficients)
            # ∇(τ^l Y_lm) is (2l + 1) τ^(l-1) times the part of τ̂ Y_lm with degree l - 1.
            powers = (atoms.distances / radius) ** np.maximum(l - 1, 0) / radius
            radial[0] -= pseudo.valence * moments[:, None] * powers
            own[sites.atoms] = atoms.gradient(radial)
        gradient += fields.processes.world.sum(own)

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        """Σ v(|r - τ|), summed directly.

        A bare nucleus counts as the Gaussian charge whose peak potential is that of a point charge
        cut at the grid's wave number.
        """
        structure, processes = self.structure, self.fields.processes
        values, sharpness = np.zeros(len(points)), self._kmax / np.sqrt(np.pi)

        def work(start: int) -> None:
            some = slice(start, start + _POINTS_AT_ONCE)
            for position, pseudo in zip(structure.positions, structure.system.pseudos, strict=True):
                r = np.maximum(np.linalg.norm(points[some] - position, axis=1), _ON_NUCLEUS)
                values[some] += pseudo.local(r) * (erf(sharpness * r) if pseudo.bare else 1)

        starts, world = range(0, len(points), _POINTS_AT_ONCE), processes.world
        processes.threads.map(work, starts[world.rank :: world.size])
        return world.sum(values)
