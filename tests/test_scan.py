"""Fits of bond lengths and sizes."""

import pickle

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import SCFError
from ase.calculators.morse import MorsePotential
from ase.constraints import FixAtoms
from matplotlib.figure import Figure

from ase_clusteres import ClusterES
from ase_clusteres.scan import NoMinimumError, fit_bond_length, fit_scale
from ase_clusteres.solver import converge

DEPTH, LENGTH, STIFFNESS = 4.0, 1.2, 2.5
CURVATURE = 2 * DEPTH * (STIFFNESS / LENGTH) ** 2


def morse(positions=((1, 1, 1), (1.6, 1.8, 1)), **keywords):
    atoms = Atoms(f"N{len(positions)}", positions, **keywords)
    atoms.calc = MorsePotential(epsilon=DEPTH, r0=LENGTH, rho0=STIFFNESS, rcut1=8, rcut2=9)
    return atoms


@pytest.mark.parametrize(
    ("lengths", "tolerance"),
    [
        ([1.23, 1.17, 1.21], 1e-3),
        (np.linspace(1.12, 1.3, 5), 2e-4),
        (np.linspace(0.7, 5, 44), 2e-3),
    ],
)
def test_a_morse_bond(lengths, tolerance):
    atoms = morse(constraint=FixAtoms([0, 1]))
    before = atoms.copy()
    fit = fit_bond_length(atoms, 0, -1, lengths)
    assert fit.minimum == pytest.approx(LENGTH, abs=tolerance)
    assert fit.energy == pytest.approx(-DEPTH, abs=tolerance)
    assert fit.curvature == pytest.approx(CURVATURE, rel=0.03)
    assert list(fit.points) == sorted(lengths)
    decay = np.exp(STIFFNESS * (1 - fit.points / LENGTH))
    assert fit.energies == pytest.approx(DEPTH * decay * (decay - 2))
    assert atoms == before


def test_a_morse_triangle():
    fit = fit_scale(morse(np.eye(3)), np.linspace(0.8, 0.9, 5))
    assert fit.minimum == pytest.approx(LENGTH / np.sqrt(2), abs=2e-4)
    assert fit.energy == pytest.approx(-3 * DEPTH, abs=1e-3)
    assert fit.curvature == pytest.approx(3 * 2 * CURVATURE, rel=0.01)


@pytest.mark.parametrize(("first", "side"), [(1.0, "larger"), (1.21, "smaller"), (3, "smaller")])
def test_a_minimum_outside_the_range_is_an_error_with_the_points(first, side):
    lengths = np.linspace(first, first + 0.19, 5)
    with pytest.raises(NoMinimumError, match=f"outside.*{side}") as caught:
        fit_bond_length(morse(), 0, 1, lengths)
    error = pickle.loads(pickle.dumps(caught.value))
    assert list(error.points) == list(lengths)
    assert all(f"{energy:.4f}" in str(error) for energy in error.energies)


def test_bad_input_is_refused_before_any_energy():
    atoms, good = morse(), [1, 1.2, 1.4]
    for lengths in [1, 2], [1, 1, 1, 2], [0, 1, 2], [1, 2, np.nan], 1.2, None, [good], "abc":
        with pytest.raises(ValueError, match="three different positive"):
            fit_bond_length(atoms, 0, 1, lengths)
    for i, j in (0, 2), (0.5, 1), (1, 1), (0, -2):
        with pytest.raises(ValueError, match=r"no atom|no bond"):
            fit_bond_length(atoms, i, j, good)
    assert not atoms.calc.results
    with pytest.raises(ValueError, match="two atoms"):
        fit_scale(morse([[0, 0, 0]]), good)
    with pytest.raises(ValueError, match="no calculator"):
        fit_scale(molecule("H2"), good)


def test_the_plot_shows_the_curve_the_points_and_the_minimum():
    fit, ax = fit_bond_length(morse(), 0, 1, [1.1, 1.15, 1.25, 1.3]), Figure().add_subplot()
    assert fit.plot(ax) is ax
    curve, points, minimum = ax.lines
    assert min(curve.get_ydata()) == pytest.approx(fit.energy, abs=1e-4)
    assert list(points.get_ydata()) == list(fit.energies)
    assert minimum.get_xdata()[0] == fit.minimum


def test_one_discretization_serves_all_points_and_the_calculator_is_restored(monkeypatch):
    atoms = Atoms("Na2", [[0, 0, 0], [0, 0, 3.3]])
    atoms.calc = ClusterES(pseudopotentials="ec", accuracy=0.05, txt=None)
    energy, basis = atoms.get_potential_energy(), atoms.calc.get_discretization()
    used, iterate = [], converge.iterate

    def recording(hamiltonian, *arguments):
        used.append(hamiltonian.discretization)
        return iterate(hamiltonian, *arguments)

    monkeypatch.setattr(converge, "iterate", recording)
    fit = fit_bond_length(atoms, 0, 1, np.linspace(2.4, 3.9, 6))
    assert len(used) == 6 and len(set(used)) == 1
    assert atoms.calc.get_discretization() == basis
    assert atoms.get_potential_energy() == energy and len(used) == 6

    atoms.positions[1, 2] = fit.minimum
    assert abs(atoms.get_forces()).max() < 0.03


def test_a_failed_scan_leaves_nothing_behind():
    atoms = molecule("H2")
    atoms.calc = ClusterES(accuracy=0.05, maxiter=1, txt=None)
    with pytest.raises(SCFError):
        fit_scale(atoms, [0.9, 1, 4])
    atoms.calc.set(maxiter=50)
    fresh = molecule("H2")
    fresh.calc = ClusterES(accuracy=0.05, txt=None)
    assert atoms.get_potential_energy() == pytest.approx(fresh.get_potential_energy(), abs=1e-6)


def test_a_wrapped_molecule_is_scanned_whole():
    fits = []
    for shift in 6, 0:
        atoms = Atoms("Na2", [[6, 6, shift - 1.5], [6, 6, shift + 1.5]], cell=[12] * 3, pbc=True)
        atoms.wrap()
        atoms.calc = ClusterES(pseudopotentials="ec", accuracy=0.05, txt=None)
        fits.append(fit_scale(atoms, [0.9, 1, 1.1]))
    assert fits[0].energies == pytest.approx(fits[1].energies, abs=1e-4)
