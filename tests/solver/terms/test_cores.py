"""A soft potential with a core that is far too sharp for the basis of the densities."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.fd import calculate_numerical_forces
from references import PSEUDO_FILES

from ase_clusteres import ClusterES
from ase_clusteres.solver.planning import cores, plan

TIGHT = {"energy": 1e-8, "density": 1e-6}
SHARP_CORE = """Mg made-up
2
0.65 1 -2.9
NLCC 1
0.22 1 60.0
2
0.56 1 3.0
0.67 1 1.0
"""
TRIANGLE = Atoms("Mg3", [(0, 0, 0), (2.9, 0, 0), (1.1, 2.6, 0)])
TETRAHEDRON = Atoms("Mg4", 1.1 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]))


@pytest.fixture
def attach(tmp_path):
    (tmp_path / "potentials").write_text(SHARP_CORE)

    def attach(atoms, **keywords):
        atoms = atoms.copy()
        atoms.calc = ClusterES(pseudopotentials=tmp_path / "potentials", txt=None, **keywords)
        return atoms

    return attach


@pytest.mark.parametrize("xc", ["PW92", "PBE"])
def test_an_atom_has_one_energy_and_no_force_wherever_it_lies(attach, xc):
    centred = attach(Atoms("Mg"), xc=xc, accuracy=1e-4, oversampling=4)
    aside = attach(Atoms("Mg"), xc=xc, center=(0.9, 0.6, 1.3))
    assert abs(aside.get_forces()).max() < 0.01
    error = aside.get_potential_energy() - centred.get_potential_energy()
    assert 0 < error < 0.01
    assert 0.5 < aside.calc.get_error_estimate()["total"] / error < 2


@pytest.mark.parametrize(
    ("xc", "spin"),
    [("PW92", {}), pytest.param("PBE", {"charge": 1, "magmom": 1}, marks=pytest.mark.slow)],
)
def test_forces_equal_central_differences(attach, xc, spin):
    atoms = attach(TRIANGLE, xc=xc, convergence=TIGHT, symmetry=False, accuracy=0.1, **spin)
    forces = atoms.get_forces()[1, :2]
    differences = calculate_numerical_forces(atoms, 2e-3, [1], [0, 1], force_consistent=True)
    assert forces == pytest.approx(differences[0], abs=1e-3)


def test_symmetry_changes_nothing(attach):
    on, off = (attach(TETRAHEDRON, xc="PBE", symmetry=symmetry) for symmetry in (True, False))
    assert on.get_forces() == pytest.approx(off.get_forces(), abs=5e-3)
    assert on.get_potential_energy() == pytest.approx(off.get_potential_energy(), abs=4 * 5e-4)
    assert on.calc.get_point_group() == "Td"


def test_the_estimate_sees_a_grid_that_is_too_coarse_for_the_core(attach, monkeypatch):
    keywords = {"xc": "PBE", "center": (0.9, 0.6, 1.3), "oversampling": 1.5, "accuracy": 0.05}
    right = attach(Atoms("Mg"), **keywords).get_potential_energy()
    monkeypatch.setattr(cores, "core_wave_number", lambda *_: 1.0)
    monkeypatch.setattr(plan, "refined_plan", lambda plan, _: replace(plan))
    atoms = attach(Atoms("Mg"), **keywords)
    with pytest.warns(UserWarning, match="The estimated error"):
        error = abs(atoms.get_potential_energy() - right)
    assert 0.5 < atoms.calc.get_error_estimate()["grid"] / error < 2


@pytest.mark.skipif(not PSEUDO_FILES.is_dir(), reason="no pseudopotential files")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "bond", "table"), [("SO2", 1.45, "dojo_pbe"), ("Ag3", 2.6, "spms_pbe")]
)
def test_published_cores_keep_the_promise(formula, bond, table):
    atoms = Atoms(formula, bond * np.array([(0, 0, 0), (1, 0, 0), (-0.42, 0.93, 0)]))
    keywords = {"xc": "PBE", "pseudopotentials": PSEUDO_FILES / "tables" / table, "txt": None}
    atoms.calc = calc = ClusterES(**keywords)
    forces, energy = atoms.get_forces(), atoms.get_potential_energy()
    chosen = calc.get_discretization()
    calc.set(
        ecut=1.6 * chosen["ecut"],
        lmax=int(1.3 * chosen["lmax"]) + 6,
        radius=chosen["radius"] + 1,
        oversampling=2,
    )
    assert forces == pytest.approx(atoms.get_forces(), abs=0.025)
    assert energy == pytest.approx(atoms.get_potential_energy(), abs=0.01 * len(atoms))
