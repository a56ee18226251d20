"""Point charges, against PySCF, against Coulomb's law, and as ASE's QM/MM uses them."""

import copy
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.md import VelocityVerlet
from ase.units import Bohr, Hartree, fs
from pytest import approx
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from solver_tools import assert_close, discretize, grid_points

from ase_clusteres import ClusterES, ClusterESWarning, InputError
from ase_clusteres.solver.discretization.charges import BallCharges

pytestmark = pytest.mark.filterwarnings("error::ase_clusteres.ClusterESWarning")

CASES = json.loads(Path(__file__).with_name("pyscf.json").read_text("utf-8"))["cases"]
BESIDE = np.array([[0.3, 0.2, 2.2, 0.417], [0.4, 2.4, -1.7, -0.834], [6.0, -5.0, 3.0, 1.0]])
TIGHT = {"energy": 1e-7, "density": 1e-6}
COULOMB = Hartree * Bohr


def solved(name="SH2", **parameters):
    atoms = molecule(name) if isinstance(name, str) else name
    atoms.calc = ClusterES(**{"xc": "PW92", "accuracy": 0.05, "txt": None} | parameters)
    return atoms


def embedded(atoms, rows):
    embedding = atoms.calc.embed(rows[:, 3])
    embedding.set_positions(rows[:, :3])
    return embedding


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_against_pyscf(case):
    """What the charges add to the energy and to the forces."""
    atoms = Atoms(case["symbols"], case["positions"])
    spin = case["unpaired"] + 1
    solved(atoms, xc="PBE", pseudopotentials="gth", accuracy=2e-3, multiplicity=spin)
    atoms.calc.set(convergence={"energy": 1e-6, "density": 1e-5})
    forces, alone = atoms.get_forces(), atoms.get_potential_energy()
    embedding = embedded(atoms, np.array(case["point_charges"]))
    along = np.vecdot(atoms.get_forces() - forces, case["directions"])
    assert atoms.get_potential_energy() - alone == approx(case["interaction"] * Hartree, abs=3e-3)
    assert_close(along, np.subtract(case["on_atoms"], case["alone"]) * Hartree / Bohr, 0.01)
    on_charges = np.multiply(case["on_charges"], Hartree / Bohr)
    assert_close(embedding.get_forces(atoms.calc), on_charges, 0.01)


@pytest.mark.parametrize("distance", [2.0, 5.5, 6.0, 6.5, 15.0, 400.0])
def test_a_ball_is_a_point_to_what_lies_outside_it(distance):
    """A Gaussian cloud at the centre sees a ball inside the sphere, at its wall, or far away."""
    tables, width = discretize(radius=6.0, lmax=5, ecut=30.0), 0.35
    squares = np.square(grid_points(tables.grid)).sum(axis=1)
    cloud = tables.scalars.from_grid(np.exp(-squares / width**2) / (np.pi * width**2) ** 1.5)
    position = distance * np.array([[0.48, 0.6, -0.64]])
    ball = BallCharges(tables.scalars, position, np.array([0.7]), np.array([0.5]))
    assert tables.scalars.dot(ball.potential(), cloud) == approx(0.7 / distance, rel=1e-4)
    assert_close(ball.gradient(cloud), -0.7 * position / distance**3, 2e-3 * 0.7 / distance**2)


