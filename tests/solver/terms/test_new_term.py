"""A term from one file and one entry of the parameters shows in everything that a user sees."""

import pickle
import re

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import ReadError
from harmonic_trap import HarmonicTrap, TrapCentre
from solver_tools import discretize, place, soft_ion

from ase_clusteres import ClusterES
from ase_clusteres._input.parameters import DEFAULTS, PARAMETERS, Parameter
from ase_clusteres.solver.properties.sampling import effective_potential, electrostatic_potential
from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Footprint

pytestmark = pytest.mark.filterwarnings("error::ase_clusteres.ClusterESWarning")

BUILT_IN = ["kinetic", "local", "nonlocal", "hartree", "xc", "ion_ion", "field"]
TIGHT = {"energy": 1e-7, "density": 1e-6}
ON_AXIS, BESIDE = [2.8, 4.2, 2.3], [2.5, 1.0, 0.5]


@pytest.fixture(autouse=True)
def entry(monkeypatch):
    """What a line in the table of parameters does when the package is imported."""
    monkeypatch.setitem(PARAMETERS, "trap", Parameter(None, PARAMETERS["center"].check, TrapCentre))
    monkeypatch.setitem(DEFAULTS, "trap", None)


def dimer(**parameters):
    """Off the origin and the axes, so that the sphere's frame is not the user's."""
    settings = {"xc": "PW92", "accuracy": 0.05, "convergence": TIGHT, "txt": None} | parameters
    return Atoms("AlH", [(1.0, 2.0, 0.5), (1.9, 3.1, 1.4)], calculator=ClusterES(**settings))


def assert_same(atoms, other):
    assert atoms.get_potential_energy() == pytest.approx(other.get_potential_energy(), abs=1e-3)
    assert atoms.get_forces() == pytest.approx(other.get_forces(), abs=3e-3)
    assert atoms.get_dipole_moment() == pytest.approx(other.get_dipole_moment(), abs=1e-3)


def test_it_is_in_the_energy_and_the_log(monkeypatch, tmp_path):
    atoms = dimer(trap=BESIDE, txt=tmp_path / "log.txt")
    energy, terms = atoms.get_potential_energy(force_consistent=True), atoms.calc.get_energy_terms()
    assert list(terms) == [*BUILT_IN, "trap", "entropy"]
    assert sum(terms.values()) == pytest.approx(energy, abs=1e-9)
    log = (tmp_path / "log.txt").read_text("utf-8")
    assert "  trap          at [2.5, 1.0, 0.5] Å" in log
    logged = re.search(r"^  trap +(\S+)$", log, re.MULTILINE)
    assert float(logged[1]) == pytest.approx(terms["trap"], abs=1e-6)

    def with_stiffness(factor):
        with monkeypatch.context() as patch:
            patch.setattr(HarmonicTrap, "stiffness", factor * HarmonicTrap.stiffness)
            return dimer(trap=BESIDE, **atoms.calc.get_discretization()).get_potential_energy()

    # Hellmann and Feynman: κ dE/dκ is the trap's energy, if the orbitals have felt its potential.
    slope = (with_stiffness(1.01) - with_stiffness(0.99)) / 0.02
    assert slope == pytest.approx(terms["trap"], abs=1e-3)
    assert terms["trap"] > 1


@pytest.mark.parametrize(("trap", "group"), [(ON_AXIS, "Cinfv"), (BESIDE, "Cs")])
def test_it_lowers_the_symmetry(trap, group):
    atoms = dimer(trap=trap)
    atoms.get_forces()
    assert atoms.calc.get_point_group() == group
    assert_same(atoms, dimer(trap=trap, symmetry=False, **atoms.calc.get_discretization()))


def test_it_follows_a_change_of_its_parameter(tmp_path):
    atoms = dimer(txt=tmp_path / "log.txt")
    free = atoms.get_potential_energy()
    assert list(atoms.calc.get_energy_terms()) == [*BUILT_IN, "entropy"]
    for trap in ON_AXIS, BESIDE, None:
        atoms.calc.set(trap=trap)
        atoms.get_forces()
        assert_same(atoms, dimer(trap=trap, **atoms.calc.get_discretization()))
    assert atoms.get_potential_energy() == pytest.approx(free, abs=1e-3)
    assert (tmp_path / "log.txt").read_text("utf-8").count("starts from the last orbitals") == 3


def test_it_is_in_restart_files_and_pickles(monkeypatch, tmp_path):
    atoms = dimer(trap=BESIDE)
    atoms.get_forces()
    atoms.calc.write(tmp_path / "trapped.ces")
    copies = (
        ClusterES(restart=tmp_path / "trapped.ces", txt=None),
        pickle.loads(pickle.dumps(atoms.calc)),
    )
    terms, potential = atoms.calc.get_energy_terms(), atoms.calc.get_effective_potential(spacing=1)
    atoms.positions[1] += 0.05
    for calc in copies:
        assert calc.get_energy_terms() == terms
        assert calc.get_effective_potential(spacing=1) == pytest.approx(potential, abs=1e-4)
        assert_same(Atoms(atoms.symbols, atoms.positions, calculator=calc), atoms)

    monkeypatch.delitem(PARAMETERS, "trap")
    monkeypatch.delitem(DEFAULTS, "trap")
    with pytest.raises(ReadError, match="a term of an unknown kind"):
        ClusterES(restart=tmp_path / "trapped.ces")


def test_it_is_in_the_forces():
    atoms = dimer(trap=BESIDE)
    forces, start = atoms.get_forces(), atoms.get_positions()
    move = np.array([[0.3, -0.7, 0.2], [0.2, 0.5, -0.6]])

    def energy(step):
        atoms.positions = start + step * move
        return atoms.get_potential_energy(force_consistent=True)

    assert abs(np.vdot(forces - dimer().get_forces(), move)) > 0.1
    assert np.vdot(forces, move) == pytest.approx((energy(-5e-3) - energy(5e-3)) / 1e-2, abs=1e-3)


def test_it_is_in_the_sampled_potential():
    position = np.array([1.0, 2.0, 0.5])
    structure = place([position], soft_ion(), symmetric=True, terms=[TrapCentre(position)])
    tables = discretize(structure.group.name, lmax=3)
    *_, state = iterate(Hamiltonian(structure, tables), Settings(1e-4, 1e-3))
    # Outside the sphere, exchange and correlation have vanished.
    far = np.array([[11.0, 2.0, 0.5]])
    rest = effective_potential(state, far, 0) + electrostatic_potential(state, far)
    assert rest == pytest.approx(HarmonicTrap.stiffness / 2 * 10**2)


def test_its_memory_is_predicted(monkeypatch):
    monkeypatch.setattr(HarmonicTrap, "footprint", lambda sizes: Footprint(tables=1e15))
    with pytest.raises(MemoryError, match="1,000,000"):
        dimer(trap=BESIDE).get_potential_energy()


def test_a_missing_kernel_or_net_force_is_an_error(monkeypatch):
    atoms = dimer(trap=ON_AXIS)
    monkeypatch.setattr(HarmonicTrap, "linear", False)
    monkeypatch.delattr(HarmonicTrap, "forces_on_points")
    with pytest.raises(NotImplementedError, match="'trap' must give its forces_on_points"):
        atoms.get_forces()
    with pytest.raises(NotImplementedError, match="'trap' has no kernel"):
        atoms.calc.get_polarizability()


def test_a_name_that_is_taken_is_refused(monkeypatch):
    monkeypatch.setattr(HarmonicTrap, "name", "hartree")
    with pytest.raises(ValueError, match="a name of its own"):
        dimer(trap=BESIDE).get_potential_energy()
