"""The operations that nearly map a set of points onto itself, and the groups among them.

If each point lies within t of an ideal structure, then an operation of that structure takes each
point to within 2t of another, and changes no distance by more than 4t. These tests are necessary
only: whether a whole group fits is decided afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ase_clusteres.solver.arrays import TINY, Array

_PROBES = 8
"""A false operation nearly always fails on one of so few points, which spares the rest."""
_LONG_LEVER = 0.6
"""An anchor lies at least this share as far out as any point, so noise hardly turns its frame."""
_SPANNING = 0.01
"""A pair that spans less than this share of what the anchors do defines no frame."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Approximate operations, the identity first.

    Attributes:
        matrices: [operation, 3, 3], orthogonal.
        proper: [operation], whether the determinant is +1.
        images: [operation, point], the permutations.
        misfits: [operation], the root mean square distance between images and points.
        table: [g, h], the index of the product g h, or -1 if it is not among them.
    """

    matrices: Array
    proper: Array
    images: Array
    misfits: Array
    table: Array

    def subgroups(self, larger_than: float) -> Iterator[Array]:
        """The indices of each group among the operations: the largest, then the closest, first."""
        count = len(self.table)
        if count <= larger_than:
            return
        if (self.table >= 0).all():
            yield np.arange(count)
        found = [np.array(sorted(members)) for members in _closed_subsets(self.table.tolist())]
        found.sort(key=lambda members: (-len(members), self.misfits[members].sum()))
        yield from (members for members in found if larger_than < len(members) < count)


def _generate(table: list[list[int]], generators: list[int]) -> frozenset[int] | None:
    """All products of the generators, or None if one is missing from the table."""
    members, queue = {0}, [0]
    for member in queue:
        for generator in generators:
            product = table[member][generator]
            if product < 0:
                return None
            if product not in members:
                members.add(product)
                queue.append(product)
    return frozenset(members)


def _closed_subsets(table: list[list[int]]) -> list[frozenset[int]]:
    """Every group within a partial multiplication table, grown one generator at a time."""
    groups = [frozenset([0])]
    generators: dict[frozenset[int], list[int]] = {groups[0]: []}
    for group in groups:
        tried = set(group)
        for element in range(len(table)):
            if element in tried:
                continue
            tried.update(table[member][element] for member in group)
            larger = _generate(table, [*generators[group], element])
            if larger is not None and larger not in generators:
                generators[larger] = [*generators[group], element]
                groups.append(larger)
    return groups


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def triads(first: Array, second: Array) -> Array:
    """Right-handed frames [..., axis, xyz]: z along ``first``, and x towards ``second``."""
    z = first / _lengths(first)[..., None]
    x = second - z * (second * z).sum(axis=-1, keepdims=True)
    x /= _lengths(x)[..., None]
    y = z[..., [1, 2, 0]] * x[..., [2, 0, 1]] - z[..., [2, 0, 1]] * x[..., [1, 2, 0]]
    return np.stack([x, y, z], axis=-2)


def _anchors(points: Array, kinds: Array, slack: float) -> tuple[Array, Array]:
    """Two points that span a well-defined frame, and all pairs [2, pair] that they may go to."""
    radii = _lengths(points)
    # Points can be exchanged only if they have the same kind and radius, and so the same key.
    keys = radii + kinds * 2 * (radii.max() + slack)
    ordered = np.sort(keys)
    peers = np.searchsorted(ordered, keys + slack) - np.searchsorted(ordered, keys - slack)

    def rarest(reach: Array) -> int:
        return int(
            np.where(
                reach >= _LONG_LEVER * reach.max(), peers - reach / reach.max(), np.inf
            ).argmin()
        )

    def off_axis(axes: Array, vectors: Array) -> Array:
        along = (axes * vectors).sum(axis=-1) / np.maximum((axes * axes).sum(axis=-1), TINY)
        return _lengths(vectors - along[:, None] * axes)

    a = rarest(radii)
    heights = off_axis(points[a], points)
    b = rarest(heights)
    like_a, like_b = (np.flatnonzero(abs(keys - keys[i]) <= slack) for i in (a, b))
    spans = _lengths(points[like_a, None] - points[like_b])
    i, j = np.nonzero(abs(spans - _lengths(points[a] - points[b])) <= slack)
    pairs = np.array([like_a[i], like_b[j]])
    spanning = (off_axis(*points[pairs]) > _SPANNING * heights[b]) & (
        radii[pairs[0]] > _SPANNING * radii[a]
    )
    return np.array([a, b]), pairs[:, spanning]


def _match(points: Array, kinds: Array, matrices: Array, slack: float) -> tuple[Array, Array]:
    """The indices of the matrices that permute the points, and their permutations."""
    # A fourth coordinate keeps the kinds apart.
    lifted = np.column_stack([points, kinds * 8 * abs(points).max()])
    tree = KDTree(lifted)

    def nearest(kept: Array, chosen: Array) -> Array:
        moved = np.tile(lifted[chosen], (len(kept), 1, 1))
        moved[..., :3] = points[chosen] @ matrices[kept].mT
        return tree.query(moved)[1]

    kept, everything = np.arange(len(matrices)), np.arange(len(points))
    if len(points) > 2 * _PROBES:
        # A few points rule out most matrices.
        probes = np.linspace(0, len(points) - 1, _PROBES).astype(int)
        before, after = points[probes], points[nearest(kept, probes)]
        change = _lengths(after[:, :, None] - after[:, None]) - _lengths(before[:, None] - before)
        kept = kept[(abs(change) <= slack).all(axis=(1, 2))]
    images = nearest(kept, everything)
    permutes = (np.sort(images, axis=1) == everything).all(axis=1)
    return kept[permutes], images[permutes]


def closest_matrices(correlations: Array, signs: Array) -> Array:
    """The orthogonal R with determinants ``signs`` that maximise tr(Rᵀ correlation) (Kabsch)."""
    u, _, vt = np.linalg.svd(correlations)
    u[..., 2] *= (signs * np.sign(np.linalg.det(u @ vt)))[..., None]
    return u @ vt


def find_candidates(points: Array, kinds: Array, tolerance: float) -> Candidates | None:
    """The approximate operations of ``points[point, xyz]``, which are centred and not collinear.

    ``kinds`` count from zero. Returns None if points coincide, so that images are ambiguous.
    """
    anchors, pairs = _anchors(points, kinds, 4 * tolerance)
    start, ends = triads(*points[anchors]), triads(*points[pairs])
    guesses = np.concatenate([ends.mT @ start, ends.mT * [1, -1, 1] @ start])
    kept, images = _match(points, kinds, guesses, 4 * tolerance)
    proper = kept < len(ends)
    matrices = closest_matrices(points[images].mT @ points, 2 * proper - 1)
    distances = _lengths(points @ matrices.mT - points[images])
    misfits = np.sqrt((distances**2).mean(axis=1))
    # The least-squares matrix can only lower the mean, but may raise the largest distance.
    kept = np.flatnonzero((misfits <= 2 * tolerance) & (distances.max(axis=1) <= 5 * tolerance))

    def key(anchor_images: Array, is_proper: Array) -> Array:
        """The determinant and the images of the anchors identify an operation; 0 is identity."""
        return (anchor_images - anchors) % len(points) @ [2 * len(points), 2] + ~is_proper

    keys, first = np.unique(key(images[kept][:, anchors], proper[kept]), return_index=True)
    if keys.size == 0 or keys[0] != 0:
        return None
    kept = kept[first]
    images, proper = images[kept], proper[kept]
    products = key(images[:, images[:, anchors]], proper[:, None] == proper)
    table = np.searchsorted(keys, products) % len(keys)
    table[keys[table] != products] = -1
    return Candidates(matrices[kept], proper, images, misfits[kept], table)
