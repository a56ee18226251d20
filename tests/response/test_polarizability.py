"""The polarizability against finite fields, and against the spectrum."""

from importlib.util import find_spec

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES, ClusterESWarning

FIELD, DIRECTION = 0.01, np.array([0.36, 0.48, 0.8])
SOFT = {"pseudopotentials": "ec", "xc": "PW92"}
slow = pytest.mark.slow
needs_libxc = pytest.mark.skipif(not find_spec("pyscf"), reason="needs the libxc extra")


def with_calculator(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**{"xc": "PBE", "pseudopotentials": "oncv", "txt": None} | parameters)
    return atoms


def turned(atoms):
    atoms.positions = Rotation.from_rotvec([0.4, -0.7, 0.2]).apply(atoms.positions) + 1.5
    return atoms


def metal(rattle):
    atoms = Atoms("Al4", 0.95 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    atoms.rattle(rattle, seed=3)
    return atoms


@pytest.mark.parametrize(
    ("atoms", "parameters"),
    [
        pytest.param(turned(molecule("SH2")), {}, id="turned"),
        pytest.param(molecule("BeH"), {"xc": "LDA"}, id="radical", marks=slow),
        pytest.param(turned(molecule("NH2")), {}, id="GGA radical", marks=slow),
        pytest.param(metal(0.0), SOFT | {"smearing": 0.3}, id="degenerate metal"),
        pytest.param(metal(0.1), SOFT | {"smearing": 0.2}, id="metal", marks=slow),
        pytest.param(metal(0.1), SOFT | {"smearing": 0.2, "magmom": 2}, id="magnet", marks=slow),
        pytest.param(turned(molecule("NH3")), {"xc": "B3LYP"}, id="hybrid", marks=slow),
        pytest.param(
            molecule("Na2"), SOFT | {"xc": "PBE0", "smearing": 0.2}, id="smeared hybrid", marks=slow
        ),
        pytest.param(molecule("HCl"), {"xc": "CAM-B3LYP"}, id="CAM", marks=[slow, needs_libxc]),
    ],
)
def test_the_static_tensor_is_the_slope_of_the_dipole(atoms, parameters):
    probe = with_calculator(atoms, **parameters)
    tensor = probe.calc.get_polarizability()
    vacuum = 10 if {"Al", "Be", "Na"} & set(atoms.symbols) else 7
    probe.calc.set(vacuum=vacuum, convergence={"density": 1e-6})
    dipoles = []
    for sign in 1, -1:
        probe.calc.set(field=sign * FIELD * DIRECTION)
        dipoles.append(probe.get_dipole_moment())
    slope = (dipoles[0] - dipoles[1]) / (2 * FIELD)
    assert tensor @ DIRECTION == approx(slope, abs=0.005 * np.linalg.norm(slope))
    assert tensor == approx(tensor.T)


def test_hydrogen_in_exact_exchange_has_its_exact_polarizability():
    """9/2 at rest, and 9/2 + (319/12) ω² + … in light."""
    atom = with_calculator(Atoms("H"), xc="HF", pseudopotentials="gth", magmom=1, accuracy=2e-3)
    for frequency, expected in (0, 4.5), (0.05, 4.5 + 319 / 12 * 0.05**2):
        tensor = atom.calc.get_polarizability(frequency * Hartree) * Hartree / Bohr**2
        assert tensor == approx(expected * np.eye(3), abs=0.01)


def test_symmetry_a_restart_and_threads_change_nothing(tmp_path):
    atoms = with_calculator(turned(molecule("PH3")))
    tensor = atoms.calc.get_polarizability(2.0)
    atoms.calc.write(tmp_path / "PH3.ces")
    again = ClusterES(restart=tmp_path / "PH3.ces", txt=None, threads=2)
    assert again.get_polarizability(2.0) == approx(tensor, abs=1e-4 * tensor.trace())
    plain = with_calculator(atoms, symmetry=False)
    assert plain.calc.get_polarizability(2.0) == approx(tensor, abs=5e-4 * tensor.trace())


def test_it_follows_the_atoms_and_warns_above_the_threshold():
    atoms = with_calculator(molecule("H2"))
    first = atoms.calc.get_polarizability()
    atoms.positions *= 1.1
    assert atoms.calc.get_polarizability()[2, 2] > 1.08 * first[2, 2]
    with pytest.warns(ClusterESWarning, match="above the ionization threshold"):
        atoms.calc.get_polarizability(11.0)
