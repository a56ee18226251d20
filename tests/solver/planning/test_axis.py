"""The cut in m about a long axis: its error, its estimate, and how it follows the atoms."""

import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.fd import calculate_numerical_forces
from ase.units import Hartree
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES, ClusterESWarning
from ase_clusteres._input.job import make_job
from ase_clusteres._input.parameters import DEFAULTS
from ase_clusteres._input.system import make_system
from ase_clusteres.solver.planning.plan import make_plan


def solved(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**{"pseudopotentials": "ec", "xc": "PW92", "txt": None} | parameters)
    atoms.get_forces()
    return atoms


def chain(rattle=0.05):
    """A zigzag of Al and Mg, 8 Å long, with the group C2h until it is rattled."""
    atoms = Atoms("AlMg2Al", [[0.3 * (-1) ** i, 0, 2.7 * i] for i in range(4)])
    atoms.rattle(rattle, seed=1)
    atoms.positions = Rotation.from_rotvec([0.4, -0.7, 0.2]).apply(atoms.positions)
    return atoms


def without_cut(atoms):
    basis = atoms.calc.get_discretization()
    return {name: basis[name] for name in basis.keys() - {"mmax", "axis"}}


@pytest.fixture(scope="module")
def cut():
    return solved(chain(), smearing=0.1)


def test_a_long_structure_is_cut_about_its_axis_at_little_cost(cut):
    basis, along = cut.calc.get_discretization(), cut.positions[3] - cut.positions[0]
    assert basis["mmax"] < 0.7 * basis["lmax"]
    assert abs(np.dot(basis["axis"], along)) > 0.98 * np.linalg.norm(along)
    whole = solved(cut, smearing=0.1, **without_cut(cut))
    assert "mmax" not in whole.calc.get_discretization()
    assert "azimuthal" not in whole.calc.get_error_estimate()
    assert cut.get_potential_energy() == approx(whole.get_potential_energy(), abs=4 * 1e-3)
    assert cut.get_forces() == approx(whole.get_forces(), abs=5e-3)


def test_the_estimate_sees_a_cut_that_is_too_low():
    atoms = molecule("H2")
    parameters = {
        "pseudopotentials": "oncv",
        "axis": (1, 0, 0),
        "lmax": 12,
        "symmetry": False,
        "accuracy": 0.002,
    }
    with pytest.warns(ClusterESWarning, match="mmax"):
        low = solved(atoms, mmax=4, **parameters)
    error = low.get_potential_energy() - solved(atoms, **parameters).get_potential_energy()
    assert error > 1e-3
    assert 0.5 < low.calc.get_error_estimate()["azimuthal"] / error < 2


def test_its_parameters_repeat_the_basis(cut):
    again = solved(cut, smearing=0.1, **cut.calc.get_discretization())
    assert again.calc.get_discretization()["mmax"] == cut.calc.get_discretization()["mmax"]
    assert again.get_potential_energy() == approx(cut.get_potential_energy(), abs=5e-4)


def test_it_does_not_depend_on_the_frame_or_the_numbering(cut):
    turn, order = Rotation.from_rotvec([1.1, 0.3, 2.0]), [2, 0, 3, 1]
    other = solved(Atoms(cut.symbols, turn.apply(cut.positions) + 7)[order], smearing=0.1)
    for name in "lmax", "mmax":
        assert other.calc.get_discretization()[name] == cut.calc.get_discretization()[name]
    assert other.get_potential_energy() == approx(cut.get_potential_energy(), abs=5e-4)
    assert other.get_forces() == approx(turn.apply(cut.get_forces())[order], abs=2e-3)


@pytest.mark.slow
def test_forces_with_spin_a_core_and_a_restart(tmp_path):
    atoms = Atoms("Na3", [[0, 0, 0], [0.4, 0.1, 3.1], [0, 0.2, 6.4]], magmoms=[1, 0, 0])
    atoms = solved(
        atoms, pseudopotentials="oncv-q1", xc="PBE", symmetry=False, convergence={"density": 1e-6}
    )
    basis = atoms.calc.get_discretization()
    assert basis["mmax"] < basis["lmax"]
    atoms.calc.write(tmp_path / "Na3.ces")
    again = ClusterES(restart=tmp_path / "Na3.ces", txt=None).get_atoms()
    differences = calculate_numerical_forces(again, 0.01, [0], [0], force_consistent=True)
    assert atoms.get_forces()[0, 0] == approx(differences.item(), abs=3e-4)
    assert again.calc.get_discretization() == basis


def test_it_works_with_symmetry():
    atoms = Atoms("Al2Mg2", [[1.3, 0, 0], [-1.3, 0, 0], [0, 0, 2.6], [0, 0, 5.8]])
    log = io.StringIO()
    on, off = solved(atoms, smearing=0.1, txt=log), solved(atoms, smearing=0.1, symmetry=False)
    assert on.calc.get_point_group() == "C2v"
    assert "mmax" in on.calc.get_discretization() and "mmax" in log.getvalue()
    assert on.get_potential_energy() == approx(off.get_potential_energy(), abs=4 * 5e-4)


def test_two_distant_atoms_need_few_functions():
    atoms = Atoms("He2", [[0, 0, 0], [0, 0, 15]])
    system = make_system(atoms, DEFAULTS)[0]
    job = make_job(system, DEFAULTS)
    plan = make_plan(system, job.request)
    assert plan.resolution.ecut > 1000 / Hartree
    assert job.check(plan) < 1e9
