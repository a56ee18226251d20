"""The start of an SCF from several earlier geometries."""

import numpy as np
import pytest
from ase import Atoms
from pytest import approx

from ase_clusteres import ClusterES
from ase_clusteres.solver.scf.extrapolation import kriging_weights

MOVE = np.random.default_rng(0).normal(0, 0.01, (5, 3))


def test_a_straight_path_is_extrapolated_as_a_polynomial():
    path = -np.arange(3)[:, None, None] * 2 * MOVE
    assert kriging_weights(path[:2], 2 * MOVE) == approx([2, -1], abs=0.05)
    assert kriging_weights(path, 2 * MOVE) == approx([3, -3, 1], abs=0.2)


def test_a_known_geometry_is_taken_as_it_is():
    known = np.array([MOVE, 0 * MOVE, MOVE[::-1]])
    assert kriging_weights(known, known[1]) == approx([0, 1, 0], abs=1e-3)


def test_a_repeated_geometry_does_no_harm():
    assert kriging_weights(np.array([MOVE, MOVE]), 0 * MOVE) == approx([0.5, 0.5])


@pytest.mark.slow
def test_later_steps_are_quicker_and_as_right():
    atoms = Atoms("Al4", [[0, 0, 0], [2.6, 0, 0.1], [1.2, 2.3, 0], [3.9, 2.2, 0.3]])
    atoms.set_initial_magnetic_moments([0.5] * 4)
    parameters = {"pseudopotentials": "ec", "smearing": 0.3, "magmom": 2, "txt": None}
    atoms.calc, steps = ClusterES(**parameters), []
    for time in range(6):
        atoms.positions += MOVE[:4] * np.cos(0.2 * time)
        forces = atoms.get_forces()
        steps.append(atoms.calc.get_number_of_iterations())
    assert steps[-1] < steps[1] < steps[0]
    atoms.calc = ClusterES(**parameters, **atoms.calc.get_discretization())
    assert atoms.get_forces() == approx(forces, abs=1e-3)
