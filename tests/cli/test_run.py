"""``clusteres run``: what it leaves on disk, and how it goes on after a kill."""

import re
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from pytest import approx

from ase_clusteres import ClusterES
from ase_clusteres._cli.main import main
from ase_clusteres.solver import ground_state

# Na3+, well away from its equilateral triangle, with its first atom frozen.
ION = "# lda\n\nion\n\n1 1\nNa -1 0 0 0\nNa 0 0 3.0 0\nNa 0 0 0.4 4.2\n\n"
SOFT = ["-p", "pseudopotentials=ec,accuracy=0.03"]
RELAX = ["run", "ion.gjf", "-f", "0.03", *SOFT]
KILLED = """
import os, signal, sys
from ase_clusteres._cli.main import main
from ase_clusteres.solver import converge

def iterate(*arguments, real=converge.iterate, calls=[]):
    calls.append(None)
    for state in real(*arguments):
        if len(calls) == 4:
            os.kill(os.getpid(), signal.SIGKILL)
        yield state

converge.iterate = iterate
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ion.gjf").write_text(ION)


def names():
    return {path.name for path in Path().iterdir()} - {"ion.gjf"}


def steps_shown(text):
    return [int(step) for step in re.findall(r"(?m)^ +(\d+) +[\d.]+ +-", text)]


def path_of(file):
    return np.array([atoms.positions for atoms in ase.io.read(file, ":")])


def test_a_single_point_is_not_repeated_and_never_overwrites_another(capsys, monkeypatch):
    assert main(["run", "ion.gjf", *SOFT]) == 0
    out, err = capsys.readouterr()
    assert not err and names() == {"ion.ces", "ion.txt"}
    assert "charge +1; multiplicity 1" in out and "2 valence electrons" in out
    energy = ase.io.read("ion.ces").get_potential_energy()
    assert f"{energy:.4f} eV" in out and steps_shown(out)[:2] == [1, 2]
    assert "charge=1 in atoms.info" in Path("ion.txt").read_text("utf-8")

    with monkeypatch.context() as patch:
        patch.delattr(ground_state, "_solve")
        assert main(["run", "ion.gjf", *SOFT]) == main(["run", "ion.ces"]) == 0
    assert main(["run", "ion.gjf", "-p", "charge=99"]) == 1
    assert names() == {"ion.ces", "ion.txt"}

    assert main(["run", "ion.ces", "-p", "charge=0,mult=2"]) == 0
    out = capsys.readouterr().out
    assert "kept as ion.old.ces" in out and "where a pure spin has 0.7500" in out
    assert ase.io.read("ion.old.ces").get_potential_energy() == energy
    assert ase.io.read("ion.ces").get_magnetic_moment() == approx(1)


def test_an_scf_that_ran_out_of_steps_is_finished(capsys):
    assert main(["run", "ion.gjf", "-p", f"{SOFT[1]},maxiter=2"]) == 1
    assert main(["cube", "ion.ces"]) == 1
    assert "Finish it first: clusteres run ion.ces" in capsys.readouterr().err
    assert main(["run", "ion.ces", "-p", "maxiter=50"]) == 0
    assert "stopped after step 2" in Path("ion.txt").read_text("utf-8")
    assert ClusterES(restart="ion.ces").get_number_of_electrons() == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_relaxation_goes_on_along_the_same_path(capsys):
    assert main([*RELAX, "-o", "whole.ces"]) == 0
    whole, relaxed = path_of("whole.traj"), ase.io.read("whole-relaxed.xyz")
    assert relaxed.info == {"charge": 1} and not relaxed.positions[0].any()
    assert np.ptp(relaxed.get_all_distances()[np.triu_indices(3, 1)]) < 0.15
    assert abs(ase.io.read("whole.ces").get_forces()).max() < 0.03

    killed = subprocess.run([sys.executable, "-c", KILLED, *RELAX], capture_output=True, text=True)
    assert killed.returncode == -9 and steps_shown(killed.stdout) == [0, 1, 2]
    log = Path("ion.txt").read_text("utf-8")
    capsys.readouterr()
    assert main([*RELAX, "--steps", "1"]) == 1
    out, err = capsys.readouterr()
    assert steps_shown(out) == [2, 3] and "clusteres run ion.ces -f 0.03" in err
    assert main(["run", "ion.ces", "-f", "0.03"]) == 0
    assert path_of("ion.traj") == approx(whole, abs=0.01)
    assert Path("ion.txt").read_text("utf-8").startswith(log)
    assert not [name for name in names() if "old" in name]

    # A single point is of the file's structure, and leaves the relaxation's files alone.
    assert main(["run", "ion.gjf", *SOFT]) == 0
    assert ase.io.read("ion.ces").positions == approx(whole[0])
    assert ase.io.read("ion.old.ces").positions == approx(path_of("ion.traj")[-1])


def test_the_input_is_never_overwritten(capsys):
    ase.io.write("a.traj", ase.Atoms("Na2", [(0, 0, 0), (0, 0, 3)]))
    assert main(["run", "a.traj@0", "-f", "0.1", *SOFT]) == 1
    assert "its own input" in capsys.readouterr().err and names() == {"a.traj"}
