"""Excitations against PySCF, their labels, and what is flagged or refused."""

import io
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import CalculationFailed
from ase.calculators.emt import EMT
from ase.units import Bohr, Hartree
from matplotlib.figure import Figure
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES, ClusterESWarning, InputError, response
from ase_clusteres._machine import resources
from ase_clusteres.solver import ground_state

CASES = json.loads(Path(__file__).with_name("pyscf.json").read_text("utf-8"))["cases"]
SODIUM = {"pseudopotentials": "oncv-q1", "txt": None}
TURN = Rotation.from_rotvec([0.4, -0.7, 0.2])
slow = pytest.mark.slow


def with_calculator(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**SODIUM | parameters)
    return atoms


@pytest.mark.filterwarnings("ignore:.* of the states")
@pytest.mark.parametrize("kind", ["singlets", "triplets"])
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=[slow] * (i > 0), id=f"{c['name']}-{c['xc']}")
        for i, c in enumerate(CASES)
    ],
)
def test_the_lowest_bound_states_are_those_of_pyscf(case, kind):
    atoms = Atoms(case["symbols"].split(), case["positions"])
    atoms.calc = ClusterES(xc=case["xc"], pseudopotentials="gth", txt=None)
    found = response.excitations(atoms, 3, triplet=kind == "triplets")
    expected = np.array(case[kind][:3]) * Hartree
    bound = expected < -case["homo"] * Hartree
    assert bound.any() and list(found.bound) == list(bound)
    assert found.energies[bound] == approx(expected[bound], abs=0.02)
    strengths = np.array(case["strengths"][:3]) * (kind == "singlets")
    assert found.strengths[bound] == approx(strengths[bound], abs=0.005, rel=0.03)


@slow
@pytest.mark.filterwarnings("ignore:.* of the states")
@pytest.mark.parametrize("symmetry", [True, False])
def test_no_dark_state_is_missed_below_the_bright_ones(symmetry):
    """The lowest gaps of a metal cluster are pushed up past many of the later ones."""
    atoms = Atoms("Na8", 1.7 * np.array(list(product((-1, 1), repeat=3))))
    atoms = with_calculator(atoms, symmetry=symmetry)
    many = response.excitations(atoms, 24).energies
    for count in 2, 7:
        assert response.excitations(atoms, count).energies == approx(many[:count], abs=1e-3)


def test_a_linear_molecule_has_its_textbook_terms():
    """Herzberg's lowest singlets of N2 are a, a' and w, none of which absorbs."""
    found = response.excitations(with_calculator(molecule("N2"), pseudopotentials="oncv"))
    assert found.irreps == ["pig", "pig", "sigmau-", "deltau", "deltau"]
    assert found.strengths.max() < 1e-6 and found.bound.all()


@pytest.mark.filterwarnings("ignore:.* of the states")
def test_an_atom_is_excited_from_s_to_p():
    found = response.excitations(with_calculator(Atoms("Mg"), pseudopotentials="ec"), 4)
    assert found.irreps == ["p", "p", "p", "s"]
    dipoles = found.transition_dipoles[:3]
    assert dipoles @ dipoles.T == approx(np.eye(3) * (dipoles[0] @ dipoles[0]), abs=2e-3)


@pytest.mark.filterwarnings("ignore:.* of the states")
@pytest.mark.parametrize(
    ("atoms", "bright", "parameters"),
    [
        (Atoms("Na3", [[0, 0, 0], [3.3, 0, 0], [1.65, 1.65 * 3**0.5, 0]]), "e'", {"charge": 1}),
        pytest.param(
            molecule("SiH4"), "t2", {"pseudopotentials": "oncv", "accuracy": 2e-3}, marks=slow
        ),
        pytest.param(molecule("Na2"), "sigmau+", {"xc": "PBE0"}, marks=slow),
        pytest.param(molecule("Na2"), "sigmag+", {"multiplicity": 3, "xc": "PBE"}, marks=slow),
    ],
    ids=["D3h", "Td", "hybrid", "spin"],
)
def test_symmetry_changes_nothing(atoms, bright, parameters):
    atoms = Atoms(atoms.symbols, TURN.apply(atoms.positions))
    on, off = (
        response.excitations(with_calculator(atoms, symmetry=symmetry, **parameters), 6)
        for symmetry in (True, False)
    )
    assert on.energies == approx(off.energies, abs=3e-3)
    # Only the sums over whole levels are the same.
    whole = np.flatnonzero(np.diff(on.energies) > 0.01)[-1] + 1
    tensors = [d[:whole].T @ d[:whole] for d in (on.transition_dipoles, off.transition_dipoles)]
    assert tensors[0] == approx(tensors[1], abs=0.01 * tensors[0].trace())
    assert set(off.irreps) == {"a"}
    if "multiplicity" not in parameters:
        assert on.irreps[np.argmax(on.strengths > 0.01)] == bright


