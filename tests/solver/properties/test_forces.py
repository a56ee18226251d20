"""Forces against differences of the free energy, and against PySCF."""

from dataclasses import replace

import numpy as np
import pseudo_files
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.fd import calculate_numerical_forces
from ase.units import Bohr, Hartree
from references import PYSCF

from ase_clusteres import ClusterES
from ase_clusteres.solver.functionals import functional, lda

TIGHT = {"energy": 1e-8, "density": 1e-6}
STEP = 1e-3
"""In Å. The difference's own error, STEP² E‴ / 6, is under 0.1 meV/Å for the stiffest bond here."""


def distorted(atoms):
    atoms.rattle(0.05, seed=1)
    return atoms


def distorted_molecule(folder):
    return distorted(molecule("H2O")), {}


def radical(folder):
    return distorted(molecule("NH2")), {}


def ion_in_a_field(folder):
    atoms = distorted(molecule("NH3"))
    atoms.translate((1, -2, 0.5))
    return atoms, {"charge": 1, "magmom": 1, "field": (0.2, -0.1, 0.3)}


def smeared_metal(folder):
    atoms = Atoms("Al4", 0.95 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]))
    return distorted(atoms), {"smearing": 0.2}


def d_projectors(folder):
    return distorted(Atoms("AuH", [(0, 0, 0), (0.5, 0.7, 1.3)])), {}


def gga_with_a_core_correction(folder):
    silicon = pseudo_files.save(folder / "Si.upf", pseudo_files.upf2())
    atoms = distorted(molecule("SiH2_s1A1d"))
    return atoms, {"xc": "PBE", "pseudopotentials": {"Si": silicon, "default": "gth"}}


def symmetric_molecule(folder):
    """The forces come from one partner of each level in Td; the displacements break the group.

    Td projects out part of a coarse grid's error, so only on an exact grid do the two agree.
    """
    atoms = molecule("SiH4")
    atoms.positions *= 1.03
    return atoms, {"oversampling": 2}


CASES = [distorted_molecule, radical, ion_in_a_field, smeared_metal, d_projectors]


def converged(case, folder, xc):
    atoms, parameters = case(folder)
    atoms.calc = ClusterES(convergence=TIGHT, txt=None, **{"xc": xc} | parameters)
    return atoms


def force_and_difference(atoms, steps, direction=None):
    """Along a direction, by default random: the force, and minus the slope over each step."""
    if direction is None:
        direction = np.random.default_rng(0).normal(size=(len(atoms), 3))
    direction = direction / np.linalg.norm(direction)
    force, start = np.vdot(atoms.get_forces(), direction), atoms.get_positions()
    assert abs(force) > 0.02

    def energy(step):
        atoms.positions = start + step * direction
        return atoms.get_potential_energy(force_consistent=True)

    return force, *((energy(-step) - energy(step)) / (2 * step) for step in steps)


# Perdew and Zunger's correlation energy jumps at r_s = 1, so their energy steps by up to 1e-5 eV
# as that density passes a grid point. Short differences therefore use the smooth PW92.


@pytest.mark.parametrize(
    "case",
    [
        distorted_molecule,
        d_projectors,
        gga_with_a_core_correction,
        pytest.param(symmetric_molecule, marks=pytest.mark.slow),
    ],
)
def test_force_along_a_random_direction(case, tmp_path):
    force, difference = force_and_difference(converged(case, tmp_path, "PW92"), [STEP])
    assert force == pytest.approx(difference, abs=1e-3)


def test_force_on_a_breathing_molecule_with_the_default_grid():
    atoms = molecule("SiH4", calculator=ClusterES(xc="PW92", convergence=TIGHT, txt=None))
    atoms.positions *= 1.03
    force, difference = force_and_difference(atoms, [STEP], atoms.get_positions())
    assert atoms.calc.get_point_group() == "Td"
    assert force == pytest.approx(difference, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", [*CASES, gga_with_a_core_correction])
def test_every_component_of_the_forces(case, tmp_path):
    atoms = converged(case, tmp_path, "PW92")
    forces = atoms.get_forces()
    differences = calculate_numerical_forces(atoms, STEP, force_consistent=True)
    assert forces == pytest.approx(differences, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        *(case for case in CASES if case is not d_projectors),
        pytest.param(
            d_projectors,
            marks=pytest.mark.xfail(strict=True, reason="gold's d shell is all near r_s = 1"),
        ),
    ],
)
def test_force_with_the_default_functional(case, tmp_path):
    """Long differences average over the steps; Richardson's rule removes their own error."""
    force, short, long = force_and_difference(converged(case, tmp_path, "LDA"), [0.01, 0.02])
    assert force == pytest.approx((4 * short - long) / 3, abs=1e-3)


def test_the_default_functional_lacks_only_the_slope_of_its_jump(monkeypatch, tmp_path):
    """A constant energy density below r_s = 1 closes the jump, and leaves the potential alone."""
    force = converged(d_projectors, tmp_path, "LDA").get_forces()
    published = lda.perdew_zunger.paramagnetic
    jump = np.diff(published(np.array([1 - 1e-12, 1]))[0]).item()

    def continuous(rs):
        value, slope = published(rs)
        patch = np.where(rs < 1, jump * rs * rs * rs, 0)
        return value + patch, slope - patch

    monkeypatch.setitem(vars(lda.perdew_zunger), "paramagnetic", continuous)
    lda_itself = functional("LDA")
    monkeypatch.setitem(vars(lda_itself), "formula", replace(lda_itself.formula, name="no jump"))
    atoms = converged(d_projectors, tmp_path, "LDA")
    assert atoms.get_forces() == pytest.approx(force, abs=1e-5)
    along, difference = force_and_difference(atoms, [STEP])
    assert along == pytest.approx(difference, abs=1e-3)


def test_the_metal_is_smeared_enough_to_tell_the_two_energies_apart():
    atoms, parameters = smeared_metal(None)
    atoms.calc = ClusterES(txt=None, **parameters)
    assert atoms.get_potential_energy() > atoms.get_potential_energy(force_consistent=True) + 0.1


@pytest.mark.parametrize(
    "case",
    [case for case in PYSCF if case["xc"] == "LDA" and "forces" in case],
    ids=lambda case: case["name"],
)
def test_forces_match_pyscf(case):
    atoms = Atoms(case["symbols"], case["positions"])
    atoms.calc = ClusterES(
        accuracy=1e-3,
        charge=case["charge"],
        magmom=case["unpaired"] or None,
        pseudopotentials=case.get("pseudopotentials", "gth"),
        txt=None,
    )
    assert atoms.get_forces() == pytest.approx(np.array(case["forces"]) * Hartree / Bohr, abs=0.01)


def test_net_force_on_an_ion_is_its_charge_times_the_field():
    atoms, parameters = ion_in_a_field(None)
    atoms.calc = ClusterES(txt=None, **parameters)
    assert atoms.get_forces().sum(axis=0) == pytest.approx(parameters["field"], abs=0.01)
