"""The responses of degenerate open shells, whose orbitals can turn."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import CalculationFailed
from ase.units import Hartree
from pytest import approx

from ase_clusteres import ClusterES, response
from ase_clusteres.solver.response import labels, turns
from ase_clusteres.solver.symmetry.detect import find_symmetry

RECORD = json.loads(Path(__file__).with_name("open_shells.json").read_text("utf-8"))
CASES = {(case["name"], case["xc"]): case for case in RECORD["cases"]}
TRIANGLE = Atoms("Na3", [[0, 0, 0], [3.4, 0, 0], [1.7, 1.7 * 3**0.5, 0]])
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:.* of the states")


def with_calculator(atoms, **parameters):
    atoms = atoms.copy()
    defaults = {"xc": "PBE", "pseudopotentials": "oncv", "multiplicity": 2, "txt": io.StringIO()}
    atoms.calc = ClusterES(**defaults | parameters)
    return atoms


def recorded(name, xc, **parameters):
    """The atoms, and PySCF's energies and threshold in eV."""
    case = CASES[name, xc]
    own = {"xc": xc, "pseudopotentials": "gth", "multiplicity": case["multiplicity"]}
    atoms = with_calculator(Atoms(name, case["positions"]), **own | parameters)
    return atoms, np.array(case["energies"]) * Hartree, -case["homo"] * Hartree


def left_out(atoms):
    lines = atoms.calc.parameters["txt"].getvalue().splitlines()
    return {int(line.split()[2]) for line in lines if line.startswith("Left out")}


@pytest.mark.parametrize(
    ("name", "xc"), [pytest.param(*key, marks=[slow] * (key != ("Al", "PBE"))) for key in CASES]
)
def test_the_bound_states_are_those_of_pyscf(name, xc):
    atoms, expected, threshold = recorded(name, xc)
    if expected[0] < 0:
        with pytest.raises(CalculationFailed, match="unstable") as failure:
            response.excitations(atoms, 1)
        assert float(str(failure.value).split("i eV")[0].split()[-1]) <= -expected[0]
        return
    # The states nearer to the threshold would take a second, larger sphere.
    count = max(int(np.sum(expected < threshold - 0.8)), 1)
    found = response.excitations(atoms, count)
    assert found.bound.all() and found.energies == approx(expected[:count], abs=0.03)
    assert found.strengths == approx(CASES[name, xc]["strengths"][:count], abs=0.005, rel=0.03)
    assert left_out(atoms) == {len(CASES[name, xc]["turns"])}


@slow
def test_the_ripples_of_a_tail_dig_no_trough_for_rydberg_states():
    atoms, expected, _ = recorded("C", "B3LYP")
    assert response.excitations(atoms, 5).energies == approx(expected[:5], abs=0.04)


@slow
@pytest.mark.parametrize(("name", "accuracy"), [("O", 0.05), ("F", 0.2)])
def test_the_ripples_of_a_coarse_basis_are_no_instability(name, accuracy):
    atoms, expected, _ = recorded(name, "PBE", pseudopotentials="oncv", accuracy=accuracy)
    assert response.excitations(atoms, 1).energies == approx(expected[:1], abs=0.06)


@slow
def test_a_state_among_the_walls_does_not_stall():
    atom = with_calculator(Atoms("Ne"), multiplicity=1, accuracy=0.2)
    assert response.excitations(atom, 1).bound.all()


@slow
def test_a_turn_is_found_without_symmetry():
    atoms, expected, _ = recorded("SH", "PBE", symmetry=False)
    atoms.rotate(50, (1, 2, 0))
    assert response.excitations(atoms, 1).energies == approx(expected[:1], abs=0.03)
    assert left_out(atoms) == {1}


@pytest.mark.parametrize(
    ("atoms", "parameters", "count"),
    [
        pytest.param(Atoms("Al"), {}, 2, id="Kh", marks=slow),
        pytest.param(
            TRIANGLE, {"pseudopotentials": "oncv-q1", "smearing": 0.001}, 1, id="D3h", marks=slow
        ),
        pytest.param(Atoms("Sc"), {"accuracy": 0.05}, 4, id="d level", marks=slow),
    ],
)
def test_the_other_states_are_those_of_the_whole_space(atoms, parameters, count, monkeypatch):
    """There the roots near zero must converge too, as for a structure that is slightly bent."""
    atoms = with_calculator(atoms, **parameters)
    found = response.excitations(atoms, 1)
    assert left_out(atoms) == {count}
    monkeypatch.setattr(turns, "_broken_symmetry", lambda reference: None)
    whole = response.excitations(atoms, 1 + count)
    assert found.energies == approx(whole.energies[count:], abs=2e-3)


@pytest.mark.parametrize(("mixed", "count"), [(0, 1), (1, 0)])
def test_an_orbital_on_one_of_three_like_atoms_is_not_open(mixed, count):
    """Its symmetry is that of an sp² hybrid, where an open one's is that of px."""
    s, y, x = np.eye((labels._LMAX + 1) ** 2)[[0, 1, 3], :, None]
    waves = np.array([(mixed * s + 2**0.5 * x) / (2 + mixed) ** 0.5, y])
    symmetry = find_symmetry(TRIANGLE.positions, np.zeros(3, int), 1e-4)
    assert len(turns._partners(symmetry, waves, np.eye(2, k=1, dtype=bool))[1]) == count


@slow
@pytest.mark.parametrize(
    ("name", "xc", "axis"), [("Al", "PBE", 2), ("Al", "B3LYP", 2), ("SH", "PBE", 0)]
)
def test_the_static_tensor_is_the_slope_of_the_dipole(name, xc, axis):
    """The field lays the open orbital along one of the tensor's axes."""
    atoms, field = recorded(name, xc, pseudopotentials="oncv", vacuum=10)[0], 0.01
    tensor, dipoles = atoms.calc.get_polarizability(), []
    assert left_out(atoms)
    for sign in 1, -1:
        atoms.calc.set(field=sign * field * np.eye(3)[axis], convergence={"density": 1e-6})
        dipoles.append(atoms.get_dipole_moment()[axis])
    slope = (dipoles[0] - dipoles[1]) / (2 * field)
    assert abs(tensor.diagonal() / slope - 1).min() < 0.005


@slow
def test_a_turn_is_no_pole_of_the_polarizability():
    """In a triangle it moves charge, and its pole near zero would outweigh all the others."""
    atoms = with_calculator(TRIANGLE, pseudopotentials="oncv-q1", smearing=0.001)
    static = atoms.calc.get_polarizability()
    assert atoms.calc.get_polarizability(0.1) == approx(static, abs=0.01 * static.max())


@slow
def test_the_peaks_of_a_spectrum_are_those_of_pyscf():
    atoms, places, _ = recorded("SH", "PBE")
    spectrum = response.absorption(atoms, 5.5, 0.1)
    peaks = np.exp(-(((spectrum.energies[:, None] - places) / 0.1) ** 2) / 2)
    expected = peaks @ CASES["SH", "PBE"]["strengths"] / (np.sqrt(2 * np.pi) * 0.1)
    assert spectrum.strength == approx(expected, abs=0.05 * expected.max())
    assert left_out(atoms) == {1}
