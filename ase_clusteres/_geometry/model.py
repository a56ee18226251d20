"""A model of the Hessian, as springs in redundant internal coordinates.

As in Lindh et al., Chem. Phys. Lett. 241, 423 (1995), a spring fades with the length of its links,
so hydrogen bonds and metals are no special cases. The constants were fitted to Hessians of GFN2-xTB
and EMT for 17 molecules and clusters, then adjusted to relax those in the fewest steps. They are in
eV and Å.
"""

from itertools import combinations, product
from typing import Any

import numpy as np
from ase.data import covalent_radii
from scipy.spatial.distance import pdist, squareform

from ase_clusteres._geometry import coordinates
from ase_clusteres._geometry.coordinates import Primitives
from ase_clusteres.solver.arrays import Array

_FADING, _SHORTEST = 6, 0.75
"""A pair's strength is this power of its covalent length over its length, or over this share of
the covalent length, which is that of a triple bond."""
_WEAKEST, _BONDED = 1e-3, 0.25
"""The least strength of a pair that gets a spring, and of one that counts as a bond."""
_BETWEEN = 0.9
"""An atom lies between two others if the squares of its distances sum to this share of theirs."""

_STRETCH, _BEND, _PYRAMID, _TORSION = 60, 2, 1, 0.04
"""For links of strength 1. A stretch also goes as the inverse cube of their length, by Badger."""
_TETHER = 0.05
"""On each atom. It stands for all that has no spring, such as two molecules sliding past."""
_LARGE, _SOFTENING = 1, 4
"""The angles at an atom with a larger covalent radius soften as this power of it."""
_DOUBLE, _TWISTING = 2.2, 5
"""A torsion stiffens as this power of its bond's strength, up to that of a double bond."""
_STRAIGHT = np.radians(160)
"""A wider angle could pass through π in one step. It is then no base for a dihedral angle."""
_CROWDED = 6
"""An atom with so many bonds is held by its angles, and would have hundreds of dihedral ones."""


def springs(numbers: Array, positions: Array) -> list[Primitives]:
    """Those of the atoms with these atomic ``numbers``. They have the atoms' symmetry."""
    lengths, radii = squareform(pdist(positions)), covalent_radii[numbers]
    covalent = radii + radii[:, None]
    strengths = np.maximum(lengths / covalent, _SHORTEST) ** -_FADING
    i, j = np.nonzero(np.triu(strengths > _WEAKEST, 1))
    by_length = _STRETCH * strengths[i, j] / covalent[i, j] ** 3
    by_closeness = by_length * (lengths[i, j] ** 3 / 2) ** 2

    links = np.zeros_like(strengths)
    for a, b in zip(i, j, strict=True):
        if np.min(lengths[a] ** 2 + lengths[b] ** 2) > _BETWEEN * lengths[a, b] ** 2:
            links[a, b] = links[b, a] = strengths[a, b]
    rigidity = np.minimum(_LARGE / radii, 1) ** _SOFTENING
    bonds = [np.flatnonzero(row > _BONDED) for row in links]
    tops = _rows([(a, *own) for a, own in enumerate(bonds) if own.size == 3], 4)
    atoms = np.arange(len(numbers))[:, None]
    kinds = [
        Primitives(coordinates.position, atoms, np.full(len(atoms), _TETHER)),
        Primitives(coordinates.closeness, np.column_stack([i, j]), by_closeness),
        *_bends(positions, links, rigidity),
        Primitives(coordinates.pyramid, tops, _PYRAMID * rigidity[tops[:, 0]]),
        _torsions(positions, links, rigidity, bonds),
    ]
    return [kind for kind in kinds if kind.stiffness.size]


def _bends(positions: Array, links: Array, rigidity: Array) -> list[Primitives]:
    neighbours = enumerate(map(np.flatnonzero, links))
    corners = _rows([(a, *ends) for a, own in neighbours for ends in combinations(own, 2)], 3)
    a, b, c = corners.T
    stiffness = _BEND * rigidity[a] * np.sqrt(links[a, b] * links[a, c])
    straight = coordinates.angle(positions[corners])[:, 0] > _STRAIGHT
    return [
        Primitives(coordinates.angle, corners[~straight], stiffness[~straight]),
        Primitives(coordinates.straight_angle, corners[straight], stiffness[straight]),
    ]


def _torsions(positions: Array, links: Array, rigidity: Array, bonds: list[Array]) -> Primitives:
    chains = [
        (a, b, c, d)
        for b, c in np.argwhere(np.triu(links > _BONDED))
        if max(bonds[b].size, bonds[c].size) < _CROWDED
        for a, d in product(bonds[b], bonds[c])
    ]
    atoms = _rows([chain for chain in chains if len(set(chain)) == 4], 4)
    angles = np.hstack([coordinates.angle(positions[atoms[:, k]]) for k in ([1, 0, 2], [2, 1, 3])])
    b, c = atoms.T[1:3]
    stiffness = _TORSION * rigidity[b] * rigidity[c] * np.minimum(links[b, c], _DOUBLE) ** _TWISTING
    stiffness *= np.sin(angles).prod(axis=1) ** 2
    bent = angles.max(axis=1) < _STRAIGHT
    return Primitives(coordinates.dihedral, atoms[bent], stiffness[bent])


def _rows(atoms: list[tuple[Any, ...]], width: int) -> Array:
    return np.array(atoms, int).reshape(-1, width)
