"""Compare process grids with one process: ``grids.py CASE:SHELLSxBANDS ...``.

A grid with fewer ranks than the job runs on the first ones. Prints a JSON object.
"""

import json
import os
import sys
import warnings
from itertools import product
from unittest import mock

import numpy as np
from ase import Atoms
from ase.build import molecule
from mpi4py import MPI

from ase_clusteres import ClusterES
from ase_clusteres.solver.parallel import scalapack
from ase_clusteres.solver.planning import draft, plan

TIGHT = {"convergence": {"energy": 1e-9, "density": 1e-7}, "txt": None}
LOOSER = {"energy": 1e-9, "density": 1e-5}
SMALL = {"ecut": 100, "lmax": 6, "radius": 3.2, "oversampling": 1.5}


def rattled(name):
    atoms = molecule(name)
    atoms.rattle(0.05, seed=1)
    return atoms


def combined(eigensolver, spin, symmetry, xc):
    name = {"paired": "SiH4", "spin": "SiH3"}[spin]
    atoms = molecule(name) if symmetry == "symmetric" else rattled(name)
    return atoms, {"eigensolver": eigensolver, "xc": xc, "symmetry": symmetry == "symmetric"}


CHOICES = [("lobpcg", "chebyshev"), ("paired", "spin"), ("symmetric", "plain"), ("LDA", "PBE")]
CASES = {"-".join(choice): combined(*choice) for choice in product(*CHOICES)} | {
    "linear": (molecule("O2"), {"mixer": {"quantity": "potential"}}),
    "field": (molecule("NH3"), {"field": (0, 0, 0.2), "charge": 1, "smearing": 0.1}),
    "charges": (molecule("SH2"), {"point_charges": [(0, 0, 2.2, 0.4), (0, 4, -1, -1)]}),
    "metal": (rattled("Na2") + Atoms("Na", [(2.4, 0, 0)]), {"radius": 5, "ecut": 40}),
    "smeared": (rattled("SiH3"), {"xc": "PBE", "smearing": 0.4}),
    "draft": (rattled("SiH4"), {}),
    "hybrid": (molecule("SiH3"), {"xc": "PBE0", "pseudopotentials": "gth"}),
    "hybrid-plain": (rattled("SH2"), {"xc": "B3LYP", "smearing": 0.5}),
    "meta": (molecule("SiH4"), {"xc": "r2SCAN"}),
    "non-local": (molecule("SiH3"), {"xc": "VV10", "pseudopotentials": "gth"}),
    "contracted": (
        rattled("SH2"),
        {"xc": "PBE", "pseudopotentials": "oncv", "ecut": 300, "radius": 4},
    ),
    # Blocks of one or two functions, and fewer bands than ranks.
    "tiny": (molecule("H2"), {"ecut": None, "nradial": 2, "lmax": 1, "radius": 2}),
    "atom": (Atoms("Si", magmoms=[2]), {"lmax": 2}),
    "open": (molecule("SH"), {"xc": "PBE"}),
    "competing": (molecule("SH"), {"xc": "PBE0", "pseudopotentials": "gth"}),
    # Rounding picks this orbital's direction, and only the grid holds it. So its density never
    # gets tighter, and the grid must be fine enough to give every direction one energy.
    "open-plain": (
        Atoms("Al", magmoms=[1]),
        {"symmetry": False, "convergence": LOOSER, "oversampling": 3},
    ),
}


def solve(case, **parameters):
    """The free energy, then the forces and the other results, as flat arrays."""
    atoms, own = CASES[case]
    atoms = atoms.copy()
    atoms.calc = calc = ClusterES(**TIGHT | SMALL | own | parameters)
    with (
        mock.patch.object(draft, "_LEAST_WORK", 0 if case == "draft" else np.inf),
        mock.patch.object(plan, "_LEAST_CONTRACTED", 0 if case == "contracted" else np.inf),
    ):
        energy, forces = atoms.get_potential_energy(force_consistent=True), atoms.get_forces()
    others = [atoms.get_dipole_moment(), [atoms.get_magnetic_moment()], calc.get_eigenvalues()[:1]]
    others += [atoms.get_charges(), [calc.get_spin_squared()]]
    if rows := own.get("point_charges"):
        embedding = calc.embed([row[3] for row in rows])
        embedding.set_positions([row[:3] for row in rows])
        forces = np.r_[forces, embedding.get_forces(calc)]
    return np.array([energy]), forces.ravel(), np.concatenate(others)


def compare(case, grid, serial):
    world = MPI.COMM_WORLD
    comm = world.Split(0 if world.rank < grid[0] * grid[1] else MPI.UNDEFINED)
    if not comm:
        return None
    results = solve(case, comm=comm, process_grid=grid, subspace=os.environ.get("SUBSPACE", "auto"))
    everyone = comm.allgather(np.concatenate(results).tobytes())
    comm.Free()
    errors = [float(abs(a - b).max()) for a, b in zip(results, serial, strict=True)]
    names = ("energy", "forces", "others")
    return dict(zip(names, errors, strict=True)) | {"identical": len(set(everyone)) == 1}


def main():
    warnings.simplefilter("ignore")
    # So that even these small matrices are spread over the ranks.
    scalapack.BLOCK = 2
    world, jobs = MPI.COMM_WORLD, [word.split(":") for word in sys.argv[1:]]
    cases = sorted({case for case, _ in jobs})
    own = {case: solve(case, comm=MPI.COMM_SELF) for case in cases[world.rank :: world.size]}
    serial = {case: results for part in world.allgather(own) for case, results in part.items()}
    report = {
        f"{case}:{grid}": compare(case, tuple(map(int, grid.split("x"))), serial[case])
        for case, grid in jobs
    }
    if world.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main()
