"""A program and the files of release 1 get from the present code what they got from that one."""

from pathlib import Path

import matplotlib
import pytest
from pins import FROM_FILE, SINGLE_PRECISION, Records, check, recomputed, rewritten

from ase_clusteres import ClusterES, ClusterESWarning

from . import program

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXPECTED = Records(program)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize("name", program.RUNS)
def test_parameters_give_the_same_physics(name):
    build, parameters = program.RUNS[name]
    tolerances = recomputed(parameters.get("accuracy", 0.01), len(build()))
    EXPECTED.check(program.run(name), f"run {name}", tolerances)


@pytest.mark.parametrize("name", program.TASKS)
def test_methods_functions_and_commands_give_the_same(name):
    tolerances = recomputed(0.01, 2) | {"cube": SINGLE_PRECISION}
    EXPECTED.check(program.TASKS[name](), f"task {name}", tolerances)


@pytest.mark.parametrize("name", program.FILES)
def test_a_file_opens_whole(name):
    EXPECTED.check(program.stored(name), f"stored {name}", FROM_FILE)


def test_a_result_with_a_cut_core_warns_and_can_be_computed_again():
    with pytest.warns(ClusterESWarning, match="core correction"):
        calc = program.opened("hard-core")
    atoms = calc.get_atoms()
    stored = atoms.get_potential_energy()
    calc.reset()
    fresh = atoms.copy()
    file = Path(__file__).parent / "data/hard-core.cp2k"
    fresh.calc = ClusterES(pseudopotentials=file, accuracy=0.03, txt=None)
    assert atoms.get_potential_energy() == pytest.approx(fresh.get_potential_energy(), abs=2e-3)
    assert abs(atoms.get_potential_energy() - stored) > 0.01


@pytest.mark.parametrize("name", program.RESUMED)
def test_a_file_resumes_as_it_was_computed(name):
    calc = program.opened(name)
    tolerances = recomputed(calc.parameters["accuracy"], len(calc.get_atoms()))
    EXPECTED.check(program.resumed(name), f"resumed {name}", tolerances)


@pytest.mark.parametrize("name", [name for name in program.FILES if name != "halfway"])
def test_a_file_survives_being_pickled_and_written_again(name):
    found = program.summary(rewritten(program.opened(name)))
    check(found, {key: EXPECTED[f"stored {name}"][key] for key in found}, FROM_FILE)


def test_the_program_uses_every_parameter():
    used = {name for _, parameters in program.RUNS.values() for name in parameters}
    assert used | {"txt", "checkpoint"} == EXPECTED["task life_cycle"]["defaults"].keys()
