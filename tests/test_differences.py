"""Differences of forces are right from the defaults, and dynamics neither pays nor drifts."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.md import VelocityVerlet
from ase.mep import DimerControl, MinModeAtoms, MinModeTranslate
from ase.units import fs
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES, ClusterESWarning
from ase_clusteres._input.moves import Moves
from ase_clusteres.solver import job
from ase_clusteres.solver.planning.riding import balanced, carried_frame

slow = pytest.mark.slow
CONVERGED = {"convergence": {"density": 2e-8}}


def calculated(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**{"xc": "PBE", "pseudopotentials": "oncv", "txt": None} | parameters)
    return atoms


def rattled(name):
    atoms = molecule(name)
    atoms.rattle(0.01, seed=0)
    return atoms


def rows(atoms, coordinates):
    """Of the Hessian, with the moves of ASE's ``Vibrations`` in their order."""
    start, found = atoms.get_positions(), []
    atoms.get_forces()
    for coordinate in coordinates:
        pair = []
        for step in -0.01, 0.01:
            atoms.positions = start
            atoms.positions[coordinate] += step
            pair.append(atoms.get_forces())
        found.append((pair[0] - pair[1]) / 0.02)
    return np.array(found)


@pytest.mark.parametrize(
    ("name", "xc", "coordinates"),
    [
        ("H2O", "PBE0", [(1, 1)]),
        *(
            pytest.param("CH3OH", xc, [(1, 2), (3, 0), (3, 2)], marks=slow)
            for xc in ("PBE", "B3LYP")
        ),
        pytest.param("NH2", "r2SCAN", [(0, 2), (1, 1)], marks=slow),
    ],
)
def test_the_hessian_is_that_of_a_converged_scf(name, xc, coordinates):
    found, true = (
        rows(calculated(rattled(name), xc=xc, **p), coordinates) for p in ({}, CONVERGED)
    )
    assert found == approx(true, abs=0.02)


def planar_ammonia():
    atoms = molecule("NH3")
    atoms.positions *= [1.07, 1.07, 0]
    umbrella = np.outer([3, -1, -1, -1], [0, 0, 1])
    return atoms, umbrella / np.linalg.norm(umbrella)


@slow
@pytest.mark.parametrize("lift", [0, 0.1], ids=["from the saddle", "from below"])
def test_a_dimer_search_finds_the_saddle_and_its_curvature(lift):
    """ASE's dimer is 1e-4 Å long, which is within the tolerance of the symmetry."""
    atoms, umbrella = planar_ammonia()
    atoms.positions[0, 2] = lift
    atoms = calculated(atoms)
    with DimerControl(logfile=None, eigenmode_logfile=None) as control:
        dimer = MinModeAtoms(atoms, control, eigenmodes=[umbrella], random_seed=0)
        with MinModeTranslate(dimer, logfile=None) as search:
            assert search.run(fmax=0.005, steps=12)
    assert np.ptp(atoms.positions[:, 2]) < 2e-3
    wide, pair = calculated(atoms, **CONVERGED), []
    for step in -0.01, 0.01:
        wide.positions = atoms.positions + step * dimer.get_eigenmode()
        pair.append(wide.get_forces())
    curvature = np.vdot(pair[0] - pair[1], dimer.get_eigenmode()) / 0.02
    assert abs(np.vdot(dimer.get_eigenmode(), umbrella)) > 0.99
    assert dimer.get_curvature() == approx(curvature, rel=0.02)


def test_the_sphere_does_not_depend_on_the_order_of_displacements():
    """Moving a hydrogen out of the plane tilts the mirror, on which the centre must lie."""
    atoms = calculated(molecule("SH2"), accuracy=0.1)
    atoms.get_potential_energy()
    start, first = atoms.get_positions(), atoms.calc.get_discretization()
    for atom, step in (1, 0.03), (2, 0.03), (0, 0):
        atoms.positions = start
        atoms.positions[atom, 0] += step
        atoms.get_potential_energy()
    assert atoms.calc.get_discretization()["center"] == approx(first["center"], abs=1e-9)


def test_only_small_moves_tighten_the_scf():
    atoms = calculated(rattled("H2O"), accuracy=0.05)
    atoms.get_forces()
    errors = {}
    for name, step in ("small", 0.005), ("large", 0.15), ("dynamics", 0.005):
        atoms.positions[1, 1] += step
        if name == "dynamics":
            atoms.set_velocities([[0, 0, 0], [0, 0.1, 0], [0, 0, 0]])
        atoms.get_forces()
        errors[name] = atoms.calc._engine.last.state.density_error
    assert errors["small"] < 1e-6 < min(errors["large"], errors["dynamics"])


