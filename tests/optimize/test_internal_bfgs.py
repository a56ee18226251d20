"""Relaxations, against ASE's BFGS and against minima that are known."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.morse import MorsePotential
from ase.calculators.singlepoint import SinglePointCalculator
from ase.cluster import Icosahedron
from ase.constraints import (
    ExternalForce,
    FixAtoms,
    FixBondLength,
    FixCom,
    FixedPlane,
    FixInternals,
    Hookean,
)
from ase.mep import NEB
from ase.optimize import BFGS
from pytest import approx

from ase_clusteres import ClusterES, InputError
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.optimize import InternalBFGS


def copper(rattle=0.08, constraint=None):
    atoms = Icosahedron("Cu", 2)
    atoms.rattle(rattle, seed=2)
    atoms.set_constraint(constraint)
    atoms.calc = EMT()
    return atoms


def relax(atoms, fmax=1e-4, optimizer=InternalBFGS, **options):
    """The positions at each step."""
    steps = optimizer(atoms, logfile=None, **options).irun(fmax, 200)
    path = np.array([atoms.get_positions() for _ in steps])
    assert np.linalg.norm(atoms.get_forces(), axis=1).max() < fmax
    return path


CONSTRAINTS = {
    "none": lambda: None,
    "atoms": lambda: FixAtoms([0, 1, 4]),
    "bond": lambda: FixBondLength(1, 2),
    "angle": lambda: FixInternals(angles_deg=[[None, [1, 0, 2]]]),
    "plane": lambda: FixedPlane([1, 2], [0, 0, 1]),
    "centre": FixCom,
    "spring": lambda: Hookean(1, 2, k=2, rt=2),
    "pull": lambda: ExternalForce(1, 2, 0.3),
}


@pytest.mark.parametrize("constraint", CONSTRAINTS.values(), ids=CONSTRAINTS)
def test_it_reaches_the_minimum_of_bfgs_sooner(constraint):
    ours, theirs = copper(constraint=constraint()), copper(constraint=constraint())
    assert len(relax(ours)) < 0.75 * len(relax(theirs, optimizer=BFGS))
    assert ours.get_potential_energy() == approx(theirs.get_potential_energy(), abs=1e-4)
    assert ours.get_all_distances() == approx(theirs.get_all_distances(), abs=0.01)


@pytest.mark.parametrize("start", [0.6, 0.9, 1.6, 2.0])
@pytest.mark.parametrize("maxstep", [0.05, 0.3])
def test_a_bond_is_found_from_afar_in_short_steps(start, maxstep):
    atoms = Atoms("N2", [[0, 0, 0], [0, 0, start]])
    atoms.calc = MorsePotential(epsilon=10, rho0=3, r0=1.1, rcut1=5, rcut2=6)
    path = relax(atoms, maxstep=maxstep)
    assert atoms.get_distance(0, 1) == approx(1.1, abs=1e-4)
    assert np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= maxstep


def test_atoms_with_no_bonds_form_a_tetrahedron():
    atoms = Atoms("Ar4", [[0, 0, 0], [4.2, 0, 0], [1.5, 3.9, 0], [2.4, 1, 3.6]])
    atoms.calc = LennardJones(sigma=3.4, epsilon=0.01, rc=20)
    relax(atoms, 1e-5)
    assert atoms.get_all_distances()[np.triu_indices(4, 1)] == approx(3.4 * 2 ** (1 / 6), abs=1e-3)


def test_it_keeps_the_symmetry_and_the_place():
    atoms = copper(rattle=0)
    atoms.positions *= 1.1
    centre = atoms.positions[0].copy()
    relax(atoms)
    assert np.ptp(atoms.get_distances(0, range(1, 13))) < 1e-8
    assert atoms.positions[0] == approx(centre, abs=1e-8)


def test_a_replayed_trajectory_leads_along_the_same_path(tmp_path):
    whole, atoms, file = relax(copper()), copper(), tmp_path / "copper.traj"
    with InternalBFGS(atoms, logfile=None, trajectory=file) as optimizer:
        optimizer.run(1e-4, steps=3)
    atoms = ase.io.read(file)
    atoms.calc = EMT()
    with InternalBFGS(atoms, logfile=None, trajectory=file, append_trajectory=True) as optimizer:
        optimizer.replay_trajectory(file)
        optimizer.run(1e-4)
    frames = np.array([frame.positions for frame in ase.io.read(file, ":")])
    assert frames == approx(whole, abs=1e-7)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="use one of ASE's optimizers"):
        InternalBFGS(NEB([copper(), copper(), copper()], method="improvedtangent"))
    for maxstep in (0, -1, np.nan, "0.2"):
        with pytest.raises(InputError, match="maxstep must be a positive length"):
            InternalBFGS(copper(), maxstep=maxstep)
    with pytest.raises(InputError, match="other atoms"):
        InternalBFGS(copper()).replay_trajectory([molecule("H2")])
    atoms = copper()
    atoms.calc = SinglePointCalculator(atoms, energy=0, forces=np.full((13, 3), np.nan))
    with pytest.raises(RuntimeError, match="not finite"):
        InternalBFGS(atoms).step()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("CH3OH", {}),
        ("HCO", {"xc": "B3LYP"}),
        ("H2O", {"field": (0.3, 0, 0.3)}),
        ("NH3", {"point_charges": [[0, 0, 3.2, 0.3]]}),
    ],
)
def test_molecules_relax_as_with_bfgs_in_fewer_steps(name, parameters):
    steps, energies = [], []
    for optimizer in InternalBFGS, BFGS:
        atoms = molecule(name)
        atoms.rattle(0.05, seed=3)
        if parameters.keys() & {"field", "point_charges"}:
            atoms.set_constraint(FixAtoms([0]))
        atoms.calc = ClusterES(
            **{"xc": "PBE", "pseudopotentials": "oncv", "txt": None} | parameters
        )
        steps.append(len(relax(atoms, 0.005, optimizer)))
        energies.append(atoms.get_potential_energy())
    assert steps[0] < steps[1]
    assert energies[0] == approx(energies[1], abs=0.01)


@pytest.mark.parametrize("fmax", [0.02, 0.003])
def test_the_scf_is_as_tight_as_the_forces_that_are_sought(fmax):
    atoms = molecule("SiH4")
    atoms.rattle(0.08, seed=1)
    atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt=None)
    optimizer, errors = InternalBFGS(atoms, logfile=None), []
    optimizer.attach(lambda: errors.append(ground_state_of(atoms.calc).state.density_error))
    assert optimizer.run(fmax, steps=20)
    assert errors[-1] < 1.3e-3 * max(fmax, 0.02) and max(errors) < 2e-4

    forces = atoms.get_forces()
    atoms.calc.set(convergence={"density": 1e-8})
    assert forces == approx(atoms.get_forces(), abs=fmax / 3)
