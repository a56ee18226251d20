"""A program and the files of release 1 get from the present code what they got from that one."""

import json
import pickle
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from ase_clusteres import ClusterES, ClusterESWarning

from . import program
from .record import RECORDS, as_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXPECTED = json.loads(RECORDS.read_text("utf-8"))

ROUNDING = 1e-10
"""Of numbers that are given or stored, and at most converted to other units."""
SINGLE_PRECISION = 2e-5
"""Of what is summed anew over a file's orbitals, which may be in single precision."""
SUMMED = (
    "density_at",
    "density",
    "wave_function",
    "electrostatic_potential",
    "effective_potential",
    "multipoles",
    "angular_character",
    "cube",
)
FROM_FILE = dict.fromkeys(SUMMED, SINGLE_PRECISION)


def recomputed(accuracy, count):
    """The tolerances for a new SCF of ``count`` atoms, whose basis a release may choose anew.

    The energy is held to half of ``accuracy``. It is variational, and the rest is not: that gets
    a multiple of ``accuracy``, in its own unit.
    """
    return (
        dict.fromkeys(["energy", "free_energy", "energies"], accuracy * count / 2)
        | dict.fromkeys(["eigenvalues", "homo_lumo", "fermi_level", "forces"], 2 * accuracy)
        | dict.fromkeys(["dipole", "magmom", "charges", "magmoms", "occupations"], accuracy / 2)
        | dict.fromkeys(["density_at", "density", "wave_function", "minimum"], accuracy / 2)
        | dict.fromkeys(["multipoles", "angular_character"], 2 * accuracy)
        | dict.fromkeys(["electrostatic_potential", "effective_potential"], 5 * accuracy)
        | {"energy_terms": 5 * accuracy * count, "curvature": 100 * accuracy}
    )


def differences(found, expected, tolerances, path="", tolerance=ROUNDING):
    """Where ``found`` departs from ``expected``. A dict may have gained keys, and nothing else."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            if key in found:
                within = tolerances.get(key, tolerance)
                yield from differences(found[key], value, tolerances, f"{path}/{key}", within)
            else:
                yield f"{path}/{key} is missing"
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, tolerances, f"{path}[{index}]", tolerance)
    elif isinstance(expected, float) and isinstance(found, int | float):
        if not np.isclose(found, expected, rtol=0, atol=tolerance):
            yield f"{path} is {found}, not {expected} ± {tolerance:g}"
    elif found != expected:
        yield f"{path} is {found!r}, not {expected!r}"


def check(found, record, tolerances):
    wrong = list(differences(json.loads(as_json(found)), EXPECTED[record], tolerances))
    assert not wrong, "\n".join(wrong)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize("name", program.RUNS)
def test_parameters_give_the_same_physics(name):
    build, parameters = program.RUNS[name]
    tolerances = recomputed(parameters.get("accuracy", 0.01), len(build()))
    check(program.run(name), f"run {name}", tolerances)


@pytest.mark.parametrize("name", program.TASKS)
def test_methods_functions_and_commands_give_the_same(name):
    check(program.TASKS[name](), f"task {name}", recomputed(0.01, 2) | {"cube": SINGLE_PRECISION})


@pytest.mark.parametrize("name", program.FILES)
def test_a_file_opens_whole(name):
    check(program.stored(name), f"stored {name}", FROM_FILE)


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
    check(program.resumed(name), f"resumed {name}", tolerances)


@pytest.mark.parametrize("name", [name for name in program.FILES if name != "halfway"])
def test_a_file_survives_being_pickled_and_written_again(name):
    pickle.loads(pickle.dumps(program.opened(name))).write("again.ces")
    found = program.summary(ClusterES(restart="again.ces", txt=None).get_atoms())
    expected = {key: EXPECTED[f"stored {name}"][key] for key in found}
    assert not list(differences(json.loads(as_json(found)), expected, FROM_FILE))


def test_the_program_uses_every_parameter():
    used = {name for _, parameters in program.RUNS.values() for name in parameters}
    assert used | {"txt", "checkpoint"} == EXPECTED["task life_cycle"]["defaults"].keys()
