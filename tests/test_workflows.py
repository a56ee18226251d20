"""ASE's own workflows run unmodified, on a surface that is smooth and has no memory."""

import io

import ase.db
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.constraints import FixAtoms
from ase.dft import DOS
from ase.io import read, write
from ase.md import VelocityVerlet
from ase.md.velocitydistribution import Stationary
from ase.mep import NEB
from ase.optimize import BFGS
from ase.units import Debye, fs
from ase.vibrations import Infrared, Vibrations

from ase_clusteres import ClusterES

ACCURACY = 0.01
"""The default, in eV per atom."""
REBUILT = "the basis is rebuilt"

slow = pytest.mark.slow


def calculated(atoms, **parameters):
    atoms.calc = ClusterES(**{"txt": None} | parameters)
    return atoms


def relaxed(name, **parameters):
    atoms = calculated(molecule(name), **parameters)
    assert BFGS(atoms, logfile=None).run(fmax=1e-3, steps=30)
    return atoms


def hydrogen(length, **keywords):
    return Atoms("H2", [(0, 0, 0), (0, 0, length)], **keywords)


def distance_to_the_wall(atoms):
    sphere = atoms.calc.get_discretization()
    return sphere["radius"] - np.linalg.norm(atoms.positions - sphere["center"], axis=1).max()


@pytest.fixture(scope="module")
def water():
    atoms = calculated(molecule("H2O"))
    atoms.get_forces()
    atoms.get_charges()
    return atoms


def test_bfgs_writes_a_trajectory(tmp_path):
    atoms = calculated(molecule("CH4"))
    atoms.positions *= 1.05
    with BFGS(atoms, trajectory=tmp_path / "CH4.traj", logfile=None) as optimizer:
        assert optimizer.run(fmax=0.01, steps=10)
    frames = read(tmp_path / "CH4.traj", ":")
    assert len(frames) == optimizer.nsteps + 1
    assert frames[-1].get_potential_energy() == atoms.get_potential_energy()
    assert frames[-1].get_forces() == pytest.approx(atoms.get_forces())
    assert frames[0].get_potential_energy() > frames[-1].get_potential_energy() + 0.1
    # Banerjee, Elliott and James give 2.074 bohr.
    assert atoms.get_distance(0, 1) == pytest.approx(1.0975, abs=0.003)


def vibrations_with_and_without_symmetry(name, modes, folder, **parameters):
    for symmetry in True, False:
        atoms = relaxed(name, symmetry=symmetry, **parameters)
        vibrations = Vibrations(atoms, name=folder / str(symmetry))
        vibrations.run()
        frequencies = vibrations.get_frequencies()[-modes:].real
        assert frequencies.min() > 800
        yield frequencies


@pytest.mark.parametrize(
    ("name", "modes"),
    [("H2", 1), pytest.param("H2O", 3, marks=slow), pytest.param("NH3", 6, marks=slow)],
)
def test_vibrations_do_not_depend_on_symmetry(name, modes, tmp_path):
    symmetric, plain = vibrations_with_and_without_symmetry(name, modes, tmp_path)
    assert symmetric == pytest.approx(plain, abs=2)


@slow
def test_vibrations_on_a_fine_grid_agree_to_half_a_wave_number(tmp_path):
    symmetric, plain = vibrations_with_and_without_symmetry(
        "NH3", 6, tmp_path, oversampling=1.6, convergence={"density": 1e-5}
    )
    assert symmetric == pytest.approx(plain, abs=0.5)


def test_infrared_intensity_is_the_slope_of_the_dipole(tmp_path):
    atoms = relaxed(
        "LiH", convergence={"density": 1e-6}, pseudopotentials={"Li": "gth-q1", "H": "gth"}
    )
    infrared = Infrared(atoms, name=tmp_path / "ir")
    infrared.run()
    infrared.read()

    length, dipoles = atoms.get_distance(0, 1), []
    for step in 0.01, -0.01:
        atoms.set_distance(0, 1, length + step)
        dipoles.append(calculated(atoms.copy(), **atoms.calc.todict()).get_dipole_moment()[2])
    slope = (dipoles[0] - dipoles[1]) / 0.02 / Debye
    expected = slope**2 * np.sum(1 / atoms.get_masses())
    assert infrared.intensities[-1] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("steps", "flying"),
    [(12, True), pytest.param(200, False, marks=slow), pytest.param(200, True, marks=slow)],
    ids=["short", "stationary", "flying"],
)
def test_dynamics_of_water_conserves_energy(steps, flying):
    atoms = calculated(molecule("H2O"))
    # Every mode is excited, and the molecule also turns: 0.2 eV in all.
    momenta = np.random.default_rng(0).normal(size=(3, 3)) * atoms.get_masses()[:, None] ** 0.5
    atoms.set_momenta(momenta)
    if not flying:
        Stationary(atoms)
    atoms.set_momenta(atoms.get_momenta() * np.sqrt(0.2 / atoms.get_kinetic_energy()))
    energies = np.array(
        [atoms.get_total_energy() for _ in VelocityVerlet(atoms, 0.25 * fs).irun(steps)]
    )
    assert (energies - energies[0]) / len(atoms) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "shared", [pytest.param(True, marks=slow), False], ids=["shared", "separate"]
)
def test_neb_climbs_to_the_saddle(shared):
    """A hydrogen atom passes between two fixed ones. By symmetry the saddle lies midway."""

    def image(z):
        atoms = Atoms("H3", [(0, 0, -1.4), (0, 0, z), (0, 0, 1.4)], magmoms=[0.5, 0, 0.5])
        atoms.set_constraint(FixAtoms([0, 2]))
        return calculated(atoms)

    images = [image(z) for z in (-0.62, -0.1, 0.3, 0.62)]
    if shared:
        for other in images[1:]:
            other.calc = images[0].calc
    band = NEB(images, climb=True, method="improvedtangent", allow_shared_calculator=shared)
    assert BFGS(band, logfile=None, alpha=3).run(fmax=0.03, steps=15)
    saddle = image(0).get_potential_energy()
    assert images[1].positions[1] == pytest.approx([0, 0, 0], abs=0.02)
    assert images[1].get_potential_energy() == pytest.approx(saddle, abs=ACCURACY)
    assert saddle > images[0].get_potential_energy() + 0.2


