"""The point group of a structure, found from its atoms. Lengths are in bohr.

A group is accepted if some exactly symmetric structure lies within the tolerance of every atom.
Of those that are, the largest is taken. When the atoms lie so far from their ideal places (some
0.2 Å) that an image may be closest to the wrong atom, a subgroup of it may be found instead.

The labels of the levels depend on the axes. These are chosen from the structure alone:

- z is the principal axis, or the normal to the mirror of Cs.
- C2v: the plane yz holds the most atoms, so that water's lone pair is b1.
- D2 and D2h: the plane yz holds the most atoms, and within it z passes through the most. This is
  Mulliken's rule for planar molecules. If that leaves a choice, z is the longer direction.
- Other Cnv: the mirror xz, of the class σv, holds the most atoms.
- Other Dn and Dnh: x, of the class C2', passes through the most atoms, or else xz holds the most.
- Dnd: x is a two-fold axis.
- Cubic groups: x, y and z are the axes of the cube. Icosahedral groups: they are two-fold axes.

Where the counts tie, the plane in question is the one that the atoms lie closer to.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import spglib

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.candidates import find_candidates
from ase_clusteres.solver.symmetry.classify import classify
from ase_clusteres.solver.symmetry.fit import SUMMED_ROUNDING, Fit, SymmetricVectors, fit_ideal
from ase_clusteres.solver.symmetry.frame import preferred_turn
from ase_clusteres.solver.symmetry.group import EXACT, PointGroup, point_group
from ase_clusteres.solver.symmetry.markers import Markers

LOOSE_TOLERANCE = 0.0945  # 0.05 Å
_MARGIN = 1.02  # A suggested tolerance has this much to spare, so that it is sure to serve.
_VECTOR_ANGLE = 1e-6  # In radians: how far a marked vector may point off a symmetry element.
_MARKER_DISTANCE = 8  # In tolerances. A marker any closer could be mistaken for its own image.
_LEAST_TOLERANCE = 1e-10  # Keeps the marker off the centre when the tolerance is zero.
_MOST_FITS = 12  # Each new one lowers the group or trues its axes, and no chain is so long.
_NO_MARKERS = Markers()
# Above the order of any finite group.
_INFINITE_SIZES = {"Cinfv": 1e9, "Dinfh": 2e9, "Kh": 3e9}
# In the order of the International Tables, by which spglib numbers them.
_CRYSTAL_CLASSES = (
    *("C1", "Ci", "C2", "Cs", "C2h", "D2", "C2v", "D2h"),
    *("C4", "S4", "C4h", "D4", "C4v", "D2d", "D4h"),
    *("C3", "S6", "D3", "C3v", "D3d", "C6", "C3h", "C6h", "D6", "C6v", "D3h", "D6h"),
    *("T", "Th", "O", "Td", "Oh"),
)


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A structure's point group, and the frame in which its matrices are the standard ones.

    Attributes:
        group: The point group.
        origin: [xyz] in the user's frame, a point that every operation keeps.
        axes: [axis, xyz], a proper rotation: standard = (user - origin) @ axes.T.
        positions: [atom, xyz], the exactly symmetric structure in the standard frame.
        images: [operation, atom], the atom that each operation takes each atom to.
    """

    group: PointGroup
    origin: Array
    axes: Array
    positions: Array
    images: Array

    def orbits(self) -> list[Array]:
        """The indices of each set of equivalent atoms, ascending; the first represents the set."""
        representatives = self.images.min(axis=0)
        atoms = np.argsort(representatives, kind="stable")
        return np.split(atoms, np.flatnonzero(np.diff(representatives[atoms])) + 1)

    @cached_property
    def _symmetric(self) -> SymmetricVectors:
        return SymmetricVectors(self.group, self.images)

    def symmetrize_vectors(self, v: Array) -> Array:
        """The symmetric part of the polar vectors ``v[atom, xyz]``, in the standard frame."""
        return self._symmetric.project(v[..., None], np.ones(len(v)))[..., 0]


