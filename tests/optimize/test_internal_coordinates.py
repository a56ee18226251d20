"""The coordinates against ASE's, and the identities of the chart."""

import numpy as np
import pytest
from ase.build import molecule
from ase.geometry import get_angles_derivatives, get_dihedrals_derivatives
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres._geometry import coordinates
from ase_clusteres._geometry.chart import Chart
from ase_clusteres._geometry.coordinates import Primitives
from ase_clusteres._geometry.model import springs


def rattled(name, size=0.05):
    atoms = molecule(name)
    atoms.rattle(size, seed=1)
    return atoms


def chart_of(atoms):
    origin = atoms.get_positions()
    return Chart.about(origin, springs(atoms.numbers, origin), np.eye(origin.size))


def slopes_of(formula, order, positions):
    return Primitives(formula, np.array([order]), np.ones(1)).slopes(positions).toarray()


def test_the_slopes_of_angles_are_ases():
    x = rattled("H2O2").positions
    expected = np.radians(get_angles_derivatives([x[1] - x[0]], [x[2] - x[0]]))[0, [1, 0, 2]]
    assert slopes_of(coordinates.angle, [0, 1, 2], x[:3])[0] == approx(expected.ravel(), abs=1e-8)

    x = x[[2, 0, 1, 3]]
    expected = np.radians(get_dihedrals_derivatives(*np.diff(x, axis=0)[:, None]))
    assert slopes_of(coordinates.dihedral, range(4), x)[0] == approx(expected.ravel(), abs=1e-8)


def test_a_dihedral_angle_passes_through_its_cut():
    atoms = molecule("H2O2")
    torsion, ends = Primitives(coordinates.dihedral, np.array([[2, 0, 1, 3]]), np.ones(1)), []
    for degrees in (175, 185):
        atoms.set_dihedral(2, 0, 1, 3, degrees)
        ends.append(atoms.get_positions())
    assert np.degrees(torsion.change(*ends)) == approx([10])


@pytest.mark.parametrize("name", ["CH3CH2OH", "H2CO", "CO2", "2-butyne", "H2", "Na"])
def test_the_chart_is_inverted_and_carries_gradients(name):
    atoms, rng = rattled(name), np.random.default_rng(0)
    chart, forces = chart_of(atoms), rng.normal(size=(len(atoms), 3))
    point, direction = 0.01 * rng.normal(size=(2, forces.size))
    positions = chart.positions(point)
    assert chart.coordinates(positions) == approx(point, abs=1e-7)

    ahead, behind = (chart.positions(point + step * direction) for step in (0.05, -0.05))
    work = np.vdot(forces, ahead - behind) / 0.1
    assert chart.gradient(positions, forces) @ direction == approx(-work, rel=2e-3)


def test_a_straight_line_turns_a_methyl_group_without_stretching_it():
    atoms = molecule("C2H6")
    chart, turned = chart_of(atoms), atoms.copy()
    turned.rotate_dihedral(2, 0, 1, 5, 40, indices=[5, 6, 7])
    halfway, chord = atoms.copy(), atoms.copy()
    halfway.positions = chart.positions(chart.coordinates(turned.positions) / 2)
    chord.positions = (atoms.positions + turned.positions) / 2
    bond = atoms.get_distance(1, 5)
    assert chord.get_distance(1, 5) < bond - 0.05
    assert halfway.get_distance(1, 5) == approx(bond, abs=0.002)


def test_the_model_turns_and_renumbers_with_the_atoms():
    atoms, rng = rattled("CH3COOH"), np.random.default_rng(0)
    order, turn = rng.permutation(len(atoms)), Rotation.random(rng=rng).as_matrix()
    other = atoms[order]
    other.positions = other.positions @ turn.T
    change = np.kron(np.eye(len(atoms))[order], turn)
    first, second = (chart.axes @ chart.axes.T for chart in map(chart_of, (atoms, other)))
    assert second == approx(change @ first @ change.T, abs=1e-6)
