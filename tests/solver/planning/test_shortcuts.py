"""What a large job leaves out for speed changes its result by a small part of the accuracy."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from pytest import approx
from solver_tools import assert_close, line_rule

from ase_clusteres import ClusterES
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.solver.basis.contraction import RadialBasis
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.planning import plan


def solved(atoms, contracted, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**{"xc": "PBE", "pseudopotentials": "oncv", "txt": None} | parameters)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_LEAST_CONTRACTED", 0 if contracted else np.inf)
        atoms.get_forces()
    return atoms


def size(atoms):
    return ground_state_of(atoms.calc).state.discretization.size


def test_a_contracted_basis_is_orthonormal_with_a_diagonal_kinetic_energy():
    waves = RadialWaves.below(12.0, 6.0, 10)
    basis = RadialBasis.contracted(waves, 4.0, 1e-3, 0.1)
    assert basis.counts.sum() < 0.8 * waves.counts.sum()
    r, weights = line_rule(0, 12, 200)
    for l, (values, count) in enumerate(zip(basis.at(r), basis.counts, strict=True)):
        assert_close(values[:count] * weights * r**2 @ values[:count].T, np.eye(count), 1e-9)
        rows = basis.matrices[l, :count]
        assert_close(rows * waves.k[l] ** 2 / 2 @ rows.T, np.diag(basis.kinetic[l, :count]), 1e-9)


def test_contraction_costs_little_and_survives_a_restart(tmp_path):
    radical = molecule("PH2")
    radical.rattle(0.05, seed=1)
    small, whole = solved(radical, True), solved(radical, False)
    assert size(small) < 0.8 * size(whole)
    assert small.get_potential_energy() == approx(whole.get_potential_energy(), abs=3 * 1e-3)
    assert small.get_forces() == approx(whole.get_forces(), abs=8e-3)

    small.calc.write(tmp_path / "PH2.ces")
    again = ClusterES(restart=tmp_path / "PH2.ces", txt=None).get_atoms()
    assert size(again) == size(small)
    points = np.random.default_rng(0).normal(size=(20, 3))
    assert again.calc.get_density_at(points) == approx(small.calc.get_density_at(points), abs=1e-5)


def test_a_potential_that_is_deep_for_the_cutoff_converges():
    """The rough grid's corrections would diverge here, so it must not be used."""
    atoms = Atoms("Al4", [[0, 0, 0], [2.7, 0, 0], [1.2, 2.3, 0], [1.4, 0.8, 2.2]])
    parameters = {"xc": "LDA", "pseudopotentials": "gth", "smearing": 0.1, "accuracy": 0.1}
    small, whole = (solved(atoms, contracted, **parameters) for contracted in (True, False))
    assert small.calc.get_number_of_iterations() <= whole.calc.get_number_of_iterations() + 2
    assert small.get_potential_energy() == approx(whole.get_potential_energy(), abs=4 * 0.01)


@pytest.mark.slow
def test_the_ends_of_a_chain_are_not_pushed_inwards():
    """The cut in l falls on the outermost atoms alone, however many others share the budget."""
    chain = Atoms(
        "H20", [[0.1 * (-1) ** i, 0.03 * i % 0.2, 1.2 * i - 0.4 * (i % 2)] for i in range(20)]
    )
    usual = solved(chain, True)
    basis = usual.calc.get_discretization()
    finer = solved(chain, True, **basis | {"lmax": basis["lmax"] + 20})
    assert usual.get_forces() == approx(finer.get_forces(), abs=0.025)
