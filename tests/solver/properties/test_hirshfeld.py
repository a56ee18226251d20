"""Hirshfeld charges and moments."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from ase_clusteres import ClusterES


def attach(atoms, **parameters):
    atoms.calc = ClusterES(accuracy=0.05, txt=None, **parameters)
    return atoms


def test_hydrogen_cyanide_has_the_published_charges():
    """The all-electron example in the README of github.com/lidaobing/hirshfeld.

    Its functional and basis are not ours, but these charges hardly depend on either.
    """
    atoms = attach(molecule("HCN"))
    published = {"H": 0.128, "C": 0.053, "N": -0.181}
    assert atoms.get_charges() == pytest.approx([published[s] for s in atoms.symbols], abs=0.015)
    assert not atoms.get_magnetic_moments().any()


def test_sums_are_the_net_charge_and_moment():
    atoms = molecule("SiH2_s1A1d")
    atoms.rattle(0.05, seed=1)
    attach(atoms, charge=1, magmom=1)
    assert atoms.get_charges().sum() == pytest.approx(1, abs=1e-4)
    assert atoms.get_magnetic_moments().sum() == pytest.approx(1, abs=1e-4)


def test_equivalent_atoms_share_equally():
    atoms = attach(molecule("Na2"), pseudopotentials="ec", charge=1, magmom=1)
    assert atoms.get_charges() == pytest.approx([0.5, 0.5], abs=1e-4)
    assert atoms.get_magnetic_moments() == pytest.approx([0.5, 0.5], abs=1e-4)


def test_distant_atoms_keep_their_own_electrons():
    atoms = attach(Atoms("HHe", [[0, 0, 0], [0, 0, 4]], magmoms=[1, 0]))
    assert atoms.get_charges() == pytest.approx([0, 0], abs=2e-3)
    assert atoms.get_magnetic_moments() == pytest.approx([1, 0], abs=2e-3)


@pytest.mark.parametrize("name", ["SiH3", "Si2H6"])
def test_symmetry_and_numbering_change_nothing(name):
    atoms = attach(molecule(name))
    order = np.random.default_rng(2).permutation(len(atoms))
    plain = molecule(name)[order]
    plain.rotate(50, (3, 1, 2))
    attach(plain, symmetry=False)
    assert plain.get_charges() == pytest.approx(atoms.get_charges()[order], abs=1e-3)
    moments = atoms.get_magnetic_moments()[order]
    assert plain.get_magnetic_moments() == pytest.approx(moments, abs=1e-3)
