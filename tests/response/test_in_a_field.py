"""A response in an applied field, which limits its sphere."""

import json
from pathlib import Path

import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree
from pytest import approx

from ase_clusteres import ClusterES, ClusterESWarning, response

CASES = json.loads(Path(__file__).with_name("fields.json").read_text("utf-8"))["cases"]
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error:.*too little room")


def in_field(atoms, field, **parameters):
    defaults = {"xc": "PBE", "pseudopotentials": "oncv-q1", "txt": None}
    atoms.calc = ClusterES(field=(0, 0, field), **defaults | parameters)
    return atoms


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=slow, id=f"{c['name']}-{c['field']}") for c in CASES]
)
def test_the_polarizability_is_that_of_pyscf(case):
    atoms = in_field(
        Atoms(case["name"], case["positions"]),
        case["field"],
        pseudopotentials=f"gth-pade-q{case['valence']}",
        multiplicity=case["multiplicity"],
    )
    found = atoms.calc.get_polarizability()[2, 2] * Hartree / Bohr**2
    assert found == approx(case["polarizability"], rel=0.003)


def test_it_is_the_slope_of_the_dipole_in_a_large_sphere():
    atoms = molecule("Na2")
    atoms.translate((1, 2, 30))
    found = in_field(atoms, 0.2).calc.get_polarizability()[2, 2]
    high, low = (
        in_field(atoms, field, radius=16, convergence={"density": 1e-6}).get_dipole_moment()[2]
        for field in (0.205, 0.195)
    )
    assert found == approx((high - low) / 0.01, rel=0.003)


def test_a_field_that_leaves_too_little_room_is_named():
    atoms = in_field(molecule("Na2"), 0.3)
    with pytest.warns(ClusterESWarning, match=r"wall takes roughly.*0\.3 V/Å.*weaker field"):
        atoms.calc.get_polarizability()


@slow
@pytest.mark.filterwarnings("ignore:.* of the states")
def test_an_electron_that_light_has_raised_lacks_room_in_a_weaker_field():
    atoms = in_field(molecule("Na2"), 0.2)
    for call in (
        lambda: atoms.calc.get_polarizability(1.0),
        lambda: response.excitations(atoms, 1),
        lambda: response.absorption(atoms, 2.5),
    ):
        with pytest.warns(ClusterESWarning, match="too little room.*lower energy"):
            call()
