"""Non-local correlation against PySCF's direct double sum, on the same density."""

import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr, Hartree
from pytest import approx

from ase_clusteres import ClusterES

pyscf = pytest.importorskip("pyscf")
STEP = 2e-3


def double_sum(atoms, xc):
    from pyscf.dft import Grids, libxc, numint

    rows = list(zip(atoms.symbols, atoms.positions, strict=True))
    grid = Grids(pyscf.gto.M(atom=rows, basis="sto3g", spin=None))
    grid.atom_grid = 40, 110
    points = grid.build().coords
    shifts = np.r_[np.zeros((1, 3)), STEP * np.eye(3), -STEP * np.eye(3)]
    sampled = atoms.calc.get_density_at((shifts[:, None] + points).reshape(-1, 3) * Bohr)
    values = sampled.reshape(7, -1) * Bohr**3
    density = np.r_[values[:1], (values[1:4] - values[4:]) / (2 * STEP)]
    ((constants, _),) = libxc.nlc_coeff(xc)
    each, _ = numint._vv10nlc(density, points, density, grid.weights, points, constants)
    return each * density[0] @ grid.weights * Hartree


@pytest.mark.parametrize(
    ("name", "xc", "table"),
    [
        ("H2O", "VV10", "gth"),
        ("Na2", "VV10", "oncv-q1"),
        pytest.param("CH3", "wB97X-V", "oncv", marks=pytest.mark.slow),
        pytest.param("SH2", "SCAN_VV10", "oncv", marks=pytest.mark.slow),
    ],
)
def test_the_energy_is_that_of_the_true_kernel(name, xc, table, tmp_path):
    atoms = molecule(name)
    atoms.calc = ClusterES(xc=xc, pseudopotentials=table, accuracy=0.05, txt=None)
    atoms.get_potential_energy()
    terms = atoms.calc.get_energy_terms()
    assert terms["nonlocal_correlation"] == approx(double_sum(atoms, xc), abs=3e-4 * len(atoms))
    atoms.calc.write(tmp_path / "job.ces")
    assert ClusterES(restart=tmp_path / "job.ces").get_energy_terms() == approx(terms)


@pytest.mark.slow
def test_to_leave_it_out_of_a_response_changes_little():
    def solved(**more):
        atoms = molecule("SH2")
        atoms.calc = ClusterES(xc="VV10", vacuum=7, convergence={"density": 1e-6}, txt=None, **more)
        return atoms

    dipoles = [solved(field=(0, 0, field)).get_dipole_moment()[2] for field in (-0.05, 0.05)]
    atoms = solved()
    assert atoms.calc.get_polarizability()[2, 2] == approx(np.diff(dipoles)[0] / 0.1, rel=0.01)