def no_symmetry(positions: Array, hint: Array | None = None) -> Symmetry:
    """The group C1 about the centroid, with the axes ``hint`` or else the user's."""
    positions = np.asarray(positions, dtype=float)
    origin, axes = positions.mean(axis=0), np.eye(3) if hint is None else hint
    images = np.arange(len(positions))[None]
    return Symmetry(point_group("C1"), origin, axes, (positions - origin) @ axes.T, images)


def find_symmetry(
    positions: Array,
    kinds: Array,
    tolerance: float,
    *,
    markers: Markers = _NO_MARKERS,
    center: Array | None = None,
    hint: Array | None = None,
) -> Symmetry:
    """The largest group with an ideal structure within ``tolerance`` of each atom.

    Args:
        positions: [atom, xyz].
        kinds: [atom], integers; only atoms of one kind can be equivalent.
        tolerance: The largest distance of an atom from its ideal position.
        markers: Points and vectors that the operations must keep too.
        center: A point that they must keep. It becomes the origin, which is otherwise the centroid.
        hint: The axes of an earlier geometry. Where the frame is not unique, the one closest to
            these, or else to the user's axes, is taken.
    """
    atoms = len(positions)
    points, kinds, fit = _marked_fit(positions, kinds, tolerance, markers, center, larger_than=1)
    centroid = points.mean(axis=0)
    if fit is None:
        plain = no_symmetry(positions, hint)
        origin = plain.origin if center is None else points[-1]
        standard = (points[:atoms] - origin) @ plain.axes.T
        return Symmetry(plain.group, origin, plain.axes, standard, plain.images)

    group = fit.group
    middle = fit.ideal[:atoms].mean(axis=0) if center is None else fit.ideal[-1]
    middle = group.invariant_projector() @ middle
    ideal = fit.ideal[:atoms] - middle
    target = fit.axes.T if hint is None else hint @ fit.axes.T
    turn = preferred_turn(group.name, ideal, kinds[:atoms], target)
    images = fit.images[:, :atoms]
    if not group.infinite:
        before = (turn.T @ group.operations @ turn).reshape(-1, 9)
        images = images[(before @ group.operations.reshape(-1, 9).T).argmax(axis=1)]
    ideal = ideal @ turn.T
    # Atoms on the coordinate planes lie on them exactly.
    ideal[abs(ideal) < EXACT * (1 + abs(ideal).max())] = 0
    return Symmetry(
        group, centroid + fit.origin + middle @ fit.axes, turn @ fit.axes, ideal, images
    )


def looser_symmetry(
    positions: Array,
    kinds: Array,
    symmetry: Symmetry,
    tolerance: float,
    *,
    markers: Markers = _NO_MARKERS,
    center: Array | None = None,
) -> tuple[str, float] | None:
    """A larger group within `LOOSE_TOLERANCE`, and a tolerance that suffices to find it.

    ``symmetry`` is what `find_symmetry` gave for the other arguments.
    """
    if tolerance >= LOOSE_TOLERANCE or symmetry.group.name in ("Oh", "Ih", "Kh"):
        return None
    size = _INFINITE_SIZES.get(symmetry.group.name, len(symmetry.group.operations))
    *_, fit = _marked_fit(positions, kinds, LOOSE_TOLERANCE, markers, center, size)
    if fit is None:
        return None
    return fit.group.name, min(_MARGIN * max(fit.deviation, tolerance), LOOSE_TOLERANCE)


def crystallographic_name(group: PointGroup) -> str | None:
    """The Hermann-Mauguin symbol from spglib, or None if the group fits no lattice."""
    if group.name not in _CRYSTAL_CLASSES:
        return None
    lattice = np.eye(3)
    if group.name[1:2] in ("3", "6"):
        lattice[:2, 1] = -0.5, np.sqrt(0.75)
    rotations = np.rint(np.linalg.inv(lattice) @ group.operations @ lattice).astype(np.intc)
    # spglib warns of a coming change in how it reports errors, which our user cannot act on.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        found = spglib.get_pointgroup(rotations)
    if found is None or found[1] != _CRYSTAL_CLASSES.index(group.name) + 1:
        raise RuntimeError(
            f"spglib does not recognise the operations of {group.name} as that group"
        )
    return found[0].strip()


