"""A group's diagonal operations, as a group of their own in the same frame.

All its representations have one dimension, so the product of two orbitals lies in just one.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities
from ase_clusteres.solver.symmetry.group import PointGroup
from ase_clusteres.solver.symmetry.representation import AdaptedHarmonics, Irrep, select_harmonics

MIRRORS = "mirrors"
"""The name of such a group. It has no Schoenflies name, since its frame need not be standard."""


def mirror_subgroup(group: PointGroup) -> PointGroup:
    return PointGroup(MIRRORS, group.operations[group.diagonal])


def mirror_irreps(group: PointGroup) -> list[Irrep]:
    """Each is labelled by the first product of x, y and z that has its signs."""
    found: dict[tuple[int, ...], Irrep] = {}
    for parity, signs in enumerate(_signs(group)):
        label = "".join(name for bit, name in enumerate("xyz") if parity >> bit & 1) or "1"
        found.setdefault(tuple(signs), Irrep(label, 1, False, 0, signs.astype(float), signs))
    return list(found.values())


def mirror_harmonics(group: PointGroup, irrep: Irrep, lmax: int) -> AdaptedHarmonics:
    l, m = degrees_and_orders(lmax)
    chosen = (_signs(group) == irrep.mirror_signs).all(axis=1)[parities(l, m)]
    return AdaptedHarmonics(l[chosen], (select_harmonics(lmax, l[chosen], m[chosen]),))


def _signs(group: PointGroup) -> Array:
    """[parity class, mirror]."""
    odd = np.arange(8)[:, None, None] >> np.arange(3) & 1
    return np.prod(group.mirrors**odd, axis=2)
