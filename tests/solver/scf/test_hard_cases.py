"""Open shells, near degeneracies and charge transfer converge from the defaults."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Icosahedron
from structures import orbit

from ase_clusteres import ClusterES


def dimer(symbols, length, magmoms=None):
    return Atoms(symbols, [[0, 0, 0], [0, 0, length]], magmoms=magmoms)


def doublet(atoms, charge=0):
    atoms.set_initial_magnetic_moments(np.full(len(atoms), 1 / len(atoms)))
    atoms.set_initial_charges(np.full(len(atoms), charge / len(atoms)))
    return atoms


WATER_DIMER = [
    [-1.55, -0.11, 0],
    [-1.93, 0.76, 0],
    [-0.60, 0.04, 0],
    [1.35, 0.11, 0],
    [1.68, -0.37, -0.76],
    [1.68, -0.37, 0.76],
]
# Each structure, and the total moment of its ground state.
CASES = {
    "NO": (molecule("NO"), 1),
    "OH": (molecule("OH"), 1),
    "O": (Atoms("O", magmoms=[2]), 2),
    "Al13": (doublet(Icosahedron("Al", 2, latticeconstant=3.75)), 1),
    "Na9": (doublet(Atoms("Na9", [[0, 0, 0], *orbit("Oh", [1.9, 1.9, 1.9])])), 1),
    "NaCl": (dimer("NaCl", 6), 0),
    "Fe2": (dimer("Fe2", 2.0, [3, 3]), 6),
    "Cr2": (dimer("Cr2", 1.68, [4, -4]), 0),
    "H4O2+": (doublet(Atoms("OH2OH2", WATER_DIMER), charge=1), 1),
}
QUICK = {("NO", True), ("OH", True), ("O", True), ("O", False), ("Al13", True)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "symmetry"),
    [
        pytest.param(name, symmetry, marks=() if (name, symmetry) in QUICK else pytest.mark.slow)
        for name in CASES
        for symmetry in (True, False)
    ],
)
def test_convergence_from_the_defaults(name, symmetry):
    atoms, moment = CASES[name]
    atoms = atoms.copy()
    # With sodium's 2s and 2p electrons, Na9 has two million basis functions: too many in one block.
    table = "gth-q1" if name == "Na9" and not symmetry else "gth"
    atoms.calc = calc = ClusterES(symmetry=symmetry, pseudopotentials=table)
    assert np.isfinite(atoms.get_potential_energy())
    # Levels of both spins may lie at the Fermi level, as in Fe2, and share an electron.
    assert round(atoms.get_magnetic_moment()) == moment
    assert calc.get_error_estimate()["total"] < 0.01 * len(atoms)
    if name == "Cr2":
        first, second = atoms.get_magnetic_moments()
        assert first == pytest.approx(-second, abs=0.01)
        assert first > 0.5


@pytest.mark.parametrize(
    ("atoms", "field"), [(dimer("Al2", 2.6), None), (Atoms("Al"), (0, 0, 0.2))], ids=["Al2", "Al"]
)
def test_no_smearing_is_the_limit_of_a_little(atoms, field, tmp_path):
    """Levels of different symmetry meet at the Fermi level, and share its electrons unequally."""
    cold, warm = (
        ClusterES(pseudopotentials="ec", accuracy=0.05, field=field, smearing=smearing, txt=None)
        for smearing in (0, 1e-4)
    )
    assert cold.get_potential_energy(atoms) == pytest.approx(
        warm.get_potential_energy(atoms), abs=1e-3
    )
    assert cold.get_energy_terms()["entropy"] == 0
    cold.write(tmp_path / "cold.ces")
    for calc in cold, ClusterES(restart=tmp_path / "cold.ces"):
        found, expected = (np.sort(c.get_occupation_numbers()) for c in (calc, warm))
        assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_the_tail_of_the_smearing_in_the_spare_bands_does_not_hold_up_the_end():
    atoms = Atoms("Al4", 0.95 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    hot = {"smearing": 0.3, "vacuum": 10, "field": (0.004, 0.005, 0.008)}
    atoms.calc = ClusterES(pseudopotentials="ec", convergence={"density": 1e-6}, txt=None, **hot)
    atoms.get_potential_energy()
    assert atoms.calc.get_number_of_iterations() < 20


@pytest.mark.slow
def test_a_gentle_slope_is_followed_to_its_end():
    """The open orbital of a nearly regular triangle turns with almost no change of the energy."""
    atoms = Atoms("Pd3", [[0, 0, 0], [2.5, 0, 0], [1.25, 2.165, 0]], magmoms=[0.7] * 3)
    atoms.rattle(0.02, seed=3)
    atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", accuracy=0.05, txt=None)
    assert np.isfinite(atoms.get_potential_energy())
    assert atoms.calc.get_error_estimate()["total"] < 0.05 * len(atoms)


@pytest.mark.slow
def test_a_search_goes_back_when_it_has_climbed_out_of_a_lower_configuration():
    """The quartet of Mn has configurations within 0.2 eV, and PBE hands on the lowest."""
    cold, warm = (
        ClusterES(xc=xc, pseudopotentials="oncv", multiplicity=4, txt=None)
        for xc in ("B3LYP", "PBE")
    )
    warm.get_potential_energy(Atoms("Mn"))
    warm.set(xc="B3LYP")
    assert cold.get_potential_energy(Atoms("Mn")) < warm.get_potential_energy(Atoms("Mn")) + 0.03


def test_plain_mixing_that_diverges_is_made_gentler():
    plain, usual = (
        ClusterES(accuracy=0.05, mixer=mixer, txt=None).get_potential_energy(molecule("H2O"))
        for mixer in ({"beta": 1, "history": 1}, None)
    )
    assert plain == pytest.approx(usual, abs=5e-3)


def test_a_hole_leaves_the_saddle_between_two_orbitals():
    """A field across OH barely splits its π levels, so sharing the hole is almost stationary."""
    calc = ClusterES(field=(0.4, 0, 0), accuracy=0.05, maxiter=60, txt=None)
    calc.get_potential_energy(molecule("OH"))
    assert calc.get_occupation_numbers(spin=1)[:4] == pytest.approx([1, 1, 1, 0], abs=0.01)
