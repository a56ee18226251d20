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
from ase_clusteres.response import excitations
from ase_clusteres.solver.planning import placement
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


def lying_and_upright(atoms, monkeypatch, **parameters):
    found = []
    for least in 0, np.inf:
        monkeypatch.setattr(placement, "_LEAST_LYING", least)
        found.append(solved(atoms, smearing=0.1, **parameters))
    return found


def labels(atoms, count=5):
    return list(atoms.calc.get_irreps()[:count])


@pytest.mark.parametrize(
    ("name", "offsets"),
    [
        ("C2h", [[0.3, 0], [-0.3, 0], [0.3, 0], [-0.3, 0]]),
        ("Cs", [[0.3, 0], [-0.4, 0], [0.2, 0], [-0.3, 0]]),
        ("C2", [[0.3, 0.2], [-0.3, -0.3], [0.3, -0.3], [-0.3, 0.2]]),
        ("C2v", [[0.3, 0], [-0.3, 0], [-0.3, 0], [0.3, 0]]),
    ],
)
def test_a_group_whose_axis_lies_across_a_chain_keeps_its_labels_and_gets_the_cut(
    name, offsets, monkeypatch, tmp_path
):
    atoms = chain(0)
    atoms.positions = Rotation.from_rotvec([0.4, -0.7, 0.2]).apply(np.c_[offsets, 2.7 * np.r_[:4]])
    lying, upright = lying_and_upright(atoms, monkeypatch)
    assert lying.calc.get_point_group() == upright.calc.get_point_group() == name
    basis = lying.calc.get_discretization()
    assert basis["mmax"] < 0.7 * basis["lmax"] and "mmax" not in upright.calc.get_discretization()
    assert labels(lying) == labels(upright)
    assert lying.get_potential_energy() == approx(upright.get_potential_energy(), abs=4 * 2e-3)
    assert lying.get_forces() == approx(upright.get_forces(), abs=0.01)
    assert lying.get_dipole_moment() == approx(upright.get_dipole_moment(), abs=0.01)

    lying.calc.write(tmp_path / "chain.ces")
    again = ClusterES(restart=tmp_path / "chain.ces", txt=None).get_atoms()
    points = lying.positions + 0.7
    assert again.calc.get_density_at(points) == approx(lying.calc.get_density_at(points), abs=1e-6)


def test_a_lying_group_keeps_its_basis_as_displacements_lower_it(monkeypatch):
    monkeypatch.setattr(placement, "_LEAST_LYING", 0)
    atoms = solved(chain(0), smearing=0.1, convergence={"density": 1e-6})
    home, basis = atoms.get_positions(), atoms.calc.get_discretization()
    across, normal, along = Rotation.from_rotvec([0.4, -0.7, 0.2]).apply(np.eye(3))
    for group, move in {
        "Cs": [across, 0 * across, 0 * across, along],
        "C2": [normal, 0 * normal, 0 * normal, normal],
        "C2h": [along, 0 * along, 0 * along, -along],
        "C1": [normal + along, across, 0 * along, 0 * along],
    }.items():
        energies, slopes = [], []
        for step in 0.01, -0.01:
            atoms.positions = home + step * np.array(move)
            slopes.append(-np.vdot(atoms.get_forces(), move))
            energies.append(atoms.get_potential_energy(force_consistent=True))
            now = atoms.calc.get_discretization()
            assert (atoms.calc.get_point_group(), now["mmax"]) == (group, basis["mmax"])
            assert abs(np.dot(now["axis"], basis["axis"])) > 0.999
        assert (energies[0] - energies[1]) / 0.02 == approx(np.mean(slopes), abs=2e-3)


@pytest.mark.slow
def test_a_lying_group_gives_the_same_hybrid_and_the_same_excitations(monkeypatch):
    atoms, hybrid = Atoms("Mg4", chain(0).positions), {"xc": "PBE0"}
    lying, upright = lying_and_upright(atoms, monkeypatch, **hybrid)
    assert lying.get_potential_energy() == approx(upright.get_potential_energy(), abs=4 * 2e-3)
    found = [excitations(each, 3) for each in lying_and_upright(atoms, monkeypatch)]
    assert found[0].energies == approx(found[1].energies, abs=0.01)
    assert list(found[0].irreps) == list(found[1].irreps)
