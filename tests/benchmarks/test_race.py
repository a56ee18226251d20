"""The benchmark's inputs, parsing and rules. Nothing here runs pw.x or times anything."""

import io
import json
from dataclasses import asdict

import numpy as np
import pytest
from ase.io.espresso import read_espresso_in, read_fortran_namelist
from numpy.testing import assert_allclose

from benchmarks.shared import cases, contender, espresso
from benchmarks.speed import race

WATER, BENZENE, _, METAL = cases.built_in_cases()

OUTPUT = """
     total energy              =     -34.36090000 Ry
!    total energy              =     -34.36093919 Ry
     internal energy E=F+TS    =     -34.30000000 Ry
     convergence has been achieved in  21 iterations
"""


def namelists(case):
    return read_fortran_namelist(io.StringIO(espresso.input_text(case)))[0]


def test_input_centres_the_structure_in_its_box():
    atoms = read_espresso_in(io.StringIO(espresso.input_text(BENZENE)))
    assert atoms.get_chemical_symbols() == BENZENE.symbols
    assert_allclose(atoms.cell, np.diag(BENZENE.pw_box), atol=1e-7)
    assert_allclose(atoms.get_all_distances(), BENZENE.atoms().get_all_distances(), atol=1e-7)
    assert_allclose(atoms.positions.min(0) + atoms.positions.max(0), BENZENE.pw_box, atol=1e-7)


def test_input_for_a_molecule():
    settings = namelists(WATER)
    assert dict(settings["system"]) == {"ibrav": 0, "nat": 3, "ntyp": 2, "nbnd": 4, "ecutwfc": 200}
    assert dict(settings["electrons"]) == {"conv_thr": 6e-7, "mixing_beta": 0.7}
    assert settings["control"]["disk_io"] == "none"
    assert espresso.input_text(WATER).endswith("K_POINTS gamma\n")


def test_input_for_a_metal():
    settings = namelists(METAL)
    assert settings["system"]["smearing"] == "fermi-dirac"
    assert settings["system"]["degauss"] == 2 * METAL.smearing
    assert settings["electrons"]["mixing_beta"] == 0.3


@pytest.mark.parametrize(
    ("symbol", "charge", "fields_per_line"),
    [
        ("H", 1, [3]),
        ("C", 4, [3, 2]),
        ("Al", 3, [4, 1, 3, 1]),
        ("Au", 11, [4, 1] + 2 * [4, 1, 2, 1]),
    ],
)
def test_gth_file_has_the_channels_and_spin_orbit_triangles(symbol, charge, fields_per_line):
    pytest.importorskip("pyscf")
    lines = [line.split() for line in espresso.gth_text(symbol).splitlines()]
    assert int(lines[1][1]) == charge
    assert lines[2][:3] == ["10", "1", str(int(lines[4][0]) - 1)]
    assert [len(line) for line in lines[5:]] == fields_per_line


def test_output_gives_the_final_free_energy_in_hartree():
    assert espresso.parse_output(OUTPUT) == (-34.36093919 / 2, 21)


def test_unconverged_output_is_an_error_that_quotes_it():
    with pytest.raises(RuntimeError, match="convergence NOT achieved"):
        espresso.parse_output("convergence NOT achieved after 100 iterations: stopping")


def test_calculator_gets_only_what_the_rules_allow():
    allowed = {"ecut": 217.6911, "smearing": 0.1, "threads": 1, "txt": None}
    assert contender.parameters(METAL, symmetry=True) == pytest.approx(allowed)
    assert contender.parameters(METAL, symmetry=False)["symmetry"] is False


@pytest.mark.parametrize(
    ("difference", "counts"), [(-0.81, "no"), (-0.79, "yes"), (0.29, "yes"), (0.31, "no")]
)
def test_row_says_whether_a_result_counts(difference, counts):
    ours = contender.Result(0.5, -17 + 3e-3 * difference, 9, "C2v", 120_000_000)
    row = race.Outcome("H2O", 3, espresso.Result(15, -17, 21), ours).row()
    assert row == f"| H2O | C2v | 15.00 | 0.50 | 30.0 | {difference:+.3f} | {counts} | 120 |"


def test_turning_is_rigid_and_repeatable():
    turned = race.turned(BENZENE, 1)
    assert turned == race.turned(BENZENE, 1) != race.turned(BENZENE, 2)
    assert np.ptp(turned.positions, axis=0).min() > 0.1
    assert_allclose(turned.atoms().get_all_distances(), BENZENE.atoms().get_all_distances())


def test_cases_are_selected_from_a_list_or_built_in(tmp_path):
    path = tmp_path / "cases.json"
    path.write_text(json.dumps([asdict(METAL), asdict(WATER)]))
    assert cases.select_cases([str(path)]) == [METAL, WATER]
    assert cases.select_cases([str(path), "H2O"]) == cases.select_cases(["H2O"]) == [WATER]
    with pytest.raises(ValueError, match="choose from Al19, H2O"):
        cases.select_cases([str(path), "C60"])


@pytest.mark.parametrize("text", ["", "3", '[{"name": "H2O"}]'])
def test_bad_case_list_is_refused(tmp_path, text):
    path = tmp_path / "cases.json"
    path.write_text(text)
    with pytest.raises(ValueError, match="not a list of cases"):
        cases.read_cases(path)
