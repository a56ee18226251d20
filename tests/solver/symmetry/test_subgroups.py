"""The subgroups that split a level are those of the correlation tables, in their own frames."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from structures import orbit

from ase_clusteres.solver.symmetry.detect import find_symmetry
from ase_clusteres.solver.symmetry.group import point_group
from ase_clusteres.solver.symmetry.irreps import irreps
from ase_clusteres.solver.symmetry.subgroups import Split, largest_subgroups, restricted

ON_AXIS = {"Kh": [0.0], "Cinfv": [0.0, 1.0, 3.0], "Dinfh": [-1.0, 1.0]}


@pytest.mark.parametrize(
    ("group", "labels", "filled", "expected"),
    [
        ("Kh", ["p"], 1, ["Dinfh"]),
        ("Kh", ["d"], 2, ["Dinfh", "D4h"]),
        ("Cinfv", ["pi"], 1, ["C2v"]),
        ("Dinfh", ["deltag"], 1, ["D4h"]),
        ("C3", ["e"], 1, ["C1"]),
        ("S4", ["e"], 1, ["C2"]),
        ("C3v", ["e"], 1, ["Cs"]),
        ("C3v", ["a1", "e"], 2, ["C3v"]),
        ("D3h", ["e'"], 1, ["C2v"]),
        ("D4h", ["eg"], 1, ["D2h", "D2h"]),
        ("D6h", ["e1g"], 1, ["D2h"]),
        ("Td", ["t2"], 2, ["D2d"]),
        ("Oh", ["eg"], 1, ["D4h"]),
        ("Ih", ["hu"], 4, ["D5d"]),
        ("Ih", ["gg"], 1, ["Th"]),
    ],
)
def test_the_largest_subgroups(group, labels, filled, expected):
    if group in ON_AXIS:
        points = np.outer(ON_AXIS[group], [0, 0, 1])
    else:
        points = np.r_[orbit(group, [1.0, 0.37, 2.1]), orbit(group, [2.9, 1.3, -0.6])]
    points, kinds = Rotation.random(random_state=1).apply(points) + 1, np.zeros(len(points), int)
    symmetry = find_symmetry(points, kinds, 1e-6)
    named = {irrep.label: irrep for irrep in irreps(symmetry.group, 3)}
    orbitals = [named[label] for label in labels for _ in range(named[label].dimension)]

    found = largest_subgroups(symmetry, kinds, [Split(orbitals, filled)])

    assert [lower.group.name for lower in found] == expected
    for lower in found:
        assert lower.positions @ lower.axes + lower.origin == pytest.approx(points, abs=1e-9)
        moved = lower.positions @ lower.group.operations.mT
        assert moved == pytest.approx(lower.positions[lower.images], abs=1e-9)
        assert np.linalg.det(lower.axes) == pytest.approx(1)


def test_a_free_atom_can_lose_its_symmetry_twice():
    """Titanium in LDA does. No convention can choose a frame from one atom at the origin."""
    symmetry = restricted(
        find_symmetry(np.ones((1, 3)), np.zeros(1, int), 1e-6), point_group("D4h"), np.eye(3)
    )
    (level,) = (irrep for irrep in irreps(symmetry.group, 3) if irrep.label == "eg")
    found = largest_subgroups(symmetry, np.zeros(1, int), [Split([level] * 2, 1)])
    assert [lower.group.name for lower in found] == ["D2h", "D2h"]
