"""The screening and the draft change the path of the SCF, never its end."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import molecule
from ase.cluster import Octahedron

from ase_clusteres import ClusterES
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.planning import draft
from ase_clusteres.solver.scf import screening

DRAFTED = "It starts from a draft"


def aluminium():
    return Octahedron("Al", 3, 1)


def solved(atoms, **parameters):
    atoms.calc = ClusterES(**{"txt": None} | parameters)
    atoms.get_potential_energy()
    return ground_state_of(atoms.calc).state


def test_screening_inverts_the_model_and_keeps_the_charge():
    state = solved(aluminium(), smearing=0.1)
    tables, scalars = state.discretization, state.discretization.scalars
    model = screening.screening(state.orbitals, tables, Workspace())
    charge = state.density_out[0] - scalars.from_grid(model.states)

    def misfit(iterations):
        """The Coulomb norm of (1 - χ v) x - charge, relative to that of the charge."""
        left = replace(model, iterations=iterations).apply(tables, charge)
        assert scalars.integrate(left) == pytest.approx(scalars.integrate(charge), rel=1e-6)
        potential = scalars.to_grid(tables.poisson.potential(left))
        shift = np.average(potential, weights=model.states * scalars.grid.weights)
        rest = left + scalars.from_grid(model.states * (potential - shift)) - charge
        norms = [scalars.dot(tables.poisson.potential(x), x) for x in (rest, charge)]
        return np.sqrt(norms[0] / norms[1])

    assert misfit(3) < 0.1 * misfit(0)
    assert misfit(20) < 1e-6


def test_a_wide_gap_does_not_screen():
    state = solved(molecule("SiH4"))
    assert screening.screening(state.orbitals, state.discretization, Workspace()) is None


@pytest.mark.parametrize(
    ("atoms", "parameters"),
    [
        (molecule("SiH4"), {"symmetry": False}),
        (molecule("SH2"), {"charge": 2, "xc": "PBE", "field": (0, 0, 0.1)}),
        (aluminium(), {"smearing": 0.1, "eigensolver": "chebyshev"}),
    ],
    ids=["plain", "ion", "metal"],
)
def test_a_draft_leads_to_the_same_state(atoms, parameters, monkeypatch, tmp_path):
    results = []
    for least in np.inf, 0:
        monkeypatch.setattr(draft, "_LEAST_WORK", least)
        log = tmp_path / f"{least}.txt"
        solved(atoms, convergence={"energy": 1e-6, "density": 1e-5}, txt=log, **parameters)
        assert (DRAFTED in log.read_text(encoding="utf-8")) == (least == 0)
        results.append((atoms.get_potential_energy(force_consistent=True), atoms.get_forces()))
    assert results[1][0] == pytest.approx(results[0][0], abs=1e-5 * len(atoms))
    assert results[1][1] == pytest.approx(results[0][1], abs=1e-3)


def test_neither_spin_nor_a_warm_start_gets_a_draft(monkeypatch, tmp_path):
    monkeypatch.setattr(draft, "_LEAST_WORK", 0)
    log = tmp_path / "log.txt"
    solved(molecule("SiH3"), txt=log)
    assert DRAFTED not in log.read_text(encoding="utf-8")

    atoms = molecule("SiH4")
    solved(atoms, txt=log)
    atoms.positions *= 1.01
    atoms.get_potential_energy()
    assert log.read_text(encoding="utf-8").count(DRAFTED) == 1
