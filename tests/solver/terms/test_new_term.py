"""A term that is added to the list, and nowhere else, shows in everything that a user sees."""

import re

import numpy as np
import pytest
from ase import Atoms
from harmonic_trap import HarmonicTrap
from solver_tools import discretize, place, soft_ion

from ase_clusteres import ClusterES
from ase_clusteres.solver.properties.sampling import effective_potential, electrostatic_potential
from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.terms import catalogue
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Footprint

BUILT_IN = ["kinetic", "local", "nonlocal", "hartree", "xc", "ion_ion", "field"]
TIGHT = {"energy": 1e-7, "density": 1e-6}


@pytest.fixture
def add(monkeypatch):
    return lambda term: monkeypatch.setattr(catalogue, "TERMS", (*catalogue.TERMS, term))


def dimer(**parameters):
    """Off the origin and the axes, so that the sphere's frame is not the user's."""
    settings = {"xc": "PW92", "accuracy": 0.05, "convergence": TIGHT, "txt": None} | parameters
    return Atoms("AlH", [(1.0, 2.0, 0.5), (1.9, 3.1, 1.4)], calculator=ClusterES(**settings))


def test_it_is_in_the_energy_the_log_and_the_restart_file(add, monkeypatch, tmp_path):
    free = dimer().get_potential_energy()
    add(HarmonicTrap)
    atoms = dimer(txt=tmp_path / "log.txt")
    energy, terms = atoms.get_potential_energy(force_consistent=True), atoms.calc.get_energy_terms()

    assert list(terms) == [*BUILT_IN, "trap", "entropy"]
    assert sum(terms.values()) == pytest.approx(energy, abs=1e-9)
    # The trap squeezes the electrons, which costs more than the trap's energy in the end.
    assert energy - free > terms["trap"] > 1
    logged = re.search(r"^  trap +(\S+)$", (tmp_path / "log.txt").read_text("utf-8"), re.MULTILINE)
    assert float(logged[1]) == pytest.approx(terms["trap"], abs=1e-6)
    atoms.calc.write(tmp_path / "trapped.ces")
    assert ClusterES(restart=tmp_path / "trapped.ces").get_energy_terms() == terms

    def with_stiffness(factor):
        with monkeypatch.context() as patch:
            patch.setattr(HarmonicTrap, "stiffness", factor * HarmonicTrap.stiffness)
            return dimer(**atoms.calc.get_discretization()).get_potential_energy()

    # Hellmann and Feynman: κ dE/dκ is the trap's energy, if the orbitals have felt its potential.
    slope = (with_stiffness(1.01) - with_stiffness(0.99)) / 0.02
    assert slope == pytest.approx(terms["trap"], abs=1e-3)


def test_it_is_in_the_forces(add):
    free = dimer().get_forces()
    add(HarmonicTrap)
    atoms = dimer()
    forces, start = atoms.get_forces(), atoms.get_positions()
    stretch = np.outer([-0.5, 0.5], start[1] - start[0])

    def energy(step):
        atoms.positions = start + step * stretch
        return atoms.get_potential_energy(force_consistent=True)

    assert abs(np.vdot(forces - free, stretch)) > 0.5
    assert np.vdot(forces, stretch) == pytest.approx(
        (energy(-1e-3) - energy(1e-3)) / 2e-3, abs=1e-3
    )


def test_it_is_in_the_sampled_potential(add):
    add(HarmonicTrap)
    structure = place([[1.0, 2.0, 0.5]], soft_ion(), symmetric=True)
    *_, state = iterate(Hamiltonian(structure, discretize("Kh", lmax=3)), Settings(1e-4, 1e-3))
    # Outside the sphere, exchange and correlation have vanished.
    far = np.array([[11.0, 2.0, 0.5]])
    rest = effective_potential(state, far, 0) + electrostatic_potential(state, far)
    assert rest == pytest.approx(HarmonicTrap.stiffness / 2 * 10**2)


def test_its_memory_is_predicted(add):
    class Greedy(HarmonicTrap):
        @classmethod
        def footprint(cls, sizes):
            return Footprint(tables=1e15)

    add(Greedy)
    with pytest.raises(MemoryError, match="1,000,000"):
        dimer().get_potential_energy()


def test_it_is_left_out_where_it_does_not_apply(add):
    class ForIons(HarmonicTrap):
        @classmethod
        def applies_to(cls, system):
            return system.charges.sum() > 0

    add(ForIons)
    neutral, ion = dimer(), dimer(charge=2)
    for atoms in neutral, ion:
        atoms.get_potential_energy()
    assert list(neutral.calc.get_energy_terms()) == [*BUILT_IN, "entropy"]
    assert neutral.calc.get_energy_terms()["field"] == 0.0
    assert ion.calc.get_energy_terms()["trap"] > 0


def test_a_name_that_is_taken_is_refused(add):
    class Namesake(HarmonicTrap):
        name = "hartree"

    add(Namesake)
    with pytest.raises(ValueError, match="a name of its own"):
        dimer().get_potential_energy()
