"""Symmetry as the calculator's user sees it: the same numbers, and labels for the levels."""

import io
import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Icosahedron, Octahedron
from ase.units import Bohr
from structures import orbit, symmetric_structure, turned_and_moved

from ase_clusteres import ClusterES

# The comparisons are made within one small basis, whose own error does not matter.
pytestmark = pytest.mark.filterwarnings("ignore:The estimated error.*Raise ecut")
ROUGH = {"accuracy": 0.3}


def solve(atoms, txt=None, **keywords):
    atoms.calc = ClusterES(txt=txt, **keywords)
    atoms.get_potential_energy()
    return atoms.calc


def log_of(atoms, **keywords):
    return solve(atoms, io.StringIO(), **keywords).parameters["txt"].getvalue()


def placed_anyhow(atoms):
    atoms.positions = turned_and_moved(atoms.positions, np.random.default_rng(0))
    return atoms


def assert_agrees_without_symmetry(atoms, group, **keywords):
    keywords |= {"accuracy": 1, "convergence": {"energy": 1e-6, "density": 2e-5}}
    on = solve(atoms.copy(), oversampling=2, **keywords)
    keywords.pop("vacuum", None)
    off = solve(atoms.copy(), symmetry=False, **keywords | on.get_discretization())

    assert (on.get_point_group(), off.get_point_group()) == (group, "C1")
    for name in "energy", "free_energy":
        assert on.results[name] == pytest.approx(off.results[name], abs=5e-4 * len(atoms))
    assert on.results["dipole"] == pytest.approx(off.results["dipole"], abs=1e-3)
    bands = keywords.get("nbands") or min(on.get_number_of_bands(), off.get_number_of_bands())
    for spin in range(on.get_number_of_spins()):
        levels = off.get_eigenvalues(spin=spin)[:bands]
        assert on.get_eigenvalues(spin=spin)[:bands] == pytest.approx(levels, abs=3e-3)


def hydrogen_and_helium(group):
    positions, kinds = symmetric_structure(group, np.random.default_rng(1))
    return Atoms(kinds + 1, positions * Bohr)


def pentagonal_bipyramid():
    return Atoms("Al7", [*orbit("D5h", [2.2, 0, 0]), *orbit("D5h", [0, 0, 1.45])])


SMALL_BASIS = {"ecut": 160, "vacuum": 2.8, "smearing": 0.1}
STRUCTURES = {
    "C2v": lambda: molecule("SH2"),
    "C3": lambda: hydrogen_and_helium("C3"),
    "S4": lambda: hydrogen_and_helium("S4"),
    "D2d": lambda: Atoms("Si4", orbit("D2d", [1, 1, 0.7])),
    "D3d": lambda: molecule("Si2H6"),
    "D5h": pentagonal_bipyramid,
    "D6h": lambda: Atoms("H6", orbit("D6h", [1, 0, 0])),
    "Td": lambda: molecule("SiH4"),
    "Oh": lambda: Octahedron("Al", 2),
    "Ih": lambda: Icosahedron("Al", 2),
    "Dinfh": lambda: molecule("P2"),
}


@pytest.mark.parametrize("group", STRUCTURES)
def test_symmetry_changes_no_result(group):
    assert_agrees_without_symmetry(placed_anyhow(STRUCTURES[group]()), group, **SMALL_BASIS)


@pytest.mark.parametrize(("name", "group"), [("S2", "Dinfh"), ("SiH3", "C3v")])
def test_symmetry_changes_no_result_with_spin(name, group):
    assert_agrees_without_symmetry(placed_anyhow(molecule(name)), group, **SMALL_BASIS)


@pytest.mark.parametrize(("field", "group"), [([0.2, 0.2, 0.2], "C3v"), ([0, 0, 0.3], "C2v")])
def test_symmetry_changes_no_result_in_a_field(field, group):
    assert_agrees_without_symmetry(molecule("SiH4"), group, field=field, **SMALL_BASIS)


@pytest.mark.parametrize(
    ("atoms", "group"),
    [(Atoms("Mg"), "Kh"), (molecule("Na2"), "Dinfh"), (Octahedron("Na", 2, 0, 5.0), "Oh")],
    ids=["atom", "linear", "cluster"],
)
def test_no_low_level_is_missed(atoms, group):
    basis = {"ecut": 50, "lmax": 9, "vacuum": 5, "pseudopotentials": "ec", "smearing": 0.1}
    assert_agrees_without_symmetry(atoms, group, nbands=40, **basis)


def test_labels_of_water():
    calc = solve(placed_anyhow(molecule("H2O")), **ROUGH)
    assert calc.get_irreps()[:4] == ["a1", "b2", "a1", "b1"]


def test_labels_of_benzene():
    calc = solve(placed_anyhow(molecule("C6H6")), **ROUGH)
    assert calc.get_point_group() == "D6h"
    assert calc.get_irreps()[13:17] == ["e1g", "e1g", "e2u", "e2u"]
    assert len(calc.get_irreps()) == len(calc.get_eigenvalues()) == calc.get_number_of_bands()