def test_dos_counts_the_electrons(water):
    dos = DOS(water.calc, width=0.2, npts=2001)
    below = dos.get_energies() < 0
    electrons = np.trapezoid(dos.get_dos()[below], dos.get_energies()[below])
    assert electrons == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize("name", ["water.db", "water.json"])
def test_database_keeps_results_and_parameters(water, name, tmp_path):
    database = ase.db.connect(tmp_path / name)
    row = database.get(database.write(water))
    assert row.calculator == "clusteres"
    assert row.calculator_parameters == water.calc.todict()
    assert row.energy == water.get_potential_energy()
    assert row.forces == pytest.approx(water.get_forces())
    assert row.dipole == pytest.approx(water.get_dipole_moment())


def test_extxyz_keeps_results(water, tmp_path):
    write(tmp_path / "water.xyz", water)
    stored = read(tmp_path / "water.xyz")
    for name in "energy", "free_energy", "forces", "dipole", "charges":
        assert stored.calc.results[name] == pytest.approx(water.calc.results[name], abs=1e-7)


@pytest.mark.parametrize("name", ["H2O", "SiH4"])
def test_a_small_step_keeps_the_basis_and_saves_scf_steps(name):
    """A step as short as a finite difference is converged further instead."""
    log = io.StringIO()
    atoms = calculated(molecule(name), txt=log)
    atoms.get_potential_energy()
    before = atoms.calc.get_discretization()
    atoms.set_distance(0, 1, 0.06, fix=0, add=True)
    cold = calculated(atoms.copy())

    assert atoms.get_potential_energy() == pytest.approx(cold.get_potential_energy(), abs=ACCURACY)
    assert atoms.calc.get_number_of_iterations() < cold.calc.get_number_of_iterations()
    assert atoms.calc.get_point_group() == cold.calc.get_point_group()
    after = atoms.calc.get_discretization()
    assert after.pop("center") == pytest.approx(before.pop("center"), abs=0.01)
    assert after == before
    assert REBUILT not in log.getvalue()


def test_the_log_tells_of_each_rebuild_and_rebuilds_are_rare():
    log = io.StringIO()
    atoms, bases = calculated(hydrogen(0.7), txt=log), []
    for length in np.arange(0.7, 2.7, 0.1):
        atoms.positions[1, 2] = length
        atoms.get_potential_energy()
        bases.append([atoms.calc.get_discretization()[name] for name in ("radius", "lmax")])
    changes = np.diff(bases, axis=0).any(axis=1).sum()
    assert 1 <= changes <= log.getvalue().count(REBUILT) <= 4


@pytest.mark.parametrize(
    ("points", "moments"),
    [(3, (1, -1)), pytest.param(19, (1, -1), marks=slow), pytest.param(19, None, marks=slow)],
    ids=["leaps", "antiparallel", "paired"],
)
def test_stretched_hydrogen_does_not_remember_its_past(points, moments):
    atoms = calculated(hydrogen(0.7, magmoms=moments))
    for length in np.linspace(0.7, 6, points):
        atoms.positions[1, 2] = length
        fresh = calculated(atoms.copy()).get_potential_energy()
        assert atoms.get_potential_energy() == pytest.approx(fresh, abs=2 * ACCURACY)
        assert distance_to_the_wall(atoms) > 3
    if moments:
        atom = calculated(Atoms("H", magmoms=[1])).get_potential_energy()
        assert atoms.get_potential_energy() == pytest.approx(2 * atom, abs=2 * ACCURACY)
        assert atoms.get_magnetic_moments() == pytest.approx(moments, abs=0.01)


@pytest.mark.parametrize("symmetry", [True, False])
def test_a_flying_molecule_never_reaches_the_wall(symmetry):
    atoms = calculated(hydrogen(0.77), symmetry=symmetry)
    energy, radius = atoms.get_potential_energy(), atoms.calc.get_discretization()["radius"]
    for step in [0.1] * 6 + [radius] * 2:
        atoms.translate(step * np.array([0.6, 0, 0.8]))
        assert atoms.get_potential_energy() == pytest.approx(energy, abs=2 * ACCURACY)
        assert distance_to_the_wall(atoms) > 3
