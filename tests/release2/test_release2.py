"""A program and the files of release 2 get from the present code what they got from that one."""

import json
from zipfile import ZipFile

import matplotlib
import pytest
from ase.calculators.calculator import SCFError
from pins import FROM_FILE, SINGLE_PRECISION, Records, check, recomputed, rewritten
from release1 import program as first

from ase_clusteres import ClusterES

from . import program

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXPECTED = Records(program)
FINISHED = [name for name in program.FILES if name != "halfway"]
SLOW = {"oncv-q11", "instability", "hybrid_excitations", "spectrum_command", "structure_files"}

GIVEN = {"structure": 1e-6, "dispersion": 1e-5}
"""No basis enters these, but other packages' constants do."""
FROM_FILES = FROM_FILE | {"orbital_character": 1e-3}
"""The orbital character also needs the isolated atoms, which are solved anew."""
DRAWN = {"cube": SINGLE_PRECISION, "states": 1e-3, "highest": 0.1}
"""The last two are the area and the peak of a density of states, at points that may change."""
RESPONSE = {
    "excitations": 0.02,
    "threshold": 0.02,
    "strengths": 0.02,
    "transition_dipoles": 0.02,
    "polarizability": 0.04,
}
"""At the default accuracy. An energy is held as a level is, and the rest to about 1%."""
WARM = 6e-3
"""The density's error after the first step. From a cold start, it is above 0.01 for each file."""


def marked(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in names]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.fixture
def no_scf(monkeypatch):
    monkeypatch.setattr(ClusterES, "calculate", lambda *_, **__: pytest.fail("It computes anew."))


@pytest.mark.parametrize("name", marked(program.RUNS))
def test_parameters_give_the_same_physics(name):
    if name in program.NEEDS:
        pytest.importorskip(program.NEEDS[name])
    build, parameters = program.RUNS[name]
    tolerances = recomputed(parameters.get("accuracy", 0.01), len(build())) | GIVEN
    EXPECTED.check(program.run(name), f"run {name}", tolerances)


@pytest.mark.parametrize("name", marked(program.TASKS))
def test_methods_functions_and_commands_give_the_same(name):
    tolerances = recomputed(0.01, 2) | GIVEN | DRAWN | RESPONSE
    EXPECTED.check(program.TASKS[name](), f"task {name}", tolerances)


@pytest.mark.parametrize("name", program.FILES)
def test_a_file_opens_whole(name, no_scf):
    found, expected = program.stored(name), EXPECTED[f"stored {name}"]
    if name not in program.RESUMED:
        # A release that fills such a level with whole pairs may call this result "shared".
        found["parameters"]["open_shell"] = expected["parameters"]["open_shell"]
    check(found, expected, FROM_FILES)


@pytest.mark.parametrize("name", FINISHED)
def test_a_file_survives_being_pickled_and_written_again(name, no_scf):
    found = first.summary(rewritten(program.opened(name)))
    check(found, {key: EXPECTED[f"stored {name}"][key] for key in found}, FROM_FILES)


@pytest.mark.parametrize("name", program.RESUMED)
def test_a_file_resumes_as_it_was_computed(name):
    calc = program.opened(name)
    tolerances = recomputed(calc.parameters["accuracy"], len(calc.get_atoms()))
    EXPECTED.check(program.resumed(name), f"resumed {name}", tolerances)


@pytest.mark.parametrize("name", program.RESUMED)
def test_a_file_gives_a_warm_start(name):
    out_of_reach = {"density": 1e-12}
    calc = program.opened(name, maxiter=1, convergence=out_of_reach, checkpoint="step.ces")
    with pytest.raises(SCFError):
        calc.get_atoms().get_potential_energy()
    with ZipFile("step.ces") as file:
        assert json.loads(file.read("header.json"))["solution"]["scf"]["density_error"] < WARM


def test_the_programs_use_every_parameter():
    runs = [*first.RUNS.values(), *program.RUNS.values()]
    used = {name for _, parameters in runs for name in parameters}
    assert used | {"txt", "checkpoint"} == EXPECTED["task settings"]["defaults"].keys() | {"mult"}


def test_every_record_has_its_case():
    names = {
        *(f"run {name}" for name in program.RUNS),
        *(f"task {name}" for name in program.TASKS),
        *(f"stored {name}" for name in program.FILES),
        *(f"resumed {name}" for name in program.RESUMED),
    }
    assert names == EXPECTED.keys()