def test_a_distant_ion_feels_coulombs_law():
    rows = np.array([[30.0, 0, 40, -2.0], [0, -80, 0, 0.5]])
    ion = solved(Atoms("Mg"), charge=1, multiplicity=2, pseudopotentials="oncv")
    alone, embedding = ion.get_potential_energy(), embedded(ion, rows)
    distances = np.linalg.norm(rows[:, :3], axis=1)
    forces = COULOMB * (rows[:, 3] / distances**3)[:, None] * rows[:, :3]
    assert_close(embedding.get_forces(ion.calc), forces, 5e-5)
    assert_close(ion.get_forces()[0], -forces.sum(axis=0), 2e-4)
    expected = COULOMB * rows[:, 3] @ (1 / distances)
    assert ion.calc.get_energy_terms()["point_charges"] == approx(expected, abs=2e-3)
    assert ion.get_potential_energy() - alone == approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"charge": 1, "multiplicity": 2, "field": (0.1, 0, 0.1)},
        pytest.param({"xc": "PBE0"}, marks=pytest.mark.slow),
        pytest.param({"xc": "r2SCAN"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_forces_are_the_slope_of_the_energy(parameters):
    atoms = solved(convergence=TIGHT, **parameters)
    embedding, start = embedded(atoms, BESIDE), atoms.get_positions()
    forces = np.r_[atoms.get_forces(), embedding.get_forces(atoms.calc)]
    for move in np.random.default_rng(0).normal(size=(6, 3)) * [[[1]] * 6, [[0]] * 3 + [[1]] * 3]:
        energies = []
        for step in -2e-3, 2e-3:
            atoms.positions = start + step * move[:3]
            embedding.set_positions(BESIDE[:, :3] + step * move[3:])
            energies.append(atoms.get_potential_energy(force_consistent=True))
        assert np.vdot(forces, move) == approx((energies[0] - energies[1]) / 4e-3, abs=3e-3)


@pytest.mark.parametrize(
    ("name", "rows", "group"),
    [
        ("H2", [[0, 0, 2.3, 0.5]], "Cinfv"),
        ("H2", [[0, 2, 0, -0.5], [0, -2, 0, -0.5]], "D2h"),
        ("SiH4", [[2, 2, 2, -0.8], [-9, -9, -9, 1.5]], "C3v"),
        ("SH2", [[1.5, 0, 2, 0.4], [-1.5, 0, 2, 0.41]], "Cs"),
        ("SiH3", [[0, 0, 2.5, 0.4]], "C3v"),
    ],
)
def test_symmetry_changes_nothing(name, rows, group):
    on, found = solved(name), []
    embeddings = [embedded(on, np.array(rows, float))]
    on.get_forces()
    off = solved(name, symmetry=False, **on.calc.get_discretization())
    embeddings.append(embedded(off, np.array(rows, float)))
    for atoms, embedding in zip((on, off), embeddings, strict=True):
        found.append(np.r_[atoms.get_forces(), embedding.get_forces(atoms.calc)])
    assert on.calc.get_point_group() == group
    assert on.get_potential_energy() == approx(off.get_potential_energy(), abs=1e-3)
    assert_close(*found, 4e-3)


def test_a_turn_and_a_shift_change_nothing():
    turn = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
    atoms, turned = solved(accuracy=0.005), solved(accuracy=0.005)
    turned.positions = atoms.positions @ turn.T + 7
    first = embedded(atoms, BESIDE)
    second = embedded(turned, np.c_[BESIDE[:, :3] @ turn.T + 7, BESIDE[:, 3]])
    assert_close(second.get_forces(turned.calc), first.get_forces(atoms.calc) @ turn.T, 2e-3)
    assert_close(turned.get_forces(), atoms.get_forces() @ turn.T, 5e-3)
    assert turned.get_potential_energy() == approx(atoms.get_potential_energy(), abs=1e-3)


def test_moved_charges_discard_the_results_and_keep_the_orbitals():
    log = io.StringIO()
    atoms = solved(txt=log, point_charges=[[0, 0, 3, 0.3]])
    embedding = embedded(atoms, BESIDE)
    before, steps = atoms.get_potential_energy(), atoms.calc.get_number_of_iterations()
    embedding.set_positions(BESIDE[:, :3])
    assert not atoms.calc.calculation_required(atoms, ["energy"])

    rows = BESIDE + np.array([0.1, 0, 0.1, 0])
    embedding.set_positions(rows[:, :3])
    cold = solved(point_charges=rows)
    assert abs(atoms.get_potential_energy() - before) > 0.005
    assert atoms.get_potential_energy() == approx(cold.get_potential_energy(), abs=1e-3)
    assert atoms.calc.get_number_of_iterations() < steps
    assert "point charges 3, which add up to 0.5830" in log.getvalue()
    terms = atoms.calc.get_energy_terms()
    assert sum(terms.values()) == approx(atoms.get_potential_energy(force_consistent=True))
    assert "point_charges" in terms


def test_they_survive_files_pickles_and_copies(tmp_path):
    atoms = solved()
    embedding = embedded(atoms, BESIDE)
    forces = embedding.get_forces(atoms.calc)
    atoms.calc.write(tmp_path / "embedded.ces")
    stored = ClusterES(restart=tmp_path / "embedded.ces", txt=None)
    for calc in stored, pickle.loads(pickle.dumps(atoms.calc)), copy.deepcopy(atoms.calc):
        assert calc.parameters["point_charges"] == BESIDE.tolist()
        assert not calc.calculation_required(atoms, ["energy", "forces"])
        assert_close(embedding.get_forces(calc), forces, 1e-5)


def test_only_the_effective_potential_has_theirs():
    atoms = solved(point_charges=[[0, 0, 30, 1.0]])
    atoms.translate([4, 4, 4])
    atoms.cell = [40, 40, 40]
    atoms.get_potential_energy()
    calc = atoms.calc
    found = calc.get_effective_potential(spacing=8) + calc.get_electrostatic_potential(spacing=8)
    assert found[1, 2, 3] == approx(-COULOMB / cdist([[8, 16, 24]], [[0, 0, 30]]).item(), abs=1e-4)


def test_a_cation_takes_no_electrons_from_water():
    """A bare one would bind them by 13.6 eV, more than water does beside it."""
    water = solved("H2O", pseudopotentials="oncv", xc="PBE", point_charges=[[0, 0, 3.0, 1.0]])
    assert_close(water.get_charges().sum(), 0, 1e-3)
    assert water.calc.get_density_at([[0, 0, 3.0]]) < 3e-3
    assert water.calc.get_homo_lumo()[1] > water.calc.get_homo_lumo()[0] + 2


def test_density_that_gathers_on_a_charge_is_warned_of():
    atoms = solved(point_charges=[[0, 9, 0, -1.0], [0, 0, 3.2, 3.0]])
    with pytest.warns(ClusterESWarning, match=r"Density gathers on point charge 1, of \+3"):
        atoms.get_potential_energy()


def test_a_hydrogen_bonded_anion_is_not_warned_of():
    directions = np.r_[np.eye(3), -np.eye(3)]
    hydrogens = np.c_[2.1 * directions, [0.417] * 6]
    ion = solved(Atoms("Cl"), charge=-1, point_charges=hydrogens)
    assert ion.get_forces() == approx(0)
    assert ion.calc.get_point_group() == "Oh"


@pytest.mark.slow
def test_a_molecule_that_flies_past_them_keeps_its_energy():
    atoms = solved(accuracy=0.01, point_charges=BESIDE * [1.5, 1.5, 1.5, 1])
    atoms.set_velocities(
        (np.cross([0.02, 0, 0.01], atoms.positions) + np.array([0.01, 0, 0.02])) / fs
    )
    energies = [
        (atoms.get_total_energy(), atoms.calc.get_energy_terms()["point_charges"])
        for _ in VelocityVerlet(atoms, 0.5 * fs).irun(50)
    ]
    total, interaction = np.ptp(energies, axis=0)
    assert total < 0.002 < interaction / 10


@pytest.mark.slow
def test_the_polarizability_among_them_is_the_slope_of_the_dipole():
    atoms = solved(accuracy=0.01, point_charges=BESIDE[1:] * [2, 2, 2, 1], convergence=TIGHT)
    tensor = atoms.calc.get_polarizability()
    atoms.calc.set(vacuum=7)
    dipoles = []
    for sign in 1, -1:
        atoms.calc.set(field=(0, 0, 0.02 * sign))
        dipoles.append(atoms.get_dipole_moment())
    assert_close((dipoles[0] - dipoles[1]) / 0.04, tensor[2], 0.01 * tensor[2, 2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 0, 3]], r"Row 0 of point_charges must be 4 finite numbers: x, y, z, charge"),
        ([[0, 0, 3, 1], [0, np.nan, 0, 1]], "Row 1 of point_charges"),
        (np.array([[0, 0, 3, np.inf]]), "Row 0 of point_charges"),
        ([[0, 0, "3", 1]], "Row 0 of point_charges"),
        ([0, 0, 3, 1], "Row 0 of point_charges"),
        ("charges.txt", "a list of rows"),
    ],
)
def test_bad_rows_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        ClusterES(point_charges=rows)


def test_a_charge_on_an_atom_is_refused():
    atoms = solved()
    atoms.calc.set(point_charges=[[5, 5, 5, 1], [*atoms.positions[2], 0.4]])
    with pytest.raises(InputError, match="Point charge 1 sits on atom 2"):
        atoms.get_potential_energy()


def test_an_embedding_that_is_misused_says_so():
    atoms = solved()
    atoms.get_potential_energy()
    embedding = atoms.calc.embed([0.4, -0.4])
    with pytest.raises(InputError, match="no positions yet"):
        atoms.get_potential_energy()
    with pytest.raises(InputError, match=r"2 rows of 3 finite numbers.*\(3, 3\)"):
        embedding.set_positions(BESIDE[:, :3])
    atoms.calc.set(point_charges=BESIDE)
    with pytest.raises(InputError, match="other point charges"):
        embedding.get_forces(atoms.calc)
    with pytest.raises(InputError, match="charges must be a list of finite numbers"):
        atoms.calc.embed(BESIDE)
    with pytest.raises(InputError, match="leave out 'rc2'"):
        atoms.calc.embed([0.4], rc2=5.0)
