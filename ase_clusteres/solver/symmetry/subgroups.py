"""The subgroups in which degenerate levels split, so that some of their orbitals can be filled."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.candidates import Candidates
from ase_clusteres.solver.symmetry.classify import classify
from ase_clusteres.solver.symmetry.detect import Symmetry
from ase_clusteres.solver.symmetry.frame import preferred_turn
from ase_clusteres.solver.symmetry.group import EXACT, PointGroup, point_group
from ase_clusteres.solver.symmetry.irreps import Irrep, irreps


@dataclass(frozen=True, eq=False)
class Split:
    """Orbitals of one energy, of which ``filled`` are to be set apart from the rest."""

    irreps: Sequence[Irrep]
    """That of each orbital, so a degenerate one is listed once for each partner."""
    filled: int


def restricted(symmetry: Symmetry, group: PointGroup, turn: Array) -> Symmetry:
    """The same atoms under a subgroup. ``turn`` takes the standard frame to the subgroup's."""
    positions = symmetry.positions @ turn.T
    # Atoms on the coordinate planes lie on them exactly.
    positions[abs(positions) < EXACT * (1 + abs(positions).max())] = 0
    images = KDTree(positions).query(positions @ group.operations.mT)[1]
    return Symmetry(group, symmetry.origin, turn @ symmetry.axes, positions, images)


def lying(symmetry: Symmetry, turns: int) -> Symmetry:
    """From the standard frame to that of ``PointGroup.lying``."""
    group = symmetry.group.lying(turns)
    return restricted(symmetry, group, group.turn)


def largest_subgroups(symmetry: Symmetry, kinds: Array, splits: Sequence[Split]) -> list[Symmetry]:
    """The largest subgroups that allow all the ``splits``, one of each conjugate set.

    This is ``symmetry`` itself if its group allows them.
    """
    group = symmetry.group
    if all(_adds_up(_dimensions(split), split.filled) for split in splits):
        return [symmetry]
    if group.infinite:
        return [restricted(symmetry, point_group(n), np.eye(3)) for n in _below(group, splits)]

    characters = [sum(i.characters / i.dimension for i in split.irreps) for split in splits]
    found: list[Symmetry] = []
    for subgroup, axes, members in _subgroups(group):
        if found and len(members) < len(found[0].group.operations):
            break
        parts = (_decomposed(np.asarray(each)[members], subgroup) for each in characters)
        if all(_adds_up(sizes, split.filled) for sizes, split in zip(parts, splits, strict=True)):
            turn = preferred_turn(subgroup.name, symmetry.positions @ axes.T, kinds, axes.T)
            found.append(restricted(symmetry, subgroup, turn @ axes))
    return found


def three_fold(linear: Symmetry) -> Symmetry:
    """The subgroup of an atom or a linear molecule in which π and δ are one representation."""
    name = "C3v" if linear.group.name == "Cinfv" else "D3d"
    return restricted(linear, point_group(name), np.eye(3))


def _below(group: PointGroup, splits: Sequence[Split]) -> list[str]:
    """The subgroups of an infinite group. An n-fold axis parts cos mφ from sin mφ if n divides 2m.

    One axis splits an atom's level into σ and pairs, which add up to any count. But past l = 1 the
    orbitals of one level differ in shape, so the pairs are also parted: d_xy may lie below d_z².
    Two open levels may each want an axis of their own.
    """
    momenta = [irrep.momentum for split in splits for irrep in split.irreps]
    if group.name == "Kh":
        if len(splits) > 1 or max(momenta) > 2:
            return ["Dinfh", "D2h"]
        return ["Dinfh", "D4h"] if max(momenta) == 2 else ["Dinfh"]
    fold = 2 * math.gcd(*momenta)
    return [f"D{fold}h" if group.name == "Dinfh" else f"C{fold}v"]


def _subgroups(group: PointGroup) -> Iterator[tuple[PointGroup, Array, Array]]:
    """One of each conjugate set, the largest first, with its axes and its operations' indices."""
    operations, order = group.operations, len(group.operations)
    flat = operations.reshape(order, -1)
    table = np.array([((g @ operations).reshape(order, -1) @ flat.T).argmax(1) for g in operations])
    # With each operation's index as its only image, `classify` returns them in its own order.
    indices, proper = np.arange(order)[:, None], np.linalg.det(operations) > 0
    candidates = Candidates(operations, proper, indices, np.zeros(order), table)
    inverses, seen = table.argmin(axis=1)[:, None], set[frozenset[int]]()
    for members in candidates.subgroups(larger_than=1):
        if frozenset(members.tolist()) not in seen:
            seen.update(map(frozenset, table[table[:, members], inverses].tolist()))
            classified = classify(candidates, members)
            assert classified is not None
            yield classified[0], classified[1], classified[2][:, 0]
    yield point_group("C1"), np.eye(3), np.zeros(1, int)


def _dimensions(split: Split) -> list[int]:
    """The sizes of the sets of orbitals that the whole group ties together."""
    listed = list(split.irreps)
    distinct = dict.fromkeys(listed)
    return [i.dimension for i in distinct for _ in range(listed.count(i) // i.dimension)]


def _decomposed(characters: Array, group: PointGroup) -> list[int]:
    """The dimension of each irreducible part of a representation."""
    return [
        irrep.dimension
        for irrep in irreps(group, 0)
        for _ in range(round(characters @ irrep.characters / (irrep.characters**2).sum()))
    ]


def _adds_up(sizes: Sequence[int], total: int) -> bool:
    """Whether some of the ``sizes`` add up to ``total``."""
    sums = {0}
    for size in sizes:
        sums |= {known + size for known in sums}
    return total in sums
