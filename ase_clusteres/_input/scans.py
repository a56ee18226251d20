"""The geometries of a scan.

``isolated`` says that the calculator takes atoms with periodic boundaries for one molecule, as
ClusterES does. A scan works with any other calculator too.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_clusteres._errors import InputError
from ase_clusteres._input.periodic import isolated_positions
from ase_clusteres.solver.arrays import Array


@dataclass(frozen=True, eq=False)
class Scan:
    """The geometries with positions ``origin`` + x ``direction``, for each x of ``points``."""

    atoms: Atoms
    origin: Array
    direction: Array
    points: Array
    label: str

    def images(self) -> list[Atoms]:
        """A copy of the atoms for each point."""
        images = [self.atoms.copy() for _ in self.points]
        for image, point in zip(images, self.points, strict=True):
            image.positions = self.origin + point * self.direction
        return images


def bond_scan(atoms: Atoms, i: int, j: int, lengths: ArrayLike, isolated: bool) -> Scan:
    """Atom ``j`` at each of ``lengths`` from atom ``i``."""
    points, bond = _points(lengths, "lengths"), bond_vector(atoms, i, j, isolated)
    origin = _positions(atoms, isolated)
    direction = np.zeros_like(origin)
    origin[j], direction[j] = origin[i], bond / np.linalg.norm(bond)
    return Scan(atoms, origin, direction, points, f"{atoms[i].symbol}–{atoms[j].symbol} length (Å)")


def bond_vector(atoms: Atoms, i: int, j: int, isolated: bool) -> Array:
    """The vector from atom ``i`` to atom ``j``."""
    count = len(atoms)
    for index in i, j:
        if not isinstance(index, Integral) or not -count <= index < count:
            raise InputError(f"There is no atom {index!r}: the {count} atoms are counted from 0.")
    positions = _positions(atoms, isolated)
    bond = positions[j] - positions[i]
    if atoms.pbc.any() and not isolated:
        bond = atoms.get_distance(i, j, mic=True, vector=True)
    if not np.linalg.norm(bond) > 0:
        raise InputError(f"Atoms {i} and {j} make no bond: name two atoms in different places.")
    return bond


def scale_scan(atoms: Atoms, factors: ArrayLike, isolated: bool) -> Scan:
    """The structure scaled about its centroid by each of ``factors``."""
    points = _points(factors, "factors")
    if len(atoms) < 2:
        raise InputError("Scaling changes nothing with fewer than two atoms.")
    positions = _positions(atoms, isolated)
    centroid = positions.mean(axis=0)
    return Scan(atoms, centroid, positions - centroid, points, "Scale factor")


def _positions(atoms: Atoms, isolated: bool) -> Array:
    """The positions, with a molecule that the cell's faces have cut put back together."""
    wrapped = atoms.pbc.any() and isolated
    return isolated_positions(atoms) if wrapped else atoms.get_positions()


def _points(values: Any, name: str) -> Array:
    try:
        points = np.array(list(values), float)
    except (TypeError, ValueError):
        points = np.empty(0)
    valid = points.ndim == 1 and np.all(np.isfinite(points) & (points > 0))
    if not valid or np.unique(points).size < 3:
        raise InputError(
            f"{name} must be at least three different positive numbers, and better five or more, "
            f"not {values!r}."
        )
    return np.unique(points)
