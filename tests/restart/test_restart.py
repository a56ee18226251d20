"""Restart files, checkpoints, and copies of the calculator."""

import copy
import io
import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import PropertyNotPresent, ReadError, SCFError
from ase.constraints import FixAtoms
from numpy.testing import assert_allclose, assert_array_equal

from ase_clusteres import ClusterES
from ase_clusteres._protocol import ground_state_of
from ase_clusteres._restart import files
from ase_clusteres.solver import ground_state
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.scf.kohn_sham import KohnShamMap
from ase_clusteres.solver.scf.settings import Settings

QUICK = {"accuracy": 0.05, "txt": None}
VERSION_1 = Path(__file__).parents[1] / "data" / "silane-version-1.ces"
# Goedecker, Teter and Hutter, Phys. Rev. B 54, 1703 (1996).
HYDROGEN = "H GTH-PADE-q1\n1\n0.2 2 -4.18023680 0.72507482\n0\n"


def hydrogen(**parameters):
    atoms = molecule("H2")
    atoms.calc = ClusterES(**QUICK | parameters)
    return atoms


def steps_in(log):
    return sum(line[:4].strip().isdecimal() for line in log.getvalue().splitlines())


def observed(calc):
    spins = range(calc.get_number_of_spins())
    return {
        "results": {name: calc.get_property(name) for name in calc.implemented_properties},
        "levels": [calc.get_eigenvalues(spin=s) for s in spins],
        "occupations": [calc.get_occupation_numbers(spin=s) for s in spins],
        "irreps": [calc.get_irreps(s) for s in spins],
        "orbitals": [calc.get_angular_character(s) for s in spins],
        "density": calc.get_density_at([[0.1, 0.2, 0.3]]),
        "terms": calc.get_energy_terms(),
        "errors": calc.get_error_estimate(),
        "discretization": calc.get_discretization(),
        "rest": (calc.get_point_group(), calc.get_fermi_level(), calc.get_number_of_iterations()),
    }


