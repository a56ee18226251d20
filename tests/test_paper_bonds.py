"""Bond lengths and binding energies of Banerjee, Elliott and James, through the scan functions.

The figures are those of "A spectral scheme for Kohn-Sham density functional theory of clusters",
in bohr and in eV per atom.
"""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr

from ase_clusteres import ClusterES
from ase_clusteres.scan import fit_bond_length, fit_scale

ACCURACY = 1e-3


def evanescent_core():
    return ClusterES(pseudopotentials="ec", accuracy=ACCURACY, txt=None)


def binding_energy(atoms, fit):
    """For each atom, relative to the spin-polarized atom."""
    atom = Atoms(atoms.symbols[0], magmoms=[1], calculator=evanescent_core())
    return fit.energy / len(atoms) - atom.get_potential_energy()


def test_carbon_monoxide():
    atoms = molecule("CO", calculator=ClusterES(accuracy=ACCURACY, txt=None))
    fit = fit_bond_length(atoms, 0, 1, atoms.get_distance(0, 1) * np.linspace(0.96, 1.02, 5))
    assert fit.minimum / Bohr == pytest.approx(2.128, abs=0.005)


@pytest.mark.parametrize(
    ("name", "length", "tolerance"),
    [
        pytest.param("CH4", 2.074, 0.005, marks=pytest.mark.slow),
        pytest.param("SiH4", 2.810, 0.005, marks=pytest.mark.slow),
        ("NH3", 1.928, 0.008),
        ("H2O", 1.833, 0.008),
    ],
)
def test_hydrides(name, length, tolerance):
    atoms = molecule(name, calculator=ClusterES(accuracy=ACCURACY, txt=None))
    fit = fit_scale(atoms, np.linspace(0.97, 1.03, 5))
    assert fit.minimum * atoms.get_distance(0, 1) / Bohr == pytest.approx(length, abs=tolerance)


@pytest.mark.parametrize(("name", "length", "energy"), [("Li2", 4.75, -0.48), ("Na2", 5.71, -0.35)])
def test_alkali_dimers(name, length, energy):
    atoms = molecule(name, calculator=evanescent_core())
    fit = fit_bond_length(atoms, 0, 1, atoms.get_distance(0, 1) * np.linspace(0.86, 1.01, 7))
    assert fit.minimum / Bohr == pytest.approx(length, abs=0.02)
    assert binding_energy(atoms, fit) == pytest.approx(energy, abs=0.01)


@pytest.mark.parametrize(
    ("name", "guess", "edge", "energy"), [("Li6", 3.0, 5.72, -0.54), ("Na6", 3.5, 6.79, -0.43)]
)
def test_alkali_octahedra(name, guess, edge, energy):
    corners = np.concatenate([np.eye(3), -np.eye(3)]) * guess / np.sqrt(2)
    atoms = Atoms(name, corners, calculator=evanescent_core())
    fit = fit_scale(atoms, np.linspace(0.94, 1.09, 7))
    assert fit.minimum * guess / Bohr == pytest.approx(edge, abs=0.02)
    assert binding_energy(atoms, fit) == pytest.approx(energy, abs=0.01)
