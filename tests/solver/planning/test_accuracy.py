"""The accuracy promise and the error estimate, against far tighter runs."""

import io
import warnings

import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Icosahedron
from ase.units import Hartree

from ase_clusteres import ClusterES
from ase_clusteres.solver.planning import plan


def solved(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**{"txt": None} | parameters)
    atoms.get_potential_energy()
    return atoms.calc


def energy(calc):
    return calc.get_potential_energy()


SYSTEMS = {
    "H2": (molecule("H2"), {}),
    "SiH4": (molecule("SiH4"), {}),
    "N": (Atoms("N", magmoms=[3]), {}),
    "Na2+": (molecule("Na2"), {"pseudopotentials": "ec", "charge": 1, "magmom": 1}),
    "Al13-": (Icosahedron("Al", 2, latticeconstant=3.8), {"charge": -1}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_error_is_within_the_accuracy_and_near_its_estimate(name):
    atoms, parameters = SYSTEMS[name]
    limit = energy(solved(atoms, accuracy=2e-4, **parameters))
    for accuracy in 0.05, 0.01:
        calc = solved(atoms, accuracy=accuracy, **parameters)
        error, estimate = energy(calc) - limit, calc.get_error_estimate()
        assert 0 < error < accuracy * len(atoms)
        assert error / 2 < estimate["total"] < 2 * error
        assert estimate.pop("total") == pytest.approx(sum(estimate.values()))
        assert list(estimate) == ["cutoff", "angular", "radius", "grid"]


@pytest.mark.parametrize(
    ("parameter", "value", "part"),
    [("ecut", 25 * Hartree, "cutoff"), ("lmax", 5, "angular"), ("vacuum", 2.3, "radius")],
)
def test_a_setting_that_misses_the_accuracy_is_named_and_sized(parameter, value, part):
    atoms = molecule("H2")
    with pytest.warns(UserWarning, match=f"Raise {parameter}"):
        calc = solved(atoms, accuracy=2e-3, **{parameter: value})
    error = energy(calc) - energy(solved(atoms, accuracy=2e-4))
    assert error / 2 < calc.get_error_estimate()[part] < 2 * error


def test_a_coarse_grid_is_named():
    atoms = Icosahedron("Al", 2, latticeconstant=3.8)
    with pytest.warns(UserWarning, match="Raise oversampling"):
        solved(atoms, charge=-1, oversampling=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("part", ["cutoff", "angular", "radius"])
def test_a_first_choice_that_misses_is_refined(part, monkeypatch):
    """The first plan is made to err, as it would for atoms that differ much from the free ones."""
    atoms, log, fresh = molecule("H2"), io.StringIO(), plan._fresh
    limit = energy(solved(atoms, accuracy=2e-4))

    def careless(structure, request, caution, room):
        return fresh(structure, request, caution or {part: 1 / 200}, 0.0)

    monkeypatch.setattr(plan, "_fresh", careless)
    monkeypatch.setattr(plan, "_least_lmax", lambda structure, request: 2)
    calc = solved(atoms, txt=log)
    assert "refining the discretization" in log.getvalue()
    assert abs(energy(calc) - limit) < 0.01 * len(atoms)


def test_the_cutoff_ignores_the_geometry():
    cutoffs = {solved(molecule(name)).get_discretization()["ecut"] for name in ("H2", "SiH4")}
    assert len(cutoffs) == 1


@pytest.mark.slow
def test_the_force_on_a_d_metal_near_the_centre_does_not_ripple():
    atoms = Atoms("CuH2", [[0.12, 0.05, 0], [0, 0, 1.55], [0, 0, -1.55]])
    atoms.calc = calc = ClusterES(xc="PBE", pseudopotentials="oncv", charge=-1, txt=None)
    with warnings.catch_warnings(action="ignore"):
        forces = atoms.get_forces()
        calc.set(oversampling=2)
        assert forces == pytest.approx(atoms.get_forces(), abs=0.015)
