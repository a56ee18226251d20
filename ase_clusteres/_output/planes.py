"""The plane through a structure in which to draw a slice. Lengths are in Å."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ase_clusteres._errors import InputError
from ase_clusteres.solver.arrays import Array

IN_PLANE = 0.15
"""An atom within this many Å of a plane lies in it."""
_CANDIDATES = 24
"""The default plane passes through three of this many atoms."""


def chosen_plane(
    plane: str | Sequence[int] | None, positions: Array, center: Array
) -> tuple[Array, Array]:
    """A point of the plane, and three axes: two within it, and its normal."""
    if isinstance(plane, str) and plane in ("xy", "xz", "yz"):
        first, second = ("xyz".index(letter) for letter in plane)
        return center, np.eye(3)[[first, second, 3 - first - second]]
    if plane is None:
        point, normal = _fullest_plane(positions, center)
    else:
        atoms = np.asarray(plane)
        if (
            atoms.shape != (3,)
            or atoms.dtype.kind not in "iu"
            or abs(atoms).max() >= len(positions)
        ):
            raise InputError(
                f"plane must be 'xy', 'xz', 'yz' or three atoms' indices, not {plane!r}."
            )
        point, normal = positions[atoms[0]], _normal(*positions[atoms])
        if not normal.any():
            raise InputError(f"Atoms {plane!r} lie on a line: choose three that span a plane.")
    # The user's two axes that lie nearest to the plane, made orthonormal within it.
    nearest = np.delete(np.eye(3), abs(normal).argmax(), axis=0)
    frame, triangle = np.linalg.qr(np.vstack([normal, nearest]).T)
    return point, (frame * np.sign(np.diag(triangle))).T[[1, 2, 0]]


def _normal(a: Array, b: Array, c: Array) -> Array:
    """The unit normal of a triangle, or zero if its corners lie on a line."""
    normal = np.cross(b - a, c - a)
    area = np.linalg.norm(normal)
    return normal / area if area > 1e-2 else np.zeros(3)


def _fullest_plane(positions: Array, center: Array) -> tuple[Array, Array]:
    """A point and the normal of the plane with the most atoms; of equals, the most central."""
    inner = positions[np.argsort(np.linalg.norm(positions - center, axis=1))[:_CANDIDATES]]
    planes = [(center, normal) for normal in np.eye(3)[::-1]]
    planes += [(a, _normal(a, b, c)) for a, b, c in combinations(inner, 3)]
    planes += [(inner[0], _normal(inner[0], inner[-1], inner[0] + axis)) for axis in np.eye(3)]
    # A plane near the surface may hold many atoms, but it shows little of a cluster.
    depth = max(0.3 * np.linalg.norm(positions - center, axis=1).max(), 0.7)

    def merit(plane: tuple[Array, Array]) -> tuple[bool, int, float]:
        point, normal = plane
        height = abs((center - point) @ normal)
        held = int(np.sum(abs((positions - point) @ normal) < IN_PLANE))
        return bool(normal.any() and height < depth), held, -round(height, 2)

    return max(planes, key=merit)
