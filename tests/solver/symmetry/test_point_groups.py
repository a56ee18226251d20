"""Point groups, and finding them from the atoms."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Icosahedron, Octahedron
from ase.units import Bohr
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from structures import ALL_GROUPS, FINITE_GROUPS, orbit, symmetric_structure, turned_and_moved

from ase_clusteres.solver.symmetry.detect import (
    crystallographic_name,
    find_symmetry,
    looser_symmetry,
    no_symmetry,
)
from ase_clusteres.solver.symmetry.group import PointGroup, point_group
from ase_clusteres.solver.symmetry.markers import Markers
from ase_clusteres.solver.terms.electric_field import UniformField

TOLERANCE = 1e-4 / Bohr
MOLECULES = {
    **{"H2O": "C2v", "NH3": "C3v", "CH4": "Td", "C2H4": "D2h", "C2H6": "D3d", "C6H6": "D6h"},
    **{"BF3": "D3h", "H2O2": "C2", "CH3OH": "Cs", "C3H4_D2d": "D2d", "butadiene": "C2h"},
    **{"CO2": "Dinfh", "N2": "Dinfh", "HCN": "Cinfv", "CO": "Cinfv", "Na": "Kh"},
}
# As spglib spells them.
HERMANN_MAUGUIN = {
    **{"C1": "1", "Ci": "-1", "C2": "2", "Cs": "m", "C2h": "2/m", "D2": "222", "C2v": "mm2"},
    **{"D2h": "mmm", "C4": "4", "S4": "-4", "C4h": "4/m", "D4": "422", "C4v": "4mm"},
    **{"D2d": "-42m", "D4h": "4/mmm", "C3": "3", "S6": "-3", "D3": "32", "C3v": "3m"},
    **{"D3d": "-3m", "C6": "6", "C3h": "-6", "C6h": "6/m", "D6": "622", "C6v": "6mm"},
    **{"D3h": "-6m2", "D6h": "6/mmm", "T": "23", "Th": "m-3", "O": "432", "Td": "-43m"},
    **{"Oh": "m-3m"},
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def from_ase(name):
    atoms = molecule(name)
    return atoms.positions / Bohr, atoms.numbers


def displaced(positions, distance, rng):
    """Each atom moved by exactly this distance."""
    steps = rng.normal(size=positions.shape)
    return positions + distance * steps / np.linalg.norm(steps, axis=1, keepdims=True)


def size(name):
    group = point_group(name)
    return np.inf if group.infinite else len(group.operations)


def checked_symmetry(positions, kinds, tolerance=TOLERANCE, **keywords):
    """What find_symmetry returns, after checking everything that it promises."""
    found = find_symmetry(positions, kinds, tolerance, **keywords)
    ideal = found.positions
    assert abs(found.axes @ found.axes.T - np.eye(3)).max() < 1e-13
    assert np.linalg.det(found.axes) > 0
    assert abs(ideal @ found.group.operations.mT - ideal[found.images]).max() < 1e-12
    assert (kinds[found.images] == kinds).all()
    assert (np.sort(found.images, axis=1) == np.arange(len(kinds))).all()
    distances = np.linalg.norm((positions - found.origin) @ found.axes.T - ideal, axis=1)
    assert distances.max() <= tolerance + 1e-12
    return found


@pytest.mark.parametrize("name", FINITE_GROUPS)
def test_operations_form_a_group(name):
    group = point_group(name)
    flat = group.operations.reshape(-1, 9)
    products = (group.operations[:, None] @ group.operations).reshape(-1, 9)
    assert np.allclose((products @ flat.T).max(axis=1), 3, rtol=0, atol=1e-13)
    assert (flat @ flat.T > 3 - 1e-9).sum() == len(flat) == len(orbit(name, [0.3, 0.5, 1.1]))
    assert (group.mirrors[0] == 1).all()
    assert np.allclose(group.invariant_projector(), group.operations.mean(axis=0))


def test_largest_subgroup_of_d2h_is_diagonal():
    orders = {
        1: "C1 C3 C7",
        2: "Cs Ci C4 S4 S6 C3v C5h D3",
        4: "C4v C6h D4 D2d D3d D4d D5h T Td O I Cinfv",
        8: "D2h D4h D6h Th Oh Ih Dinfh Kh",
    }
    for order, names in orders.items():
        assert {len(point_group(name).mirrors) for name in names.split()} == {order}


@pytest.mark.parametrize("name", ["", "C0", "S3", "D3v", "C3d", "Id", "c2v"])
def test_unknown_name_is_refused(name):
    with pytest.raises(ValueError, match="Schoenflies"):
        point_group(name)


def test_spglib_names_the_crystal_classes_and_no_others():
    names = {name: crystallographic_name(point_group(name)) for name in ALL_GROUPS}
    assert {name: symbol for name, symbol in names.items() if symbol} == HERMANN_MAUGUIN
    with pytest.raises(RuntimeError, match="spglib"):
        crystallographic_name(PointGroup("D2", point_group("C2v").operations))


@pytest.mark.parametrize("name", [*ALL_GROUPS, "C13v", "D20d"])
def test_every_family_is_found_in_any_orientation(name, rng):
    positions, kinds = symmetric_structure(name, rng)
    shuffle = rng.permutation(len(kinds))
    positions, kinds = turned_and_moved(positions, rng)[shuffle], kinds[shuffle]
    assert checked_symmetry(positions, kinds, 1e-9).group.name == name
    assert checked_symmetry(np.round(positions * Bohr, 4) / Bohr, kinds).group.name == name


@pytest.mark.parametrize(("formula", "name"), MOLECULES.items())
def test_molecules_rounded_to_four_decimals(formula, name, rng):
    positions, kinds = from_ase(formula)
    for _ in range(5):
        rounded = np.round(turned_and_moved(positions, rng) * Bohr, 4) / Bohr
        assert checked_symmetry(rounded, kinds).group.name == name


def test_clusters(rng):
    for atoms, name in (Icosahedron("Cu", 3), "Ih"), (Octahedron("Al", 7, 2), "Oh"):
        positions = turned_and_moved(atoms.positions, rng) / Bohr
        assert checked_symmetry(positions, atoms.numbers).group.name == name


@pytest.mark.parametrize("name", ["Cs", "C2v", "S4", "D3d", "D5h", "Td", "Ih", "Cinfv", "Dinfh"])
def test_tolerance_bounds_the_distance_not_the_least_squares(name, rng):
    positions, kinds = symmetric_structure(name, rng)
    for _ in range(3):
        noisy = displaced(turned_and_moved(positions, rng), 0.95 * TOLERANCE, rng)
        assert checked_symmetry(noisy, kinds).group.name == name


def test_tolerance_is_sharp():
    # One corner of a hexagon pulled out by d: a regular hexagon lies within d/2 of all corners,
    # but none within d/4, since one diagonal is longer than the others by d.
    hexagon, kinds = orbit("C6", [3, 0, 0]), np.zeros(6, dtype=int)
    hexagon[0, 0] += 0.01
    assert checked_symmetry(hexagon, kinds, 0.0051).group.name == "D6h"
    assert checked_symmetry(hexagon, kinds, 0.0024).group.name != "D6h"
    assert checked_symmetry(hexagon, kinds, 1e-4).group.name == "C2v"


@pytest.mark.parametrize("formula", ["H2", "H2O", "CO2", "C2H2", "NH3", "CH4", "C2H6", "C6H6"])
def test_nearly_symmetric_input_gives_an_exact_group(formula, rng):
    positions, kinds = from_ase(formula)
    exact = find_symmetry(positions, kinds, TOLERANCE).group.name
    for noise in np.logspace(-8, -1, 8) / Bohr:
        for tolerance in *(noise * rng.uniform(0.4, 1.2, 3)), 1.1 * noise + TOLERANCE, 0.3 / Bohr:
            noisy = displaced(turned_and_moved(positions, rng), noise, rng)
            found = checked_symmetry(noisy, kinds, tolerance)
            if noise + 1e-5 < tolerance < 0.1:
                assert size(found.group.name) >= size(exact)


def test_largest_subgroup_that_fits(rng):
    atoms = Icosahedron("Cu", 2)
    positions = (atoms.positions - atoms.positions.mean(axis=0)) / Bohr
    # Stretched along a five-fold axis so little that each single operation of Ih nearly holds.
    axis = positions[1] / np.linalg.norm(positions[1])
    positions += np.outer(positions @ axis, axis) * 2.2 * TOLERANCE / np.linalg.norm(positions[1])
    assert checked_symmetry(turned_and_moved(positions, rng), atoms.numbers).group.name == "D5d"


def test_coincident_atoms_do_not_crash():
    positions, kinds = from_ase("CH4")
    checked_symmetry(positions[[0, 1, 1, 2, 3, 4]], kinds[[0, 1, 1, 2, 3, 4]])
    checked_symmetry(np.zeros((2, 3)), np.array([1, 2]))


def test_kinds_lower_the_group():
    hexagon = orbit("C6", [3, 0, 0])
    for kinds, name in ([1, -1] * 3, "D3h"), ([5, 0, 0] * 2, "D2h"), ([0, 1, 2] * 2, "C2h"):
        assert checked_symmetry(hexagon, np.array(kinds)).group.name == name
    assert checked_symmetry(from_ase("H2")[0], np.array([1, -1])).group.name == "Cinfv"


@pytest.mark.parametrize(
    ("formula", "direction", "name"),
    [
        ("Na", [1, 2, 3], "Cinfv"),
        ("N2", [0, 0, 1], "Cinfv"),
        ("N2", [1, 1, 0], "C2v"),
        ("N2", [1, 0, 1], "Cs"),
        ("C6H6", [0, 0, 1], "C6v"),
        ("C6H6", [1e-7, 0, 1], "C6v"),
        ("C6H6", [1e-2, 0, 1], "Cs"),
        ("CH4", [1, 1, 1], "C3v"),
        ("CH4", [1, 2, 3], "C1"),
        ("CH4", [0, 0, 0], "Td"),
    ],
)
def test_field_and_center_lower_the_group(formula, direction, name, rng):
    positions, kinds = from_ase(formula)
    rotation = Rotation.random(rng=rng).as_matrix()
    positions, direction = positions @ rotation.T + 2, rotation @ direction
    in_field = checked_symmetry(positions, kinds, markers=UniformField(1e-3 * direction).markers)
    assert in_field.group.name == name
    kept = in_field.group.invariant_projector() @ in_field.axes @ direction
    assert np.allclose(kept @ in_field.axes, direction, atol=1e-5)
    center = positions.mean(axis=0) + direction
    about_center = checked_symmetry(positions, kinds, center=center)
    assert about_center.group.name == name
    assert np.linalg.norm(about_center.origin - center) <= TOLERANCE


def test_looser_tolerance_is_reported_and_suffices(rng):
    for formula in "C6H6", "CH4", "CO2":
        positions, kinds = from_ase(formula)
        exact = find_symmetry(positions, kinds, TOLERANCE)
        assert looser_symmetry(positions, kinds, exact, TOLERANCE) is None
        noisy = displaced(positions, 0.01, rng)
        name, enough = looser_symmetry(noisy, kinds, checked_symmetry(noisy, kinds), TOLERANCE)
        assert name == exact.group.name
        assert TOLERANCE < enough < 0.02
        assert checked_symmetry(noisy, kinds, enough).group.name == name


def test_axis_conventions(rng):
    for _ in range(5):
        water, ethylene, benzene = (
            checked_symmetry(turned_and_moved(positions, rng), kinds).positions
            for positions, kinds in map(from_ase, ["H2O", "C2H4", "C6H6"])
        )
        assert not water[:, 0].any()
        assert not ethylene[:, 0].any()
        assert not ethylene[:2, 1].any()
        assert (benzene[:, 1:] == 0).all(axis=1).sum() == 4
        pyramid = turned_and_moved(np.vstack([orbit("C4", [2, 2, 0]), [0, 0, 2]]), rng)
        assert (checked_symmetry(pyramid, np.zeros(5, dtype=int)).positions[:, 1] == 0).sum() == 3


@pytest.mark.parametrize("name", ["C2v", "D2", "D2h", "C4v", "D4", "D4h", "C6v", "D6h", "D8"])
def test_axes_that_decide_labels_do_not_depend_on_the_orientation(name, rng):
    positions, kinds = symmetric_structure(name, rng)
    first, *others = (
        checked_symmetry(turned_and_moved(positions, rng), kinds).positions for _ in range(6)
    )
    # These polynomials tell the classes of axes apart, and nothing else.
    n = int(name[1])
    for other in others:
        assert np.allclose(other[:, 2] ** 2, first[:, 2] ** 2)
        assert np.allclose(((other @ [1, 1j, 0]) ** n).real, ((first @ [1, 1j, 0]) ** n).real)


@pytest.mark.parametrize("name", ["C1", "Cs", "Ci", "C3", "S4", "C2v", "D3d", "Td", "Ih", "Dinfh"])
def test_frame_follows_a_trajectory(name, rng):
    positions, kinds = symmetric_structure(name, rng)
    assert np.allclose(no_symmetry(positions).axes, np.eye(3))
    step = Rotation.from_rotvec([0.1, 0.2, 0.15])
    axes = checked_symmetry(positions, kinds).axes
    for _ in range(12):
        positions = step.apply(positions)
        previous, axes = axes, checked_symmetry(positions, kinds, hint=axes).axes
        assert Rotation.from_matrix(axes @ previous.T).magnitude() <= step.magnitude() + 1e-9
    assert np.allclose(checked_symmetry(positions, kinds, hint=axes).axes, axes)


def test_orbits_and_symmetric_forces(rng):
    positions, kinds = from_ase("C2H6")
    found = checked_symmetry(positions, kinds)
    assert [list(atoms) for atoms in found.orbits()] == [[0, 1], [2, 3, 4, 5, 6, 7]]
    forces = rng.normal(size=(8, 3))
    mean = (forces[found.images] @ found.group.operations).mean(axis=0)
    assert np.allclose(found.symmetrize_vectors(forces), mean)

    forces = forces[:3]
    stretch = (forces[1, 2] - forces[2, 2]) / 2
    expected = [[0, 0, 0], [0, 0, stretch], [0, 0, -stretch]]
    assert np.allclose(checked_symmetry(*from_ase("CO2")).symmetrize_vectors(forces), expected)
    assert not checked_symmetry(*from_ase("Na")).symmetrize_vectors(forces[:1]).any()


def lattice(half):
    """Rock salt around an empty site: its points, and their two kinds."""
    points = np.mgrid[(slice(-half, half + 1),) * 3].reshape(3, -1).T
    points = points[points.any(axis=1)]
    return 6.0 * points, points.sum(axis=1) % 2


@pytest.mark.parametrize(
    ("formula", "points", "kinds", "name"),
    [
        ("Ne", *lattice(10), "Oh"),
        ("CH4", *lattice(10), "Td"),
        ("N2", *lattice(2), "D4h"),
        ("N2", [[0, 0, 5], [0, 0, -5]], [0, 0], "Dinfh"),
        ("N2", [[0, 0, 5], [0, 0, -5]], [0, 1], "Cinfv"),
        ("N2", [[5, 0, 0], [-5, 0, 0]], [0, 0], "D2h"),
        ("N2", [[0, 0, 5], [0, 0, 5], [0, 0, -5]], [0, 0, 0], "Cinfv"),
        ("Ne", [[1, 2, 3]], [0], "Cinfv"),
        ("CH4", np.r_[lattice(10)[0], [[90, 90, 90]]], np.r_[lattice(10)[1], 0], "C3v"),
        ("C6H6", np.random.default_rng(0).normal(0, 30, (20_000, 3)), [0] * 20_000, "C1"),
    ],
)
def test_marked_points_lower_the_group(formula, points, kinds, name, rng):
    atoms = Atoms(formula) if formula == "Ne" else molecule(formula)
    rotation = Rotation.random(rng=rng).as_matrix()
    markers = Markers(points @ rotation.T + 2, np.array(kinds))
    found = checked_symmetry(1.9 * atoms.positions @ rotation.T + 2, atoms.numbers, markers=markers)
    assert found.group.name == name
    standard = np.column_stack([markers.in_frame(found.origin, found.axes).points, kinds])
    for operation in found.group.operations:
        images = np.column_stack([standard[:, :3] @ operation.T, kinds])
        assert KDTree(standard).query(images)[0].max() <= 2 * TOLERANCE