@pytest.fixture
def forbid_scf(monkeypatch):
    def forbid():
        monkeypatch.setattr(ground_state, "_solve", lambda *_: pytest.fail("An SCF was started."))

    return forbid


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A spin-polarized radical with everything that an Atoms object can carry, and its file."""
    atoms = Atoms("Na3", [[0, 0, 0], [0, 2.1, 2.3], [0, -2.1, 2.3]], magmoms=[0, 0.5, 0.5])
    atoms.rotate(25, (1, 2, 3))
    atoms.set_tags([1, 2, 3])
    atoms.set_constraint(FixAtoms([0]))
    atoms.info = {"name": "trimer\n", "handle": object()}
    atoms.calc = ClusterES(pseudopotentials="ec", smearing=0.02, **QUICK)
    atoms.get_potential_energy()
    path = tmp_path_factory.mktemp("restart") / "Na3.ces"
    atoms.calc.write(path)
    return atoms, path


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        header = json.loads(old.read("header.json"))
        change(header)
        for entry in old.infolist():
            new.writestr(
                entry, json.dumps(header) if entry.filename == "header.json" else old.read(entry)
            )
    return target


def test_a_restart_gives_everything_back_with_no_scf(saved, forbid_scf):
    atoms, path = saved
    forbid_scf()
    calc = ClusterES(restart=path, txt=None)
    back = calc.get_atoms()
    assert back == atoms and back.info == {"name": "trimer\n"}
    assert_array_equal(back.get_tags(), [1, 2, 3])
    assert_array_equal(back.get_forces(), atoms.get_forces())
    assert not back.get_forces()[0].any()
    assert calc.parameters == atoms.calc.parameters
    np.testing.assert_equal(observed(calc), observed(atoms.calc))


def test_the_stored_state_gives_the_stored_results_again(saved, forbid_scf):
    forbid_scf()
    calc = ClusterES(restart=saved[1])
    stored, calc.results = calc.results, {}
    for name, value in stored.items():
        assert_allclose(calc.get_property(name), value, rtol=0, atol=1e-6)


def test_a_step_after_a_restart_starts_from_the_stored_orbitals(saved):
    log = io.StringIO()
    atoms = ClusterES(restart=saved[1], txt=log).get_atoms()
    atoms.positions[0] += 0.005 * (atoms.positions[1] + atoms.positions[2])
    cold = atoms.copy()
    cold.calc = ClusterES(**saved[0].calc.parameters | saved[0].calc.get_discretization())
    assert atoms.get_potential_energy() == pytest.approx(cold.get_potential_energy(), abs=2e-3)
    assert "starts from the last orbitals" in log.getvalue()
    assert atoms.calc.get_number_of_iterations() < cold.calc.get_number_of_iterations()


def test_given_atoms_take_the_stored_positions(saved, forbid_scf):
    forbid_scf()
    atoms = saved[0].copy()
    atoms.positions += 1
    ClusterES(restart=saved[1], atoms=atoms)
    assert atoms.get_potential_energy() == saved[0].get_potential_energy()
    with pytest.raises(ValueError, match=r"H2.*Na3"):
        ClusterES(restart=saved[1], atoms=molecule("H2"))


@pytest.mark.parametrize(
    ("keywords", "kept"),
    [
        ({"smearing": 0.02, "maxiter": 7, "threads": 2, "process_grid": (1, 1)}, True),
        ({"pseudopotentials": {"Na": "ec"}}, True),
        ({"smearing": 0.01}, False),
        ({"pseudopotentials": "gth-q1"}, False),
        ({"xc": "PW92"}, False),
    ],
)
def test_keywords_discard_the_results_only_if_they_matter(saved, keywords, kept):
    calc = ClusterES(restart=saved[1], **keywords)
    assert bool(calc.results) == kept
    assert calc.parameters["accuracy"] == 0.05
    assert calc.parameters["txt"] == "-"


def test_a_restart_outlives_its_pseudopotential_file(tmp_path):
    source = tmp_path / "H.gth"
    source.write_text(HYDROGEN)
    atoms, log = hydrogen(pseudopotentials={"H": source}), io.StringIO()
    atoms.get_potential_energy()
    atoms.calc.write(tmp_path / "H2.ces")
    atoms.positions *= 1.02
    expected = atoms.get_potential_energy()
    source.unlink()
    moved = pickle.loads(pickle.dumps(ClusterES(restart=tmp_path / "H2.ces"))).get_atoms()
    moved.calc.set(txt=log)
    moved.positions *= 1.02
    assert moved.get_potential_energy() == pytest.approx(expected, abs=1e-3)
    assert "H.gth" in log.getvalue() and "SHA-256" in log.getvalue()
    moved.calc.set(pseudopotentials=source)
    with pytest.raises(FileNotFoundError):
        moved.get_potential_energy()


def test_ase_reads_the_results(saved):
    atoms, path = saved
    back = ase.io.read(path)
    assert back == atoms
    for name in atoms.calc.implemented_properties:
        assert_array_equal(back.calc.get_property(name), atoms.calc.get_property(name))
    assert_array_equal(back.arrays["hirshfeld_charges"], atoms.get_charges())
    assert_array_equal(back.calc.get_eigenvalues(spin=1), atoms.calc.get_eigenvalues(spin=1))
    assert back.calc.get_fermi_level() == atoms.calc.get_fermi_level()


def test_version_1_opens_and_its_orbitals_still_give_its_energy(forbid_scf):
    """The file must never be written again: it stands for those that users keep."""
    forbid_scf()
    calc, read = ClusterES(restart=VERSION_1), ase.io.read(VERSION_1)
    assert read.get_chemical_formula() == "H4Si"
    assert calc.get_atoms().get_potential_energy() == read.get_potential_energy()
    assert (calc.get_point_group(), calc.get_irreps()[:4]) == ("Td", ["a1", "t2", "t2", "t2"])
    assert_allclose(calc.get_eigenvalues(), read.calc.get_eigenvalues(), atol=1e-6)
    state = ground_state_of(calc).state
    outputs = KohnShamMap(state.hamiltonian, Settings(0, 0)).evaluate(state.orbitals, float, None)
    assert sum(outputs.energies.values()) == pytest.approx(state.free_energy, abs=1e-3)
    assert state.hamiltonian.scalars.absolute(outputs.parts["density"] - state.density_out) < 0.05


def test_version_3_opens_with_its_terms_and_gives_its_energy_again():
    """This file must never be written again either."""
    calc = ClusterES(restart=VERSION_1.with_name("charges-version-3.ces"), txt=None)
    atoms, stored = calc.get_atoms(), calc.get_energy_terms()
    assert (calc.parameters["exact_exchange"], len(calc.parameters["point_charges"])) == (0.4, 2)
    assert stored["field"] and stored["point_charges"]
    calc.reset()
    assert atoms.get_potential_energy(True) == pytest.approx(sum(stored.values()), abs=2e-3)


@pytest.mark.parametrize("shells", [0, 5])
def test_a_file_survives_a_release_with_another_grid(saved, monkeypatch, shells):
    needs, count = Resolution.needs, Resolution.shells.fget
    monkeypatch.setattr(Resolution, "needs", lambda s, r: (needs(s, r)[0], needs(s, r)[1] + 1))
    monkeypatch.setattr(Resolution, "shells", property(lambda s: count(s) + shells))
    calc = ClusterES(restart=saved[1])
    stored, calc.results = calc.results, {}
    assert_allclose(calc.get_property("dipole"), stored["dipole"], atol=5e-3)
    assert calc.get_property("magmoms").sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("read", [ase.io.read, ClusterES])
def test_bad_files_get_clear_errors(saved, tmp_path, read):
    path, whole = tmp_path / "bad.ces", saved[1].read_bytes()
    for size in 0, 1, 100, len(whole) // 2, len(whole) - 5:
        path.write_bytes(whole[:size])
        with pytest.raises(ReadError, match=r"bad\.ces.*truncated"):
            read(path)
    path.write_text("2\n\nH 0 0 0\nH 0 0 1\n")
    with pytest.raises(ReadError, match="not a ClusterES restart file"):
        read(path)
    with path.open("wb") as file:
        np.savez(file, x=[1])
    with pytest.raises(ReadError, match="not a ClusterES restart file"):
        read(path)
    with pytest.raises(ReadError, match=r"version 99.*Upgrade"):
        read(rewritten(saved[1], path, lambda header: header.update(version=99)))
    with pytest.raises(ReadError, match="not the array that the header describes"):
        read(rewritten(saved[1], path, lambda h: h["results"]["forces"].update(shape=[10**12, 3])))
    with pytest.raises(ReadError, match="'atoms' is missing"):
        read(rewritten(saved[1], path, lambda header: header.pop("atoms")))


def test_a_changed_bit_in_an_orbital_is_noticed(saved, tmp_path):
    data = bytearray(saved[1].read_bytes())
    data[data.index(b"blocks/0/vectors.npy") + 200] ^= 1
    (tmp_path / "bit.ces").write_bytes(data)
    with pytest.raises(ReadError, match="checksum"):
        ClusterES(restart=tmp_path / "bit.ces")


def test_there_must_be_something_to_read_or_write(tmp_path):
    with pytest.raises(ReadError, match=r"nothing\.ces.*No such file"):
        ClusterES(restart=tmp_path / "nothing.ces")
    with pytest.raises(PropertyNotPresent):
        ClusterES().write(tmp_path / "early.ces")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["checkpoint", "txt"])
@pytest.mark.parametrize("path", ["absent/file", "."])
def test_an_unwritable_path_fails_before_the_scf(tmp_path, forbid_scf, name, path):
    forbid_scf()
    with pytest.raises(OSError, match=tmp_path.name):
        hydrogen(directory=tmp_path, **{name: path}).get_potential_energy()


def test_a_checkpoint_holds_the_last_step_and_then_the_results(tmp_path, forbid_scf):
    where = {"directory": tmp_path / "run", "checkpoint": "H2.ces"}
    with pytest.raises(SCFError):
        hydrogen(maxiter=2, **where).get_potential_energy()
    assert ase.io.read(tmp_path / "run/H2.ces").calc is None
    calc = ClusterES(restart="H2.ces", maxiter=50, txt=None, **where)
    with pytest.raises(PropertyNotPresent):
        calc.get_eigenvalues()
    energy = calc.get_atoms().get_potential_energy()
    forbid_scf()
    assert ClusterES(restart=tmp_path / "run/H2.ces").get_potential_energy() == energy
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["H2.ces"]


STALLS_WHILE_WRITING = """
import sys
from ase.build import molecule
from ase_clusteres import ClusterES
from ase_clusteres._restart import checkpoint, files

