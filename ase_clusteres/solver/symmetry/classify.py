"""The name and a standard frame of a group of approximate operations.

Orders of elements come from the multiplication table, so noise in the matrices cannot change them.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.candidates import Candidates, triads
from ase_clusteres.solver.symmetry.group import POLYHEDRAL, PointGroup, point_group

_PARALLEL = 0.7
"""The cosine of 45°. Axes that should be perpendicular are rejected if they are any closer."""


def _powers(table: Array, element: int) -> list[int]:
    """The cyclic group of an element, the identity last."""
    powers = [element]
    while powers[-1] > 0 and len(powers) <= len(table):
        powers.append(table.item(powers[-1], element))
    return powers


def _name(rotations: int, fold: int, order: int, mirrors: int) -> str | None:
    """From the counts of rotations, operations and mirrors, and the highest order of a rotation."""
    if rotations == fold:
        proper = f"C{fold}"
        improper = {fold: f"C{fold}v", 0: f"S{2 * fold}", 1: f"C{fold}h"}
        if fold == 1:
            improper = {0: "Ci", 1: "Cs"}
    elif rotations == 2 * fold:
        proper, improper = f"D{fold}", {fold: f"D{fold}d", fold + 1: f"D{fold}h"}
    elif rotations in (12, 24, 60):
        proper = {12: "T", 24: "O", 60: "I"}[rotations]
        improper = {3: "Th", 6: "Td", 9: "Oh", 15: "Ih"}
    else:
        return None
    return proper if order == rotations else improper.get(mirrors)


def _frames(name: str, found: Candidates, cycles: dict[int, list[int]]) -> Array:
    """Frames [frame, axis, xyz] of which one is standard, given each member's cyclic group."""

    def eigenvectors(element: int) -> Array:
        """Rows, of which the last is the element's axis or its mirror's normal."""
        powers = cycles[element]
        total = np.einsum("g,gij->ij", 2.0 * found.proper[powers] - 1, found.matrices[powers])
        return np.linalg.eigh(total + total.T)[1].T

    rotations = [g for g in cycles if found.proper[g]]
    two_folds = [g for g in rotations if len(cycles[g]) == 2]
    if name in ("O", "Oh"):
        two_folds = [cycles[g][1] for g in rotations if len(cycles[g]) == 4]
    choices = two_folds if name in POLYHEDRAL else cycles if name in ("Cs", "D2d") else rotations
    principal = max(choices, key=lambda g: len(cycles[g]), default=0)
    x, _, z = eigenvectors(principal)
    if name.endswith("v"):
        sideways = [g for g in cycles if not found.proper[g]]
    else:
        sideways = [g for g in two_folds if g not in cycles[principal]]
        if name in POLYHEDRAL:
            sideways = [
                g for g in sideways if found.table[g, principal] == found.table[principal, g]
            ]
    if sideways:
        x = eigenvectors(sideways[0])[2]
        if abs(x @ z) > _PARALLEL:
            return np.zeros((0, 3, 3))
    frame = triads(z, x)
    turned = frame[[1, 0, 2]] * [[1], [-1], [1]]
    return np.array([turned] if name.endswith("v") else [frame, turned])


def classify(found: Candidates, members: Array) -> tuple[PointGroup, Array, Array] | None:
    """The group that ``members`` form, its axes [axis, xyz], and its images [operation, point].

    Returns None if the matrices are too far from those of any point group.
    """
    cycles = {g: _powers(found.table, g) for g in members.tolist()}
    orders = np.array([len(cycle) for cycle in cycles.values()])
    matrices, proper = found.matrices[members], found.proper[members]
    mirrors = ~proper & (orders == 2) & (np.einsum("gii->g", matrices) > -1)
    name = _name(int(proper.sum()), int(orders[proper].max()), len(members), int(mirrors.sum()))
    if name is None or len(point_group(name).operations) != len(members):
        return None
    group = point_group(name)
    frames = _frames(name, found, cycles)
    turned = frames[:, None] @ matrices @ frames[:, None].mT
    overlaps = group.operations.reshape(-1, 9) @ turned.reshape(len(frames), len(members), 9).mT
    for best in np.argsort(-overlaps.max(axis=2).sum(axis=1)):
        matched = members[overlaps[best].argmax(axis=1)]
        if len(set(matched.tolist())) == len(members):
            return group, frames[best], found.images[matched]
    return None
