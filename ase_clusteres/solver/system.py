"""The physical problem, and its place in the sphere."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.atom import Atom, isolated_atom, softened_atom
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.specification import Specification
from ase_clusteres.solver.symmetry.detect import Symmetry
from ase_clusteres.solver.symmetry.group import PointGroup
from ase_clusteres.solver.symmetry.markers import Markers

_COUNT_DIGITS = 10
"""Charges that add up to a whole number but for rounding must give a whole number of electrons."""
_MOMENT_DIGITS = 6
"""Atoms whose initial moments agree to this many decimals can be equivalent."""
_VACUUM = 6.0
"""In bohr. So far beyond the outermost atom, an electron has left the molecule."""


@dataclass(frozen=True, eq=False)
class System:
    """Ions and electrons, in the user's frame. It says nothing of how they are discretized."""

    positions: Array
    pseudos: tuple[Pseudopotential, ...]
    """One for each atom."""
    functional: Functional
    charges: Array
    """The initial charge of each atom. They add up to the net charge."""
    moments: Array
    """The initial magnetic moment of each atom."""
    spins: int = 1
    fixed_moment: float | None = None
    smearing: float = 0.0
    keeps_shares: bool = True
    """Whether a partly filled degenerate level keeps equal shares, though whole ones lie lower."""
    atom_kmax: float | None = None
    """Where the isolated atoms' basis is cut, if they are to share the errors of a draft."""
    terms: tuple[Specification, ...] = ()
    """The optional terms of its energy."""

    @cached_property
    def valences(self) -> Array:
        return np.array([pseudo.valence for pseudo in self.pseudos])

    @property
    def electrons(self) -> float:
        return round(float(self.valences.sum() - self.charges.sum()), _COUNT_DIGITS) + 0.0

    @cached_property
    def species(self) -> dict[Pseudopotential, Array]:
        """The atoms that have each pseudopotential."""
        distinct = dict.fromkeys(self.pseudos)
        return {kind: np.flatnonzero([p == kind for p in self.pseudos]) for kind in distinct}

    @cached_property
    def kinds(self) -> Array:
        """A number for each atom; symmetry may exchange atoms with the same one."""
        spins = self.moments * (self.spins - 1)
        keys = list(zip(self.pseudos, np.round(spins, _MOMENT_DIGITS), strict=True))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])

    @cached_property
    def markers(self) -> Markers:
        """What the symmetry must keep besides the atoms."""
        return Markers.joined(term.markers for term in self.terms)

    @cached_property
    def middle(self) -> Array:
        """The centre of the ions' charge."""
        return self.valences @ self.positions / self.valences.sum()

    @cached_property
    def vacuum_level(self) -> float:
        """The applied potential around the molecule, from which its electrons' binding counts."""
        radius = np.linalg.norm(self.positions - self.middle, axis=1).max() + _VACUUM
        return float(sum(term.mean_potential(self.middle, radius) for term in self.terms))

    @cached_property
    def slope(self) -> Array:
        """The gradient [xyz] that the applied potential keeps far from the molecule."""
        return sum((term.slope for term in self.terms), np.zeros(3))

    def lowest_vacuum_level(self, center: Array, radius: float) -> float:
        """That on the downhill side of a sphere."""
        rise = self.slope @ (center - self.middle) - np.linalg.norm(self.slope) * radius
        return self.vacuum_level + float(rise)

    def changes_from(self, old: Self) -> set[str]:
        """The names of the fields that differ, and ``base functional`` if that does.

        Whoever reuses something of ``old`` lists the changes that it survives, so that a new field
        counts as a change everywhere.
        """
        pairs = {f.name: (getattr(old, f.name), getattr(self, f.name)) for f in fields(self)}
        pairs["base functional"] = old.functional.base, self.functional.base
        return {
            name
            for name, (was, now) in pairs.items()
            if not (np.array_equal(was, now) if isinstance(now, np.ndarray) else was == now)
        }

    def with_base_functional(self) -> Self:
        """With a functional that needs only the density, and the terms that act on electrons."""
        terms = tuple(each for each in self.terms if each.term.takes)
        return replace(self, functional=self.functional.base, terms=terms)

    def atom(self, pseudo: Pseudopotential) -> Atom:
        """The isolated atom of one species."""
        if self.atom_kmax is not None:
            return softened_atom(pseudo, self.functional.base, self.atom_kmax)
        return isolated_atom(pseudo, self.functional.base)


@dataclass(frozen=True, eq=False)
class Sites:
    """The symmetrically distinct atoms of one species."""

    pseudo: Pseudopotential
    atoms: Array
    positions: Array
    orbits: list[Array]
    """The atoms that each one stands for."""

    @cached_property
    def multiplicities(self) -> Array:
        return np.array([len(orbit) for orbit in self.orbits])


@dataclass(frozen=True, eq=False)
class Structure:
    """A system in the sphere's frame: the group's standard axes, with the centre at the origin."""

    system: System
    symmetry: Symmetry
    """Its origin is the centre of the sphere."""

    @classmethod
    def around(cls, system: System, symmetry: Symmetry, center: Array) -> Self:
        """Centred on the point nearest to ``center`` that the group leaves in place."""
        offset = symmetry.axes @ (center - symmetry.origin)
        shift = symmetry.group.invariant_projector() @ offset
        origin = symmetry.origin + shift @ symmetry.axes
        return cls(system, replace(symmetry, origin=origin, positions=symmetry.positions - shift))

    @property
    def group(self) -> PointGroup:
        return self.symmetry.group

    @property
    def center(self) -> Array:
        return self.symmetry.origin

    @property
    def positions(self) -> Array:
        return self.symmetry.positions

    @cached_property
    def distances(self) -> Array:
        """Each atom's distance from the centre."""
        return np.linalg.norm(self.positions, axis=1)

    @cached_property
    def axial_distances(self) -> Array:
        """Each atom's distance from the z axis."""
        return np.linalg.norm(self.positions[:, :2], axis=1)

    @cached_property
    def sites(self) -> list[Sites]:
        orbits, sites = self.symmetry.orbits(), []
        for pseudo in self.system.species:
            own = [orbit for orbit in orbits if self.system.pseudos[orbit[0]] == pseudo]
            atoms = np.array([orbit[0] for orbit in own])
            sites.append(Sites(pseudo, atoms, self.positions[atoms], own))
        return sites

    def to_sphere(self, points: Array) -> Array:
        """Points [..., xyz] from the user's frame."""
        return (points - self.center) @ self.symmetry.axes.T

    def from_sphere(self, points: Array) -> Array:
        """Points [..., xyz] in the user's frame."""
        return self.center + points @ self.symmetry.axes
