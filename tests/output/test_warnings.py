"""A warning comes when its cause is there, and only then."""

import io
import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from ase_clusteres import ClusterES, ClusterESWarning, InputError
from ase_clusteres._machine import host
from ase_clusteres._output import problems
from ase_clusteres.solver import ground_state, job
from ase_clusteres.solver.scf.policies.precision import SINGLE_ROUNDING

pytestmark = pytest.mark.filterwarnings("error")
FIELD = 0.2


def placed(atoms, height=0.0, **parameters):
    atoms = atoms.copy()
    atoms.positions[:, 2] += height
    atoms.calc = ClusterES(**{"accuracy": 0.05, "txt": None} | parameters)
    return atoms


@pytest.mark.parametrize(("name", "charge"), [("H2O", 0), ("H2", 1)])
def test_in_a_field_the_origin_changes_only_the_zero_of_energy(name, charge):
    """The ion's net force is the field's, which is no cause for a warning either."""

    def outcome(height):
        atoms = placed(
            molecule(name), height, field=(0, 0, FIELD), charge=charge, magmom=charge or None
        )
        forces, calc = atoms.get_forces(), atoms.calc
        energy = atoms.get_potential_energy() + charge * FIELD * height
        numbers = [calc.get_homo_lumo()[0] - FIELD * height, *forces.ravel()]
        return (
            energy,
            numbers,
            (calc.get_number_of_iterations(), calc.get_discretization()["radius"]),
        )

    energy, numbers, choices = outcome(0)
    for height in 60, -5000:
        # The field's potential multiplies the rounding of the number of electrons.
        rounding = 2 * SINGLE_ROUNDING * 8 * FIELD * abs(height)
        assert outcome(height) == (
            pytest.approx(energy, abs=1e-4 + rounding),
            pytest.approx(numbers, abs=1e-4),
            choices,
        )


@pytest.mark.parametrize("height", [0, -60])
def test_an_unbound_anion_is_warned_of_wherever_it_lies(height):
    atoms = placed(Atoms("H"), height, charge=-1, field=(0, 0, FIELD))
    with pytest.warns(ClusterESWarning, match="HOMO is positive"):
        atoms.get_potential_energy()


def test_a_net_force_in_a_fixed_basis_is_warned_of():
    atoms = placed(molecule("CO"), accuracy=0.01)
    atoms.get_forces()
    atoms.calc.set(**atoms.calc.get_discretization())
    atoms.positions[:, 2] += 0.2
    with pytest.warns(ClusterESWarning, match="forces add up to .* fixed basis") as caught:
        net = np.linalg.norm(atoms.get_forces().sum(axis=0))
    assert f"{net:.2g} eV/Å" in str(caught[0].message)


@pytest.mark.parametrize("name", ["H2", "H2O", "C6H6"])
@pytest.mark.parametrize("kelvin", [300, 1000])
def test_a_smearing_in_kelvin_is_refused_before_the_scf(name, kelvin, monkeypatch):
    monkeypatch.setattr(ground_state, "Hamiltonian", None)
    with pytest.raises(InputError, match=f"in eV.* If you mean {kelvin} K") as caught:
        placed(molecule(name), smearing=kelvin, accuracy=0.01).get_potential_energy()
    meant = float(re.search(r"pass smearing=([\d.]+)\.", str(caught.value))[1])
    assert meant == pytest.approx(kelvin / 11604.5, rel=0.02)


def test_a_large_smearing_that_can_finish_is_foreseen_and_computed():
    atoms = placed(molecule("H2"), smearing=3.5, radius=5)
    with pytest.warns(ClusterESWarning) as caught:
        atoms.get_potential_energy()
    foreseen = re.search(r"about ([\d,]+) bands above", str(caught[0].message))[1]
    assert int(foreseen.replace(",", "")) == pytest.approx(
        atoms.calc.get_number_of_bands(), rel=0.3
    )


def test_the_memory_is_checked_again_when_bands_are_added(monkeypatch):
    monkeypatch.setattr(job, "free_bands", lambda plan: 0)
    monkeypatch.setattr(problems, "free_bands", lambda plan: 0)
    atoms = placed(molecule("H2"), smearing=3, symmetry=False, txt=(log := io.StringIO()))

    def memory(sharers):
        """Just what the plan was predicted to need, once the log has said so."""
        said = re.search(r"memory +about (\d+) MB", log.getvalue())
        return 1e6 * (int(said[1]) + 1) if said else 1e12

    monkeypatch.setattr(host, "memory", memory)
    with pytest.raises(MemoryError, match=r"come to need \d+ bands.* smearing, which is in eV"):
        atoms.get_potential_energy()


def test_a_field_that_pulls_electrons_out_is_named_and_not_chased():
    parameters = {"xc": "PBE", "pseudopotentials": "oncv", "accuracy": 0.01}
    weak, strong = (placed(molecule("H2O"), 3, field=(0, 0, f), **parameters) for f in (2, 3))
    weak.get_potential_energy()
    with pytest.warns(ClusterESWarning, match="3 V/Å pulls electrons out"):
        strong.get_potential_energy()
    assert strong.calc.get_discretization() == weak.calc.get_discretization()