def _marked_fit(
    positions: Array,
    kinds: Array,
    tolerance: float,
    markers: Markers,
    center: Array | None,
    larger_than: float,
) -> tuple[Array, Array, Fit | None]:
    """The points and kinds that were fitted, and the fit about their centroid.

    There may be too many marked points to fit. So they join the atoms only as they prove to break
    the group so far: the nearest such point, with all that could be equivalent to it.
    """
    distances = np.linalg.norm(markers.points - np.mean(positions, axis=0), axis=1)
    joined = np.zeros(distances.size, bool)
    for _ in range(_MOST_FITS):
        points, every = _marked_points(positions, kinds, tolerance, markers.some(joined), center)
        centroid = points.mean(axis=0)
        fit = _largest_fit(points - centroid, every, len(positions), tolerance, larger_than)
        if fit is None or joined.all():
            return points, every, fit
        seen = markers.in_frame(centroid + fit.origin, fit.axes)
        if not (misfits := seen.misfits(fit.group, tolerance, joined)).size:
            return points, every, fit
        nearest = misfits[distances[misfits].argmin()]
        alike = markers.kinds == markers.kinds[nearest]
        joined |= alike & (abs(distances - distances[nearest]) <= 2 * tolerance)
    return points, every, None


def _marked_points(
    positions: Array, kinds: Array, tolerance: float, markers: Markers, center: Array | None
) -> tuple[Array, Array]:
    """The atoms, the marked points, a point for each vector, and the centre; kinds count from zero.

    Each of the last two sorts is the only one of its kind, so every operation must keep it.
    """
    positions = np.asarray(positions, dtype=float)
    centroid = positions.mean(axis=0)
    size = max(np.linalg.norm(positions - centroid, axis=1).max(), 1, _MARKER_DISTANCE * tolerance)
    # At this distance the tolerance subtends the angle by which a vector may deviate.
    distance = 1 / (1 / size + _VECTOR_ANGLE / max(tolerance, _LEAST_TOLERANCE))
    directions = (vector / abs(vector).max() for vector in markers.vectors)
    single = [centroid + distance * each / np.linalg.norm(each) for each in directions]
    if center is not None:
        single.append(center)
    parts = (
        Markers(positions, np.unique(kinds, return_inverse=True)[1]),
        Markers(markers.points, np.unique(markers.kinds, return_inverse=True)[1]),
        Markers(np.reshape(single, (-1, 3)), np.arange(len(single))),
    )
    whole = Markers.joined(parts)
    return whole.points, whole.kinds


def _infinite_groups(
    points: Array, kinds: Array, atoms: int, tolerance: float
) -> Iterator[tuple[PointGroup, Array, Array]]:
    """The infinite groups worth a fit, the largest first, each with its axes and images."""
    axes = np.linalg.eigh(points.T @ points)[1].T
    axes[0] *= np.sign(np.linalg.det(axes))
    standard = points @ axes.T
    if (standard[:, :2] ** 2).sum(axis=1).mean() > tolerance**2:
        return
    opposite = np.empty(len(points), dtype=int)
    ascending = np.lexsort((standard[:, 2], kinds))
    opposite[ascending] = ascending[::-1][np.argsort(kinds[ascending[::-1]], kind="stable")]
    for name in ("Kh", "Cinfv") if atoms == 1 else ("Dinfh", "Cinfv"):
        group = point_group(name)
        yield group, axes, np.where(group.mirrors[:, 2:] > 0, np.arange(len(points)), opposite)


def _largest_fit(
    points: Array, kinds: Array, atoms: int, tolerance: float, larger_than: float
) -> Fit | None:
    """The largest group that fits the centred points, if it has more than so many operations."""
    # Rounding alone must not break a symmetry.
    tolerance = max(tolerance, SUMMED_ROUNDING * (1 + abs(points).max()))
    for group, axes, images in _infinite_groups(points, kinds, atoms, tolerance):
        if _INFINITE_SIZES[group.name] <= larger_than:
            return None
        if fit := fit_ideal(points, group, axes, images, tolerance):
            return fit
    candidates = find_candidates(points, kinds, tolerance)
    if candidates is None:
        return None
    for members in candidates.subgroups(larger_than):
        classified = classify(candidates, members)
        if classified and (fit := fit_ideal(points, *classified, tolerance)):
            return fit
    return None
