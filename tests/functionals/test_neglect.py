"""Exact exchange between localized orbitals, without the pairs that hardly overlap."""

import numpy as np
import pytest
from ase import Atoms
from pytest import approx

from ase_clusteres import ClusterES
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.solver.scf.exchange import renewed
from ase_clusteres.solver.terms import exact_exchange
from ase_clusteres.solver.terms.neglect import Neglect


def ring(count, rattle):
    """Hydrogen molecules that stand in a circle."""
    angles = 2 * np.pi * np.arange(count) / count
    centres = 2.6 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    atoms = Atoms(
        f"H{2 * count}", np.concatenate([np.add(centres, [0, 0, z]) for z in (0.38, -0.38)])
    )
    atoms.rattle(rattle, seed=1)
    return atoms


@pytest.fixture
def pairs(monkeypatch):
    """The number of pairs in each application of exact exchange."""
    counts, original = [], exact_exchange.tasks_of

    def counted(*given):
        tasks = list(original(*given))
        counts.append(sum(len(task.pairs) for task in tasks))
        return tasks

    monkeypatch.setattr(exact_exchange, "tasks_of", counted)
    monkeypatch.setattr(exact_exchange, "_FEWEST", 2)
    return counts


def solved(atoms, **parameters):
    atoms.calc = ClusterES(pseudopotentials="oncv", ecut=200, vacuum=3, txt=None, **parameters)
    atoms.get_forces()
    return atoms


@pytest.mark.filterwarnings("ignore::ase_clusteres.ClusterESWarning")
@pytest.mark.parametrize(("rattle", "parameters"), [(0.05, {}), (0, {"spinpol": True})])
def test_localizing_changes_nothing_and_the_loss_is_within_the_allowance(pairs, rattle, parameters):
    state = ground_state_of(solved(ring(6, rattle), xc="HF", **parameters).calc).state
    given = state.hamiltonian, state.orbitals, state.orbitals.fractions, np.float64
    whole, every = renewed(*given), pairs[-1]
    localized = renewed(*given, Neglect(0.0))
    assert pairs[-1] == every
    for key, images in whole.images.items():
        assert localized.images[key] == approx(images, abs=1e-10)

    loss = renewed(*given, Neglect(2e-3)).energy - whole.energy
    assert -1e-10 < loss < 2e-3
    assert not rattle or (pairs[-1] < every - 4 and loss > 1e-5)


@pytest.mark.filterwarnings("ignore::ase_clusteres.ClusterESWarning")
def test_an_scf_that_leaves_pairs_out_ends_where_the_whole_one_does(pairs, monkeypatch):
    fewer, count = solved(ring(6, 0.05), xc="PBE0"), pairs[-1]
    monkeypatch.setattr(exact_exchange, "_FEWEST", np.inf)
    whole = solved(ring(6, 0.05), xc="PBE0", convergence={"density": 1e-7})
    assert count < pairs[-1]
    assert fewer.get_potential_energy() == approx(whole.get_potential_energy(), abs=12 * 5e-5)
    assert fewer.get_forces() == approx(whole.get_forces(), abs=2e-3)
