"""The result depends neither on the algorithm nor on how the structure is written down."""

from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from ase.build import molecule
from ase.cluster import Octahedron
from ase.units import Bohr, Hartree
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES

needs_shtns = pytest.mark.skipif(find_spec("shtns") is None, reason="SHTns is not installed")


def silane():
    return molecule("SiH4"), {"ecut": 250, "lmax": 14, "vacuum": 3.0}


def aluminium():
    return Octahedron("Al", 2), {"ecut": 110, "lmax": 14, "vacuum": 3.5, "smearing": 0.1}


def tight_energy(build, **method):
    atoms, keywords = build()
    atoms.rattle(0.05, seed=1)
    atoms.calc = ClusterES(
        accuracy=1,
        oversampling=2,
        convergence={"energy": 1e-8, "density": 1e-6},
        txt=None,
        **keywords,
        **method,
    )
    return atoms.get_potential_energy()


@cache
def usual_energy(build):
    return tight_energy(
        build, eigensolver="lobpcg", mixer={"quantity": "density"}, transform="gemm"
    )


@pytest.mark.parametrize("build", [silane, aluminium])
@pytest.mark.parametrize(
    "method",
    [
        pytest.param({"eigensolver": "chebyshev"}, id="chebyshev"),
        pytest.param({"mixer": {"quantity": "potential"}}, id="potential"),
        pytest.param({"transform": "shtns"}, id="shtns", marks=needs_shtns),
    ],
)
def test_every_method_gives_one_energy(build, method):
    assert tight_energy(build, **method) == pytest.approx(usual_energy(build), abs=1e-6 * Hartree)


def energy_and_dipole(atoms, symmetry):
    atoms.calc = ClusterES(accuracy=2e-3, symmetry=symmetry, txt=None)
    return atoms.get_potential_energy(), atoms.get_dipole_moment()


@pytest.mark.parametrize(
    ("name", "symmetry"),
    [("H2O", True), ("SH2", False), pytest.param("H2O", False, marks=pytest.mark.slow)],
)
def test_moving_turning_and_renumbering(name, symmetry):
    atoms = molecule(name)
    turn = Rotation.random(rng=np.random.default_rng(0)).as_matrix()
    moved, turned, renumbered = atoms.copy(), atoms.copy(), atoms[[2, 0, 1]]
    moved.translate([31.4, -2.7, 0.58])
    turned.positions = atoms.positions @ turn.T

    energy, dipole = energy_and_dipole(atoms, symmetry)
    for other, expected in (moved, dipole), (turned, turn @ dipole), (renumbered, dipole):
        other_energy, other_dipole = energy_and_dipole(other, symmetry)
        assert other_energy == pytest.approx(energy, abs=2e-4 * len(atoms))
        assert other_dipole == pytest.approx(expected, abs=1e-3 * Bohr)
