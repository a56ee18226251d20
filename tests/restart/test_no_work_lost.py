"""Trouble with the log or the checkpoint costs a warning, and SIGTERM at most one step."""

import io
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from ase.build import molecule
from ase.calculators.calculator import SCFError
from launching import ASE_PARALLEL, SCRIPTS, launch, needs_mpi
from mpi.interrupted import PARAMETERS

from ase_clusteres import ClusterES, ClusterESWarning

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")
ONE_AND_TWO = [1, pytest.param(2, marks=needs_mpi)]


def troubled(trouble, ranks, folder):
    script = SCRIPTS / "interrupted.py"
    if ranks > 1:
        return launch(ranks, *ASE_PARALLEL, script, trouble, folder=folder, seconds=60)
    command = [sys.executable, script, trouble]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


@pytest.fixture(scope="module")
def undisturbed():
    atoms = molecule("SiH4", calculator=ClusterES(txt=None, **PARAMETERS))
    atoms.get_potential_energy()
    return atoms


def hydrogen(**parameters):
    return molecule("H2", calculator=ClusterES(**{"accuracy": 0.1, "txt": None} | parameters))


@pytest.mark.parametrize("ranks", ONE_AND_TWO)
def test_sigterm_loses_at_most_one_step(ranks, undisturbed, tmp_path):
    job = troubled("sigterm", ranks, tmp_path)
    assert job.returncode == -signal.SIGTERM if ranks == 1 else job.returncode != 0
    assert "Converged" not in (tmp_path / "job/log.txt").read_text(encoding="utf-8")

    atoms = ClusterES(restart=tmp_path / "job/a.ces", txt=(log := io.StringIO())).get_atoms()
    energy = undisturbed.get_potential_energy()
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-5)
    # One process saves the step before at once; several finish the present one together.
    assert f"stopped after step {3 if ranks == 1 else 4}" in log.getvalue()
    assert atoms.calc.get_number_of_iterations() < undisturbed.calc.get_number_of_iterations()


@pytest.mark.parametrize(
    ("trouble", "ranks"),
    [
        pytest.param("full_disk", 2, marks=needs_mpi),
        pytest.param("full_disk", 1, marks=pytest.mark.slow),
        pytest.param("lost_folder", 2, marks=[needs_mpi, pytest.mark.slow]),
    ],
)
def test_trouble_during_the_scf_changes_no_result(trouble, ranks, undisturbed, tmp_path):
    job = troubled(trouble, ranks, tmp_path)
    assert job.returncode == 0, job.stderr
    assert float(job.stdout) == pytest.approx(undisturbed.get_potential_energy(), abs=1e-5)
    assert job.stderr.count("The checkpoint 'job/a.ces' cannot be written") == ranks
    if trouble == "full_disk":
        assert {path.name for path in (tmp_path / "job").iterdir()} == {"a.ces", "log.txt"}
        assert not ClusterES(restart=tmp_path / "job/a.ces").results


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_the_log_changes_no_result():
    atoms = hydrogen(txt="/dev/full")
    with pytest.warns(ClusterESWarning, match="log cannot be written.*No space") as caught:
        assert (atoms.get_forces() == hydrogen().get_forces()).all()
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["txt", "checkpoint"])
def test_a_folder_may_go_and_come_back_between_geometries(name, tmp_path):
    (folder := tmp_path / "job").mkdir()
    atoms, plain = hydrogen(**{name: folder / "file"}), hydrogen()

    def step():
        atoms.positions = plain.positions = 1.01 * plain.positions
        assert atoms.get_potential_energy() == plain.get_potential_energy()

    step()
    shutil.rmtree(folder)
    with pytest.warns(ClusterESWarning, match="cannot be written"):
        step()
    folder.mkdir()
    step()
    assert (folder / "file").stat().st_size


def test_a_closed_stream_is_an_error_only_before_the_work():
    atoms = hydrogen(txt=(log := io.StringIO()))
    atoms.get_potential_energy()
    log.close()
    atoms.positions *= 1.01
    with pytest.warns(ClusterESWarning, match="closed file"):
        atoms.get_potential_energy()
    with pytest.raises(ValueError, match="closed file"):
        hydrogen(txt=log).get_potential_energy()


class Watcher(io.StringIO):
    """A log that notes who handles SIGTERM during the calculation."""

    def __init__(self):
        super().__init__()
        self.handlers = set()

    def flush(self):
        self.handlers.add(signal.getsignal(signal.SIGTERM))


def test_sigterm_is_caught_only_for_a_checkpoint_and_only_meanwhile(tmp_path):
    hydrogen(txt=(log := Watcher())).get_potential_energy()
    assert log.handlers == {signal.SIG_DFL}
    with pytest.raises(SCFError):
        hydrogen(txt=(log := Watcher()), checkpoint=tmp_path / "a.ces", maxiter=1).get_forces()
    assert signal.SIG_DFL not in log.handlers
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("handler", [signal.SIG_IGN, lambda *_: None], ids=["ignored", "own"])
def test_the_users_handler_stays_in_charge(handler, tmp_path):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        hydrogen(txt=(log := Watcher()), checkpoint=tmp_path / "a.ces").get_potential_energy()
    finally:
        after = signal.signal(signal.SIGTERM, before)
    assert log.handlers == {after} == {handler}


def test_a_checkpoint_works_in_another_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        energy = pool.submit(hydrogen(checkpoint=tmp_path / "a.ces").get_potential_energy).result()
    assert ClusterES(restart=tmp_path / "a.ces").results["energy"] == energy