@pytest.mark.parametrize(("density", "tightened"), [(1e-5, True), (1e-4, False)])
def test_a_small_move_tightens_a_given_tolerance_unless_that_is_loose(density, tightened):
    atoms = calculated(rattled("H2O"), accuracy=0.05, convergence={"density": density})
    atoms.get_forces()
    atoms.positions[1, 1] += 0.005
    atoms.get_forces()
    assert (atoms.calc._engine.last.state.density_error < 1e-6) == tightened


def test_momenta_that_are_left_over_do_not_count_as_dynamics():
    atoms, along = Atoms("H2", momenta=[[1, 0, 0], [0, 0, 0]]), np.array([[0.01, 0, 0], [0, 0, 0]])
    moves = Moves().followed_by(atoms, along)
    assert moves.in_dynamics
    assert not moves.followed_by(atoms, along).in_dynamics
    assert not Moves().followed_by(atoms, along[::-1]).in_dynamics


@pytest.mark.parametrize("lacking", ["steps", "memory"])
def test_a_tolerance_that_a_move_asks_for_in_vain_is_a_warning(lacking, monkeypatch):
    atoms = calculated(rattled("H2O"), accuracy=0.05)
    forces = atoms.get_forces()
    if lacking == "steps":
        atoms.calc.set(maxiter=2)
    else:
        monkeypatch.setattr(job, "memory_needed", lambda plan, bands, double, *_: 1e15 * double)
    atoms.positions[1, 1] += 1e-4
    with pytest.warns(ClusterESWarning, match="Differences of these forces"):
        assert atoms.get_forces() == approx(forces, abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_frame_takes_up_a_rigid_move_and_balanced_forces_do_no_work_in_it(seed):
    rng = np.random.default_rng(seed)
    (before, forces), (center, shift) = rng.normal(size=(2, 8, 3)), rng.normal(size=(2, 3))
    axes, turn = Rotation.from_rotvec(rng.uniform(-1, 1, (2, 3))).as_matrix()
    after = before @ turn.T + shift
    new_center, new_axes = carried_frame(before, after, center, axes)
    assert (after - new_center) @ new_axes.T == approx((before - center) @ axes.T)

    # The energy -F · r, of the positions in the frame, has the balanced forces for its slope.
    step = 1e-6 * rng.normal(size=(8, 3))
    new_center, new_axes = carried_frame(before, before + step, center, np.eye(3))
    in_frame = (before + step - new_center) @ new_axes.T - (before - center)
    slope = balanced(forces, before, np.zeros(3), np.zeros(3))
    assert np.vdot(slope, step) == approx(np.vdot(forces, in_frame), abs=1e-10)


def total_energies(atoms, spin, steps):
    atoms.set_velocities(
        np.cross(np.divide(spin, fs), atoms.positions - atoms.get_center_of_mass())
    )
    return np.array([atoms.get_total_energy() for _ in VelocityVerlet(atoms, 0.5 * fs).irun(steps)])


@slow
def test_a_turning_chain_keeps_its_energy_and_its_axis():
    atoms = Atoms("HC4H", np.outer([-2.96, -1.89, -0.675, 0.675, 1.89, 2.96], [0, 0, 1]))
    atoms.rattle(0.003, seed=1)
    atoms = calculated(atoms)
    energies = total_energies(atoms, [0.024, 0, 0], 60)
    assert np.ptp(energies) / len(atoms) < 3e-4
    axis = atoms.calc.get_discretization()["axis"]
    assert abs(axis @ (atoms.positions[4] - atoms.positions[1])) > 0.999 * atoms.get_distance(1, 4)


@pytest.mark.parametrize("steps", [6, pytest.param(60, marks=slow)])
def test_a_field_pushes_and_turns_an_ion_whose_sphere_rides(steps):
    field = np.array([0.3, 0.2, 0.5])
    atoms = calculated(rattled("H2O"), charge=1, magmom=1, field=field)
    energies = total_energies(atoms, [0.02, 0.01, 0], steps)
    assert np.ptp(energies) / len(atoms) < 1e-3
    forces = atoms.get_forces()
    assert forces.sum(axis=0) == approx(field, abs=1e-6)
    plain = calculated(atoms, **atoms.calc.todict())
    assert forces == approx(plain.get_forces(), abs=0.02)


def test_a_sphere_that_the_user_has_placed_stays():
    atoms = calculated(rattled("H2O"), accuracy=0.05, center=(0, 0, 0.1))
    total_energies(atoms, [0.05, 0, 0], 2)
    assert atoms.calc.get_discretization()["center"] == approx([0, 0, 0.1])