@pytest.mark.filterwarnings("ignore:.* of the states")
def test_with_spin_a_closed_shell_has_both_its_singlets_and_its_triplets():
    paired = with_calculator(molecule("Na2"), xc="PBE")
    both = [response.excitations(paired, 3, triplet).energies for triplet in (False, True)]
    found = response.excitations(with_calculator(molecule("Na2"), xc="PBE", spinpol=True), 4)
    assert found.energies == approx(np.sort(np.concatenate(both))[:4], abs=2e-3)


@slow
def test_one_electron_in_exact_exchange_is_excited_by_the_differences_of_its_levels():
    """Hydrogen's n = 2 lies at 3/8 Ha, and 1s → 2p has the strength 2¹³/3⁹."""
    found = response.excitations(
        with_calculator(Atoms("H"), xc="HF", pseudopotentials="gth", magmom=1), 4
    )
    assert found.energies == approx(0.375 * Hartree, abs=0.02)
    assert found.strengths.sum() == approx(2**13 / 3**9, rel=0.01)


def test_it_leaves_the_ground_state_alone_and_flags_what_is_not_bound():
    log = io.StringIO()
    atoms = with_calculator(molecule("H2"), pseudopotentials="oncv", txt=log)
    before = atoms.get_potential_energy(), atoms.calc.get_discretization()
    with pytest.warns(ClusterESWarning, match="not bound"):
        found = response.excitations(atoms, 3)
    assert (atoms.get_potential_energy(), atoms.calc.get_discretization()) == before
    assert not found.bound[-1] and "not bound" in log.getvalue()
    assert found.threshold == approx(-atoms.calc.get_homo_lumo()[0], abs=0.02)
    squares = np.square(found.transition_dipoles / Bohr).sum(axis=1)
    assert found.strengths == approx(2 / 3 * found.energies / Hartree * squares)
    assert found.plot(Figure().add_subplot()).get_legend()


def test_a_stretched_bond_is_unstable_towards_a_triplet():
    atoms = with_calculator(Atoms("H2", [[0, 0, 0], [0, 0, 2.5]]), pseudopotentials="oncv")
    with pytest.raises(CalculationFailed, match=r"unstable.*triplet"):
        response.excitations(atoms, 1, triplet=True)
    assert response.excitations(atoms, 1).irreps == ["sigmau+"]


def test_bad_requests_are_refused_before_any_work(monkeypatch):
    monkeypatch.delattr(ground_state, "_solve")
    atoms = with_calculator(molecule("Na2"))
    meta = with_calculator(atoms, xc="r2SCAN")
    for call, cause in (
        (lambda: response.excitations(meta), "no response kernel"),
        (lambda: response.absorption(meta), "no response kernel"),
        (meta.calc.get_polarizability, "no response kernel"),
        (lambda: response.excitations(atoms, 0), "count"),
        (lambda: response.excitations(atoms, 2.5), "count"),
        (lambda: response.absorption(atoms, emax=np.nan), "emax"),
        (lambda: response.absorption(atoms, width=0), "width"),
        (lambda: atoms.calc.get_polarizability(-1), "photon"),
        (lambda: response.excitations(Atoms("Cu", calculator=EMT())), "ClusterES"),
    ):
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.filterwarnings("ignore:The number of electrons")
def test_states_that_cannot_be_excited_so_are_refused(monkeypatch):
    with pytest.raises(InputError, match="partly filled"):
        response.excitations(with_calculator(Atoms("Na")))
    atom = with_calculator(Atoms("Na", magmoms=[1]))
    with pytest.raises(InputError, match="paired spins"):
        response.excitations(atom, triplet=True)
    monkeypatch.setattr(resources, "available_memory", lambda world: 1e8)
    monkeypatch.delattr(ground_state, "_solve")
    with pytest.raises(MemoryError, match="This response needs"):
        response.excitations(atom)
