"""What must hold for exact exchange, τ and dispersion, whatever the basis."""

import io
from importlib.util import find_spec

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.fd import calculate_numerical_forces
from ase.cluster import Icosahedron
from ase.units import Hartree
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES
from ase_clusteres._protocol import engine_of
from ase_clusteres.solver.events import Stepped

pytestmark = pytest.mark.filterwarnings("ignore:The estimated error", "ignore:The forces")
slow = pytest.mark.slow
needs_libxc = pytest.mark.skipif(not find_spec("pyscf"), reason="needs the libxc extra")
needs_dispersion = pytest.mark.skipif(not find_spec("dftd4"), reason="needs the dispersion extra")
SMALL = {"ecut": 110, "lmax": 7, "radius": 3.6, "center": (0, 0, 0)}
TIGHT = {"convergence": {"density": 2e-6, "energy": 1e-7}}


def solved(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**{"txt": None} | parameters)
    atoms.get_forces()
    return atoms


def rattled(name):
    atoms = molecule(name)
    atoms.rattle(0.05, seed=2)
    return atoms


def ring():
    angles = np.arange(6) * np.pi / 3
    return Atoms("H6", 1.1 * np.transpose([np.cos(angles), np.sin(angles), 0 * angles]))


def cage():
    return Atoms("Na13", Icosahedron("Na", 2, 4.6).positions, charges=[5] + [0] * 12)


@pytest.mark.parametrize(
    "atoms", [Atoms("H"), Atoms("H2", [[0, 0, 0], [0.3, 0.5, 0.8]], charges=[1, 0])], ids=str
)
@pytest.mark.parametrize("symmetry", [True, False])
def test_one_electron_does_not_repel_itself(atoms, symmetry):
    calc = solved(atoms, xc="HF", magmom=1, symmetry=symmetry).calc
    terms = calc.get_energy_terms()
    assert terms["hartree"] > 5 and terms["xc"] == 0
    assert terms["exact_exchange"] == approx(-terms["hartree"], abs=1e-6 * Hartree)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("SH2", {"xc": "PBE0"}),
        ("PH2", {"xc": "r2SCAN"}),
        pytest.param("PH2", {"xc": "B3LYP", "smearing": 0.5, "field": (0.1, 0, 0.2)}, marks=slow),
        pytest.param("SH2", {"xc": "wB97X", "charge": 1, "magmom": 1}, marks=[slow, needs_libxc]),
        pytest.param("SH2", {"xc": "TPSSh"}, marks=[slow, needs_libxc]),
        pytest.param("PH2", {"xc": "wB97X-V"}, marks=[slow, needs_libxc]),
        pytest.param("PH2", {"xc": "wB97M-V"}, marks=[slow, needs_libxc]),
        pytest.param("SH2", {"xc": "wB97X-D"}, marks=[slow, needs_libxc]),
        pytest.param("PH2", {"xc": "PBE0", "exact_exchange": 0}, marks=slow),
        pytest.param("SH2", {"xc": "PBE", "dispersion": "d4"}, marks=needs_dispersion),
    ],
    ids=str,
)
def test_forces_are_the_slope_of_the_free_energy(name, parameters):
    atoms = solved(rattled(name), **SMALL, **TIGHT, **parameters)
    force = atoms.get_forces()[0, 2]
    slope = calculate_numerical_forces(atoms, 0.002, [0], [2], force_consistent=True)
    assert force == approx(slope.item(), abs=1e-3)


