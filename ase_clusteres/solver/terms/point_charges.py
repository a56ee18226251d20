"""Fixed charges around the atoms, as in QM/MM. Their energy among themselves is left out.

A bare charge q binds an electron by q²/2, and has no core to keep it out. So each charge fills a
ball evenly, which leaves its potential outside the ball as it is. A negative or a weak one cannot
take an electron from a molecule, and its ball is small. That of a stronger one has an ion's size.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.charges import BallCharges, ball_transform
from ase_clusteres.solver.discretization.spherical import SphericalSum
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.symmetry.markers import Markers
from ase_clusteres.solver.terms.term import Context, Contribution, Ingredients, OptionalTerm

_CHARGES, _RADII = (0.0, 0.6, 1.0, 2.0), (0.1, 0.62, 2.3, 3.0)
"""A ball's radius, in bohr, is linear in the charge between these. No hydrogen of a force field has
more than the second charge. Bare, one in a hydrogen bond would gain 10 meV from a cusp in the
density that no Gaussian basis allows, and its ball takes that back. The last two balls bind an
electron about as an alkali ion and Mg²⁺ do."""
_CLOSEST = 0.19
"""In bohr. A charge that is nearer to an atom sits on it."""
_CHARGE_DIGITS = 8
"""Charges that agree to this many decimals can be equivalent."""
_PAIRS_AT_ONCE = 1 << 18
"""Of points and charges, so that their distances stay in the cache."""
_PROBE_RADIUS, _USUAL_GROWTH, _FEW_ELECTRONS = 2.0, 3, 0.03
"""Density has gathered on a charge if a ball of this radius, in bohr, holds this multiple of what
the isolated atoms put there, and so many electrons more. An anion's tail stays below that."""


class PointCharges(OptionalTerm["FixedCharges"]):
    """∫ (ρ_ions - ρ) φ, with φ the electrostatic potential of the charges."""

    name = "point_charges"
    takes = ("density",)
    linear = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._context, self._charges = context, self.specification.charges
        self._positions = self.structure.to_sphere(self.specification.positions)
        self._radii = np.interp(self._charges, _CHARGES, _RADII)
        self._balls = BallCharges(self.scalars, self._positions, self._charges, self._radii)

    def evaluate(self, ingredients: Ingredients) -> Contribution:
        electrons = self.scalars.dot(self._potential, ingredients.density)
        return Contribution(electrons + self._energy_of_ions, self._potential)

    def add_gradient(self, ingredients: Ingredients, gradient: Array) -> None:
        gradient -= [forces.sum(axis=0) for forces in self._forces_on_ions()]

    def forces_on_points(self, ingredients: Ingredients) -> Array:
        return self._balls.gradient(ingredients.density.sum(axis=0)) - sum(self._forces_on_ions())

    def potential_at(self, ingredients: Ingredients, points: Array, spin: int) -> Array:
        return -self._electrostatic(points)

    def doubts(self, ingredients: Ingredients, units: Units) -> Iterator[str]:
        """Electrons may yet gather on a strong charge, or on any that lies beside an anion."""
        near = np.flatnonzero(self._balls.inside & (self._charges > 0))
        if not near.size:
            return
        system = self.structure.system
        balls = SphericalSum(self.scalars, self._positions[near], np.ones(near.size))
        atoms = sum(
            own.summed(system.atom(sites.pseudo).density.transform)
            for sites, own in self._context.sums.items()
        )
        found, usual = (
            balls.overlaps(_probe, self.scalars.to_waves(density))
            for density in (ingredients.density.sum(axis=0), np.asarray(atoms))
        )
        worst = np.argmax(found - _USUAL_GROWTH * usual)
        if found[worst] > _USUAL_GROWTH * usual[worst] + _FEW_ELECTRONS:
            index = near[worst]
            yield (
                f"Density gathers on point charge {index}, of {self._charges[index]:+g}: "
                f"{found[worst]:.2g} electrons lie within {_PROBE_RADIUS * units.bohr:.1f} Å of "
                "it. A point charge has no core to keep them out, so the results may be wrong. "
                "Make it one of the atoms, or move it further away."
            )

    @cached_property
    def _potential(self) -> Array:
        return -self._balls.potential()

    @cached_property
    def _energy_of_ions(self) -> float:
        structure = self.structure
        return float(structure.system.valences @ self._electrostatic(structure.positions))

    def _electrostatic(self, points: Array) -> Array:
        """φ at ``points``, summed directly."""

        def work(some: Array) -> Array:
            distances = cdist(some, self._positions)
            outer = np.maximum(distances, self._radii)
            return (3 - (distances / outer) ** 2) / outer @ self._charges / 2

        batches = max(len(points) * self._charges.size // _PAIRS_AT_ONCE, 1)
        return np.concatenate(
            self.scalars.processes.threads.map(work, np.array_split(points, batches))
        )

    def _forces_on_ions(self) -> Iterator[Array]:
        """For each ion, the force from each charge, [charge, xyz]."""
        structure = self.structure
        for position, valence in zip(structure.positions, structure.system.valences, strict=True):
            offsets = position - self._positions
            outer = np.maximum(np.linalg.norm(offsets, axis=1), self._radii)
            yield (valence * self._charges / outer**3)[:, None] * offsets


def _probe(k: Array) -> Array:
    return 4 * np.pi / 3 * _PROBE_RADIUS**3 * ball_transform(_PROBE_RADIUS, k)


@dataclass(frozen=True, eq=False)
class FixedCharges(Specification):
    term = PointCharges
    positions: Array
    charges: Array

    def __post_init__(self) -> None:
        complete = self.positions.shape == (*self.charges.shape, 3) and self.charges.ndim == 1
        if not complete or not np.isfinite([*self.positions.T, self.charges]).all():
            raise ValueError("its point charges are not rows of four numbers")

    @classmethod
    def given(cls, parameters: Mapping[str, Any], units: Units) -> Self | None:
        rows = np.reshape(parameters["point_charges"] or [], (-1, 4))
        return cls(rows[:, :3] / units.bohr, rows[:, 3]) if len(rows) else None

    def check(self, numbers: Array, positions: Array, xc: Functional, units: Units) -> None:
        distances, atoms = KDTree(positions).query(self.positions)
        for index in np.flatnonzero((distances < _CLOSEST) & (self.charges != 0))[:1]:
            raise ValueError(
                f"Point charge {index} sits on atom {atoms[index]}: they are "
                f"{distances[index] * units.bohr:.3g} Å apart. Leave out the charges of the atoms "
                "that ClusterES treats, and check that the positions are in Å."
            )

    @property
    def markers(self) -> Markers:
        kinds = np.unique(self.charges.round(_CHARGE_DIGITS), return_inverse=True)[1]
        return Markers(self.positions, kinds)

    def mean_potential(self, center: Array, radius: float) -> float:
        distances = np.linalg.norm(self.positions - center, axis=1)
        return -float(self.charges @ (1 / np.maximum(distances, radius)))

    def log_entries(self, units: Units) -> Iterator[tuple[str, str]]:
        yield "point charges", f"{self.charges.size:,}, which add up to {self.charges.sum():z.4f}"
