"""The solver on its own: a system and a job go in; events, and a result or a failure, come out."""

import subprocess
import sys
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from ase_clusteres.solver import events, failures
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.ground_state import find_ground_state, preview
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.planning.request import Request
from ase_clusteres.solver.pseudo.bundled import bundled_gth
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.system import System

JOB = Job(Request(accuracy=1e-3, symmetry=1e-4), Settings(1e-6, 1e-4))


def hydrogen(length=1.4):
    positions, pseudo = np.array([[0, 0, 0], [0, 0, length]]), bundled_gth(1, "pade")
    return System(positions, (pseudo, pseudo), functional("LDA"), np.zeros(2), np.zeros(2))


def story(heard):
    """The kinds of event, without timings and repeats."""
    return [kind for kind, _ in groupby(type(e) for e in heard if not isinstance(e, events.Timed))]


def test_a_ground_state_needs_no_ase_and_prints_nothing():
    script = f"""
import runpy, sys
names = runpy.run_path({__file__!r})
found = names["find_ground_state"](names["hydrogen"](), names["JOB"])
print(found.free_energy(), found.forces()[1, 2], "ase" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    energy, force, imported = done.stdout.split()
    assert imported == "False"

    # Not at the top, since the script runs this file.
    from ase import Atoms
    from ase.units import Bohr, Hartree

    from ase_clusteres import ClusterES

    atoms = Atoms("H2", hydrogen().positions * Bohr)
    atoms.calc = ClusterES(accuracy=JOB.request.accuracy * Hartree, txt=None)
    assert float(force) == pytest.approx(atoms.get_forces()[1, 2] * Bohr / Hartree, abs=1e-4)
    assert float(energy) == pytest.approx(atoms.get_potential_energy() / Hartree, abs=1e-5)


def test_events_tell_the_course_of_a_cold_and_a_warm_calculation():
    cold, warm = [], []
    first = find_ground_state(hydrogen(), JOB, cold.append)
    second = find_ground_state(hydrogen(1.41), JOB, warm.append, last=first)
    before = [events.SymmetryFound, events.Planned, events.Discretized]
    after = [events.Iterating, events.Stepped, events.Estimated, events.Finished]
    assert story(cold) == [*before, *after]
    assert story(warm) == [*before, events.WarmStarted, *after]
    steps = [event.state.step for event in cold if isinstance(event, events.Stepped)]
    assert steps == list(range(1, first.state.step + 1))
    assert second.state.discretization is first.state.discretization
    assert first.error_per_atom < JOB.request.accuracy


def test_a_preview_runs_no_scf():
    heard = []
    preview(hydrogen(), JOB, heard.append)
    assert story(heard) == [events.SymmetryFound, events.Planned]


@pytest.mark.parametrize(
    ("changes", "kind", "facts"),
    [
        ({"available_memory": lambda: 1e3}, failures.TooLittleMemory, {"available": 1e3}),
        ({"request": Request(1e-3, radius=1.0)}, failures.AtomAtWall, {"distance": 0.7}),
        ({"settings": Settings(1e-6, 1e-4, bands=10**6)}, failures.BasisTooSmall, {"bands": 10**6}),
    ],
)
def test_a_job_that_cannot_work_is_refused_with_the_facts(changes, kind, facts):
    heard = []
    with pytest.raises(kind) as raised:
        find_ground_state(hydrogen(), replace(JOB, **changes), heard.append)
    assert {name: getattr(raised.value, name) for name in facts} == pytest.approx(facts)
    assert story(heard) == [events.SymmetryFound]


def test_an_scf_that_runs_out_of_steps_returns_nothing():
    with pytest.raises(failures.NotConverged) as raised:
        find_ground_state(hydrogen(), replace(JOB, settings=replace(JOB.settings, maxiter=1)))
    assert raised.value.density_error > JOB.settings.density_tolerance