@pytest.mark.parametrize(
    ("atoms", "group", "parameters"),
    [
        (molecule("SiH4"), "Td", {"xc": "PBE0"}),
        (ring(), "D6h", {"xc": "B3LYP"}),
        pytest.param(molecule("SiH4"), "Td", {"xc": "r2SCAN"}, marks=slow),
        pytest.param(ring(), "D6h", {"xc": "r2SCAN"}, marks=slow),
        pytest.param(molecule("S2"), "Dinfh", {"xc": "PBE0"}, marks=slow),
        pytest.param(molecule("SiH3"), "C3v", {"xc": "wB97X-V"}, marks=[slow, needs_libxc]),
        pytest.param(molecule("SiH3"), "C3v", {"xc": "HSE06"}, marks=[slow, needs_libxc]),
        pytest.param(
            cage(),
            "Ih",
            {"xc": "PBE0", "pseudopotentials": "ec", "radius": 7, "ecut": 30, "smearing": 0.3},
            marks=slow,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_symmetry_changes_nothing(atoms, group, parameters):
    """The structure is turned, so the two runs have other frames, and share only the basis."""
    atoms = atoms.copy()
    atoms.positions -= atoms.positions.mean(axis=0)
    atoms.positions = Rotation.from_rotvec([0.3, -0.8, 0.5]).apply(atoms.positions)
    parameters = SMALL | {"oversampling": 2, "convergence": {"density": 3e-5}} | parameters
    on, off = (solved(atoms, symmetry=symmetry, **parameters) for symmetry in (True, False))
    assert on.calc.get_point_group() == group
    assert on.get_potential_energy(True) == approx(off.get_potential_energy(True), abs=5e-4)
    assert on.get_forces() == approx(off.get_forces(), abs=2e-3)
    assert on.calc.get_homo_lumo()[0] == approx(off.calc.get_homo_lumo()[0], abs=2e-3)


@pytest.mark.parametrize("xc", ["PBE0", "r2SCAN"])
def test_threads_restarts_and_warm_starts(xc, tmp_path):
    log = io.StringIO()
    first = solved(rattled("SH2"), xc=xc, **SMALL, **TIGHT, txt=log)
    cores = {"PBE0": "kept in PBE", "r2SCAN": "remade for r2SCAN"}[xc]
    assert f"cores are {cores}" in log.getvalue() and "oncv" in log.getvalue()
    terms, cold = first.calc.get_energy_terms(), first.calc.get_number_of_iterations()
    assert ("exact_exchange" in terms) == (xc == "PBE0")
    assert sum(terms.values()) == approx(first.get_potential_energy(True))

    first.calc.write(tmp_path / "first.ces")
    again = ClusterES(restart=tmp_path / "first.ces", txt=None).get_atoms()
    assert again.calc.get_energy_terms() == approx(terms)
    again.positions[1, 1] += 0.003
    heard = []
    engine_of(again.calc).watcher = heard.append
    fresh = solved(again, xc=xc, **SMALL, **TIGHT, threads=2)
    assert again.get_forces() == approx(fresh.get_forces(), abs=1e-3)
    assert again.get_potential_energy() == approx(fresh.get_potential_energy(), abs=2e-4)
    # After so small a move, the SCF goes on past the tolerance at which the cold one stopped.
    steps = [event.state for event in heard if isinstance(event, Stepped)]
    assert next(s.step for s in steps if s.density_error < TIGHT["convergence"]["density"]) < cold


@slow
def test_an_open_shell_gets_whole_occupations():
    """Equal shares cost a hybrid far more than they cost PBE."""
    lowest, shared = (solved(molecule("SH"), xc="PBE0", open_shell=s) for s in ("lowest", "shared"))
    assert set(lowest.calc.get_occupation_numbers(spin=1).round(3)) == {0, 1}
    assert lowest.get_potential_energy() < shared.get_potential_energy() - 0.3


@needs_dispersion
@pytest.mark.parametrize("model", ["d3bj", "d3zero", "d4"])
def test_dispersion_is_that_of_its_makers_calculator(model, tmp_path):
    from dftd3.ase import DFTD3
    from dftd4.ase import DFTD4

    atoms, log = molecule("SiH3"), io.StringIO()
    atoms.positions = Rotation.from_rotvec([0.3, -0.8, 0.5]).apply(atoms.positions)
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_charges([1, 0, 0, 0])
    bare, corrected = (
        solved(atoms, xc="PBE", dispersion=d, **SMALL, txt=log) for d in (None, model)
    )
    atoms.calc = DFTD4(method="PBE") if model == "d4" else DFTD3(method="PBE", damping=model)

    energy = atoms.get_potential_energy()
    assert corrected.calc.get_energy_terms()["dispersion"] == approx(energy, rel=1e-6)
    assert corrected.get_potential_energy() - bare.get_potential_energy() == approx(
        energy, rel=1e-3
    )
    assert corrected.get_forces() - bare.get_forces() == approx(atoms.get_forces(), abs=1e-5)
    assert f"PBE-{model[:2].upper()}" in log.getvalue()
    corrected.calc.write(tmp_path / "ion.ces")
    assert ClusterES(restart=tmp_path / "ion.ces").parameters["dispersion"] == model
    assert ase.io.read(tmp_path / "ion.ces").get_forces() == approx(corrected.get_forces())
