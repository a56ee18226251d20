"""The choice among the frames in which a group has its standard matrices.

The conventions that `ase_clusteres.solver.symmetry.detect` states come first, because the labels
depend on them. What freedom they leave goes to the frame closest to a hint.
"""

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.symmetry.candidates import closest_matrices
from ase_clusteres.solver.symmetry.group import POLYHEDRAL, axial_generators, point_group

_TIE = 1e-3
"""Frames whose merits differ by less are equally good, so that noise does not choose among them."""
_BIAS = 1e-7
"""Far above rounding, and far below any real preference."""


def _about_z(target: Array) -> Array:
    """The rotations closest to ``target`` that keep z and that reverse it, as [2, 3, 3]."""
    turns = []
    for sign in 1, -1:
        along, across = target[0, 0] + sign * target[1, 1], sign * target[1, 0] - target[0, 1]
        angle = np.arctan2(across, along) if np.hypot(along, across) > ROUNDING else 0.0
        cos, sin = np.cos(angle), np.sin(angle)
        turns.append([[cos, -sin, 0], [sign * sin, sign * cos, 0], [0, 0, sign]])
    return np.array(turns)


def _merits(name: str, turned: Array, kinds: Array) -> list[Array]:
    """What each atom adds to each criterion, as [frame, atom], the most important first."""
    x, y, z = np.moveaxis(turned, -1, 0) / (np.linalg.norm(turned, axis=-1).max() or 1)
    on_yz, on_xz, on_xy = abs(np.array([x, y, z])) < ROUNDING
    if name in ("D2", "D2h"):
        counts, moments = [on_yz, on_yz & on_xz, on_yz & on_xy], [z**2, y**2, z**4, y**4]
    elif name == "C2v":
        counts, moments = [on_yz], [y**2, y**4]
    else:
        counts = [on_xz] if name.endswith("v") else [on_xz & on_xy, on_xz]
        wave = np.cos(axial_generators(name).fold * np.arctan2(y, x))
        moments = [(x**2 + y**2) * wave, (x**2 + y**2) ** 2 * wave]
    return [*counts, *moments, *(kinds * moment for moment in moments)]


def _conventional(name: str, ideal: Array, kinds: Array) -> Array:
    """The rotations that keep the matrices of the group standard and obey the conventions."""
    if name in POLYHEDRAL:
        return point_group("I" if name[0] == "I" else "O").operations
    n = int(name[1:].rstrip("vhd"))
    turns = point_group("O" if name in ("D2", "D2h") else f"D{2 * n}").operations
    if n % 2 or name.endswith("d"):
        return turns
    best = np.arange(len(turns))
    for merit in _merits(name, ideal @ turns.mT, kinds):
        totals = merit[best].sum(axis=1)
        best = best[totals > totals.max() - _TIE]
    return turns[best]


def preferred_turn(name: str, ideal: Array, kinds: Array, target: Array) -> Array:
    """The rotation from one standard frame, that of ``ideal[atom, xyz]``, to the preferred one.

    ``target`` is the rotation that would lead to the hint.
    """
    if name in ("C1", "Ci", "Kh"):
        return closest_matrices(target, np.array(1))
    if name in ("Cinfv", "Dinfh") or not (name in POLYHEDRAL or axial_generators(name).flip_z):
        turns = _about_z(target)
    else:
        turns = _conventional(name, ideal, kinds)
    # The second term settles ties in a way that does not depend on the frame we start from.
    bias = _BIAS * np.sin(np.arange(1.0, 10.0) ** 2).reshape(3, 3)
    return turns[np.einsum("gij,ij->g", turns, target + bias @ target).argmax()]
