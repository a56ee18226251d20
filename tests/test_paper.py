"""The atoms and clusters of Banerjee, Elliott and James, J. Comput. Phys. 287, 226 (2015)."""

from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr, Debye, Hartree, kB
from scipy.spatial.distance import pdist
from structures import orbit

from ase_clusteres import ClusterES

slow = pytest.mark.slow


def solve(atoms, **keywords):
    atoms.calc = ClusterES(txt=None, **keywords)
    return atoms.get_potential_energy()


def cubic_cluster(symbol, lattice, cells, constant):
    """A cube of ``cells`` cubic cells a side, with the atoms of all its faces."""
    halves = np.array(list(product(range(2 * cells + 1), repeat=3)))
    odd = (halves % 2).sum(axis=1)
    sites = halves[odd % {"bcc": 3, "fcc": 2}[lattice] == 0]
    return Atoms([symbol] * len(sites), sites * constant / 2)


def buckyball(single, double):
    """An icosahedron whose corners are cut off, to leave a double bond in each edge."""
    golden = (1 + 5**0.5) / 2
    corner, neighbor = np.array([[0, 1, golden], [0, -1, golden]]) * (single + double / 2)
    return Atoms("C60", orbit("Ih", corner + (neighbor - corner) * single / (2 * single + double)))


@pytest.mark.parametrize(
    ("symbol", "energy", "tolerance"),
    [
        ("H", -0.445671, 5e-4),
        ("He", -2.834836, 5e-4),
        ("Li", -7.335195, 5e-3),
        ("Be", -14.447209, 5e-3),
    ],
)
def test_bare_nuclei(symbol, energy, tolerance):
    """The energies are from NIST's atomic reference data (Kotochigova et al.), in Ha."""
    basis = {"nradial": 300, "lmax": 1, "radius": 5.0, "accuracy": 1}
    found = solve(Atoms(symbol), pseudopotentials="ae", xc="VWN", **basis)
    assert found / Hartree == pytest.approx(energy, abs=tolerance)


def test_the_accuracy_chooses_a_basis_for_a_bare_nucleus():
    found = solve(Atoms("H"), pseudopotentials="ae", xc="VWN")
    assert found == pytest.approx(-0.445671 * Hartree, abs=0.01)


@pytest.mark.parametrize(("symbol", "energy"), [("Li", -5.97), ("Na", -5.21)])
def test_atoms_with_an_evanescent_core(symbol, energy):
    found = solve(Atoms(symbol, magmoms=[1]), pseudopotentials="ec", accuracy=1e-3)
    assert found == pytest.approx(energy, abs=0.005)


def test_dipole_of_carbon_monoxide():
    atoms = Atoms("CO", [[0, 0, 0], [0, 0, 2.128 * Bohr]])
    solve(atoms)
    # It points from the negative end, which is carbon.
    assert atoms.get_dipole_moment() / Debye == pytest.approx([0, 0, 0.239], abs=0.008)


@pytest.mark.filterwarnings("ignore:The estimated error.*Raise radius")
def test_an_atom_far_from_the_centre():
    sphere = {"radius": 20 * Bohr, "center": [0, 0, 0], "accuracy": 3e-5}
    centred = solve(Atoms("Si"), **sphere)
    assert solve(Atoms("Si", [[0, 0, 8 * Bohr]]), **sphere) == pytest.approx(centred, abs=1e-4)


@slow
def test_ba35():
    atoms = cubic_cluster("Ba", "bcc", 2, 9.5 * Bohr)
    solve(atoms, pseudopotentials="ec", smearing=200 * kB, accuracy=1e-4)
    terms = atoms.calc.get_energy_terms()
    internal = sum(terms.values()) - terms["entropy"]
    assert internal / 35 / Hartree == pytest.approx(-0.6386253, abs=5e-6)


@slow
def test_al172():
    atoms = cubic_cluster("Al", "fcc", 3, 7.45 * Bohr)
    energy = solve(atoms, pseudopotentials="ec", smearing=100 * kB, accuracy=2e-3)
    assert energy / 172 == pytest.approx(-56.018, abs=2e-3)


@slow
def test_c60():
    atoms = buckyball(1.44, 1.39)
    assert np.sort(pdist(atoms.positions))[:90] == pytest.approx([1.39] * 30 + [1.44] * 60)
    assert solve(atoms, accuracy=2e-3) / 60 == pytest.approx(-155.09, abs=0.01)
    homo, lumo = atoms.calc.get_homo_lumo()
    assert lumo - homo == pytest.approx(1.64, abs=0.02)
    assert atoms.calc.get_irreps()[115:123] == ["hu"] * 5 + ["t1u"] * 3
