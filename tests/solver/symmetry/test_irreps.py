"""Irreducible representations, Wigner matrices and adapted harmonics."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from structures import ALL_GROUPS, FINITE_GROUPS

from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities, real_harmonics
from ase_clusteres.solver.symmetry.group import PointGroup, point_group
from ase_clusteres.solver.symmetry.irreps import adapted_harmonics, irreps
from ase_clusteres.solver.symmetry.wigner import rotation_matrices

LMAX = 17
POINTS = np.random.default_rng(2).normal(size=(12, 3))
# l and m of the functions that character tables list.
FUNCTIONS = {
    **{"z": (1, 0), "x": (1, 1), "y": (1, -1), "z2": (2, 0), "xz": (2, 1), "yz": (2, -1)},
    **{"x2-y2": (2, 2), "xy": (2, -2), "xyz": (3, -2), "x3-3xy2": (3, 3), "3x2y-y3": (3, -3)},
}
# The finite groups' labels agree with the characters of MolSym 1.3, or for D2 and D2h of PySCF. In
# Ih, xyz is unchanged by the subgroup T, and of the f levels only gu has such a partner. The
# infinite groups' labels name |m| or l. For the f functions of D6h, x is a C2' axis.
TEXTBOOK = {
    "Cs": {"x": "a'", "z": "a''"},
    "Ci": {"z": "au", "xy": "ag"},
    "C2": {"z": "a", "x": "b"},
    "C3": {"z": "a", "x": "e", "xy": "e"},
    "C2v": {"z": "a1", "xy": "a2", "x": "b1", "y": "b2"},
    "C3v": {"z": "a1", "x": "e", "3x2y-y3": "a2"},
    "C4v": {"x2-y2": "b1", "xy": "b2", "xz": "e"},
    "C2h": {"z": "au", "x": "bu", "xz": "bg", "xy": "ag"},
    "C3h": {"z": "a''", "x": "e'", "xz": "e''"},
    "S4": {"z": "b", "x": "e", "xy": "b"},
    "S6": {"z": "au", "x": "eu", "xy": "eg"},
    "S8": {"z": "b", "x": "e1", "xy": "e2", "xz": "e3"},
    "D2": {"z": "b1", "y": "b2", "x": "b3"},
    "D2h": {"z": "b1u", "y": "b2u", "x": "b3u", "xy": "b1g", "xz": "b2g", "xyz": "au"},
    "D2d": {"z": "b2", "x2-y2": "b1", "xy": "b2", "x": "e"},
    "D3d": {"z": "a2u", "x": "eu", "xz": "eg"},
    "D4d": {"z": "b2", "x": "e1", "xy": "e2", "xz": "e3"},
    "D3h": {"z": "a2''", "x": "e'", "xz": "e''"},
    "D4h": {"z": "a2u", "x2-y2": "b1g", "xy": "b2g", "xyz": "b1u"},
    "D5h": {"x": "e1'", "xz": "e1''", "xy": "e2'"},
    "D6h": {"z": "a2u", "x": "e1u", "xz": "e1g", "yz": "e1g", "xy": "e2g", "x3-3xy2": "b1u"},
    "T": {"x": "t", "z2": "e", "xyz": "a"},
    "Th": {"x": "tu", "z2": "eg", "xy": "tg"},
    "Td": {"x": "t2", "z": "t2", "z2": "e", "xy": "t2", "xyz": "a1"},
    "O": {"x": "t1", "xy": "t2", "xyz": "a2"},
    "Oh": {"x": "t1u", "z": "t1u", "z2": "eg", "xy": "t2g", "xyz": "a2u"},
    "Ih": {"x": "t1u", "z": "t1u", "z2": "hg", "xy": "hg", "xyz": "gu"},
    "Cinfv": {"z": "sigma+", "x": "pi", "xy": "delta", "x3-3xy2": "phi"},
    "Dinfh": {"z": "sigmau+", "z2": "sigmag+", "x": "piu", "xz": "pig", "xy": "deltag"},
    "Kh": {"x": "p", "xy": "d", "xyz": "f"},
}


def some_operations(group):
    """Some listed operations, then a continuous one, and the indices of the listed ones."""
    indices = np.random.default_rng(3).permutation(len(group.operations))[:8]
    operations = list(group.operations[indices])
    if group.infinite:
        axis = [0.3, 0.5, 0.7] if group.name == "Kh" else [0, 0, 0.7]
        operations.append(Rotation.from_rotvec(axis).as_matrix())
    return operations, indices


@pytest.mark.parametrize(
    ("rotvec", "sign", "lmax"),
    [
        ([0.3, -1.1, 0.8], 1, 250),
        ([2.0, 0.4, -1.0], -1, 40),
        ([1e-9, 0, 0.5], 1, 40),
        ([0, 0, 2.5], -1, 40),
        ([0, np.pi, 0], 1, 40),
    ],
)
def test_wigner_matrices_rotate_the_harmonics(rotvec, sign, lmax):
    rotation = sign * Rotation.from_rotvec(rotvec).as_matrix()
    before, after = real_harmonics(lmax, POINTS), real_harmonics(lmax, POINTS @ rotation.T)
    for l, matrix in enumerate(rotation_matrices(rotation, lmax)):
        shell = slice(l * l, (l + 1) ** 2)
        assert abs(matrix @ before[shell] - after[shell]).max() < 1e-12
    assert abs(matrix @ matrix.T - np.eye(2 * lmax + 1)).max() < 1e-12


@pytest.mark.parametrize("name", FINITE_GROUPS)
def test_characters_are_orthogonal_and_complete(name):
    group = point_group(name)
    found = irreps(group, 0)
    characters = np.array([irrep.characters for irrep in found])
    norms = np.array([1 + irrep.paired for irrep in found])
    assert np.allclose(characters @ characters.T / len(group.operations), np.diag(norms))
    assert np.allclose(characters[0], 1)
    assert np.allclose(characters[:, 0], [irrep.dimension for irrep in found])
    assert np.isclose((characters[:, 0] ** 2 / norms).sum(), len(group.operations))
    assert len({irrep.label for irrep in found}) == len(found)


@pytest.mark.parametrize("name", ALL_GROUPS)
def test_blocks_fill_the_basis(name):
    group = point_group(name)
    l, m = degrees_and_orders(LMAX)
    odd = parities(l, m)[:, None] >> np.arange(3) & 1
    signs = np.prod(group.mirrors ** odd[:, None], axis=2)
    rows = []
    for irrep in irreps(group, LMAX):
        adapted = adapted_harmonics(group, irrep, LMAX)
        assert len(adapted.partners) == irrep.dimension
        assert (np.diff(adapted.degrees) >= 0).all()
        assert (signs[adapted.partners[0].indices] == irrep.mirror_signs).all()
        for partner in adapted.partners:
            assert (l[partner.indices] == np.repeat(adapted.degrees, np.diff(partner.indptr))).all()
        rows += [partner.toarray() for partner in adapted.partners[: 1 if irrep.paired else None]]
        if irrep.paired:
            j = (adapted.partners[1] @ adapted.partners[0].T).toarray()
            assert np.allclose(j @ j, -np.eye(len(j)))
    basis = np.vstack(rows)
    assert basis.shape == (l.size, l.size)
    assert abs(basis @ basis.T - np.eye(l.size)).max() < 1e-13


def check_partners(group, lmax):
    operations, indices = some_operations(group)
    harmonics = [real_harmonics(lmax, POINTS @ matrix.T) for matrix in [np.eye(3), *operations]]
    harmonics = np.hstack(harmonics)
    for irrep in irreps(group, lmax):
        d = irrep.dimension
        values = np.array([p @ harmonics for p in adapted_harmonics(group, irrep, lmax).partners])
        before, *afters = (part.reshape(d, -1) for part in np.split(values, len(operations) + 1, 2))
        if before.shape[1] < d:
            continue
        # One matrix must serve all channels.
        matrices = np.array(afters) @ np.linalg.pinv(before)
        assert abs(matrices @ before - afters).max() < 1e-11
        assert np.allclose(matrices @ matrices.mT, np.eye(d))
        assert np.allclose(np.einsum("gii->g", matrices[: len(indices)]), irrep.characters[indices])


@pytest.mark.parametrize("name", ALL_GROUPS)
def test_partners_transform_alike(name):
    check_partners(point_group(name), 4 if name == "Kh" else LMAX)


@pytest.mark.parametrize("name", ["Th", "Td", "Oh", "Ih"])
def test_partners_transform_alike_at_high_degree(name):
    check_partners(point_group(name), 70)


@pytest.mark.parametrize("name", ["S4", "D6h", "T", "Oh", "Ih", "Dinfh", "Kh"])
@pytest.mark.parametrize("lmax", [0, 1, 7])
def test_channels_are_nested(name, lmax):
    group = point_group(name)
    # A copy of the group shares no cached work with it.
    copy = PointGroup(name, group.operations)
    for irrep in irreps(group, LMAX):
        small, large = adapted_harmonics(copy, irrep, lmax), adapted_harmonics(group, irrep, LMAX)
        assert list(small.degrees) == [l for l in large.degrees if l <= lmax]
        for few, many in zip(small.partners, large.partners, strict=True):
            assert np.allclose(few.toarray(), many.toarray()[: few.shape[0], : few.shape[1]])


@pytest.mark.parametrize(("name", "labels"), TEXTBOOK.items())
def test_labels_follow_the_character_tables(name, labels):
    group = point_group(name)
    by_label = {irrep.label: irrep for irrep in irreps(group, 3)}
    for function, label in labels.items():
        l, m = FUNCTIONS[function]
        partners = adapted_harmonics(group, by_label[label], 3).partners
        weight = sum((partner.toarray()[:, l * (l + 1) + m] ** 2).sum() for partner in partners)
        assert weight == pytest.approx(1 + by_label[label].paired), function


def test_icosahedral_shells():
    group = point_group("Ih")
    degrees = {i.label: list(adapted_harmonics(group, i, 6).degrees) for i in irreps(group, 6)}
    shells = [[label for label in degrees if l in degrees[label]] for l in range(3, 7)]
    assert shells == [["t2u", "gu"], ["gg", "hg"], ["t1u", "t2u", "hu"], ["ag", "t1g", "gg", "hg"]]
    # The invariants have the generating function (1 + t^15) / ((1 - t^6)(1 - t^10)).
    group = point_group("I")
    expected = [6 * a + 10 * b + 15 * c for a in range(7) for b in range(5) for c in range(2)]
    found = adapted_harmonics(group, irreps(group, 40)[0], 40).degrees
    assert list(found) == sorted(l for l in expected if l <= 40)
