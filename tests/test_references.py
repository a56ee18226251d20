"""The calculator against PySCF, with the bundled pseudopotentials."""

import numpy as np
import pytest
from ase.units import Bohr, Hartree
from references import PYSCF, atoms_and_keywords

from ase_clusteres import ClusterES

pytestmark = pytest.mark.filterwarnings("error")
each_case = pytest.mark.parametrize("case", PYSCF, ids=lambda case: case["name"])


@each_case
def test_energy_levels_dipole_and_forces(case):
    atoms, keywords = atoms_and_keywords(case)
    atoms.calc = calc = ClusterES(accuracy=2e-3, txt=None, **keywords)

    energy = pytest.approx(case["energy"] * Hartree, abs=2.5e-3 * len(atoms))
    assert atoms.get_potential_energy() == energy
    for spin, levels in enumerate(case["occupied"]):
        filled = calc.get_occupation_numbers(spin=spin) > 0.5
        assert calc.get_eigenvalues(spin=spin)[filled] == pytest.approx(
            np.array(levels) * Hartree, abs=0.01
        )
    assert atoms.get_dipole_moment() / Bohr == pytest.approx(case["dipole"], abs=0.003)
    assert atoms.get_magnetic_moment() == pytest.approx(case["unpaired"], abs=1e-6)
    if "forces" in case:
        forces = np.array(case["forces"]) * Hartree / Bohr
        assert atoms.get_forces() == pytest.approx(forces, abs=0.015)


@each_case
def test_energy_at_the_default_accuracy(case):
    atoms, keywords = atoms_and_keywords(case)
    atoms.calc = ClusterES(txt=None, **keywords)
    energy = pytest.approx(case["energy"] * Hartree, abs=0.01 * len(atoms))
    assert atoms.get_potential_energy() == energy