def test_na8_has_filled_s_and_p_shells():
    positions = [*orbit("Td", [1.3, 1.3, 1.3]), *orbit("Td", [-2.0, -2.0, -2.0])]
    calc = solve(placed_anyhow(Atoms("Na8", positions)), pseudopotentials="ec")
    weights = calc.get_angular_character()
    assert weights.shape == (calc.get_number_of_bands(), calc.get_discretization()["lmax"] + 1)
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert calc.get_occupation_numbers()[:5] == pytest.approx([2, 2, 2, 2, 0], abs=1e-6)
    assert weights[:5].argmax(axis=1).tolist() == [0, 1, 1, 1, 2]
    assert (weights[:4].max(axis=1) > 0.8).all()


def test_opposite_moments_break_the_symmetry_of_stretched_hydrogen():
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 4]], magmoms=[1, -1])
    assert solve(atoms).get_point_group() == "Cinfv"
    assert atoms.get_magnetic_moments() == pytest.approx([1, -1], abs=0.05)
    apart = 2 * solve(Atoms("H", magmoms=[1])).get_potential_energy()
    assert atoms.get_potential_energy() == pytest.approx(apart, abs=0.02)


def test_species_and_moments_count():
    silane = molecule("SiH4")
    silane.set_initial_magnetic_moments([0, 0.1, 0.1, -0.1, -0.1])
    assert solve(silane, **ROUGH).get_point_group() == "C2v"
    silane = molecule("SiH4")
    silane.symbols[1] = "Cl"
    assert solve(silane, **ROUGH).get_point_group() == "C3v"


@pytest.fixture(scope="module")
def ideal_silane():
    return solve(molecule("SiH4"), **ROUGH).get_potential_energy()


@pytest.mark.parametrize("decimals", [3, 4, 5, 6])
def test_rounded_coordinates(ideal_silane, decimals):
    atoms = placed_anyhow(molecule("SiH4"))
    atoms.positions = given = atoms.positions.round(decimals)
    calc = solve(atoms, **ROUGH)
    assert (atoms.positions == given).all()
    assert calc.get_point_group() == "Td" or decimals < 4
    assert atoms.get_potential_energy() == pytest.approx(ideal_silane, abs=0.02)


@pytest.mark.parametrize("noise", [1e-8, 1e-5, 5e-5, 1e-4, 1e-3, 1e-2])
def test_noisy_coordinates(ideal_silane, noise):
    atoms = placed_anyhow(molecule("SiH4"))
    atoms.rattle(noise, seed=3)
    given = atoms.get_positions()
    calc = solve(atoms, **ROUGH)
    assert np.isfinite(atoms.get_forces()).all()
    assert (atoms.positions == given).all()
    assert (calc.get_atoms().positions == given).all()
    assert calc.get_point_group() == "Td" or noise > 1e-5
    assert atoms.get_potential_energy() == pytest.approx(ideal_silane, abs=0.05)


def test_the_tolerance_that_the_log_suggests_finds_the_larger_group():
    atoms = molecule("SiH4")
    atoms.rattle(1e-3, seed=3)
    hint = re.search(r"symmetry=(\S+), would find Td", log_of(atoms, **ROUGH))
    assert atoms.calc.get_point_group() == "C1"
    assert solve(atoms, symmetry=float(hint[1]), **ROUGH).get_point_group() == "Td"


def test_the_group_is_found_again_for_each_geometry():
    atoms = molecule("SiH4")
    ideal, calc = atoms.get_positions(), solve(atoms, accuracy=0.05)
    first = atoms.get_potential_energy()
    for stretches, group in ([1, 1.05, 1, 1, 1], "C3v"), ([1, 1.05, 1.02, 1, 1], "Cs"):
        atoms.positions = ideal * np.array(stretches)[:, None]
        assert calc.get_point_group() == group
    atoms.positions = ideal
    assert calc.get_point_group() == "Td"
    assert atoms.get_potential_energy() == pytest.approx(first, abs=0.01)


def test_the_log_shows_the_group_the_blocks_and_the_levels():
    log = log_of(molecule("SiH4"), **ROUGH)
    assert re.search(r"point group +Td \(-43m\).* 2 of 5 atoms are distinct", log)
    assert re.search(r"Blocks.*\n +a1 +1 +\d+ +\d+\n", log)
    assert re.search(r"Levels.*\n +0 +a1 +1 +\S+ +2\.0000\n +1 +t2 +3 +\S+ +2\.0000\n", log)
    assert "looser" not in log
    assert "lower symmetry" not in log


@pytest.mark.parametrize("smearing", [0, 0.01])
def test_a_partly_filled_level_is_shared_equally_and_noticed(smearing):
    atoms = Atoms("Si")
    assert "a lower symmetry may have a lower energy" in log_of(atoms, smearing=smearing)
    assert atoms.calc.get_irreps()[:4] == ["s", "p", "p", "p"]
    assert atoms.calc.get_occupation_numbers()[:4] == pytest.approx([2, 2 / 3, 2 / 3, 2 / 3])