def store_and_stall(writer, solution, store=files.store_solution):
    record = store(writer, solution)
    if solution.state.step == 4:
        print("writing", flush=True)
        sys.stdin.read()
    return record

checkpoint.INTERVAL, files.store_solution = 0, store_and_stall
atoms = molecule("SiH4")
atoms.calc = ClusterES(accuracy=0.05, convergence={"density": 1e-4}, checkpoint="a.ces", txt=None)
atoms.get_potential_energy()
"""


def test_an_scf_killed_while_it_writes_resumes_from_the_file_before(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", STALLS_WHILE_WRITING], cwd=tmp_path, **pipes
    ) as job:
        said = job.stdout.readline()
        job.kill()
    assert said == "writing\n" and job.returncode != 0

    resumed_log, cold_log = io.StringIO(), io.StringIO()
    resumed = ClusterES(restart=tmp_path / "a.ces", txt=resumed_log).get_atoms()
    assert not resumed.calc.results
    cold = molecule("SiH4")
    cold.calc = ClusterES(accuracy=0.05, convergence={"density": 1e-4}, txt=cold_log)
    assert resumed.get_potential_energy() == pytest.approx(cold.get_potential_energy(), abs=1e-3)
    assert "stopped after step 3" in resumed_log.getvalue()
    assert resumed.calc.get_discretization() == cold.calc.get_discretization()
    assert steps_in(resumed_log) < steps_in(cold_log)


def test_a_failed_write_leaves_the_file_before(saved, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    path = Path(shutil.copy(saved[1], tmp_path))
    monkeypatch.setattr(files, "store_solution", fail)
    with pytest.raises(OSError, match="No space"):
        saved[0].calc.write(path)
    assert path.read_bytes() == saved[1].read_bytes()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_before_and_after_a_run(tmp_path, clone, forbid_scf):
    with (tmp_path / "log").open("w") as log:
        atoms = hydrogen(txt=log)
        early = clone(atoms)
        assert early.get_potential_energy() == pytest.approx(atoms.get_potential_energy(), abs=1e-5)
        before, moved = observed(atoms.calc), clone(atoms)
        moved.positions *= 1.05
        assert moved.calc.get_eigenvalues()[0] > before["levels"][0][0] + 0.01
        forbid_scf()
        for calc in atoms.calc, clone(atoms).calc, clone(atoms.calc):
            np.testing.assert_equal(observed(calc), before)


def test_a_copy_adds_to_the_log_file(tmp_path):
    atoms = hydrogen(txt=tmp_path / "log")
    atoms.get_potential_energy()
    twin = pickle.loads(pickle.dumps(atoms))
    twin.positions *= 1.01
    twin.get_potential_energy()
    assert (tmp_path / "log").read_text().count("Converged") == 2
