"""What a parallel script may rely on: ``habits.py CHECK ...``, on four ranks, in an empty folder.

It imports mpi4py itself. Prints a JSON object, with each check's outcome on each rank.
"""

import json
import os
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule
from ase.calculators.calculator import SCFError
from grids import SMALL, TIGHT, rattled
from mpi4py import MPI

from ase_clusteres import ClusterES, response
from ase_clusteres._machine import host, resources
from ase_clusteres._protocol import ground_state_of

WORLD = MPI.COMM_WORLD


def calculated(atoms, **parameters):
    atoms = atoms.copy()
    atoms.calc = ClusterES(**TIGHT | SMALL | parameters)
    atoms.get_potential_energy()
    return atoms


def state(atoms):
    return ground_state_of(atoms.calc).state


def default_world():
    assert state(calculated(molecule("H2"))).discretization.processes.world.size == WORLD.size


def own_structures():
    half, names = WORLD.Split(WORLD.rank // 2), ("H2O", "NH3")
    name = names[WORLD.rank // 2]
    energy = calculated(molecule(name), comm=half, txt=f"{name}.txt").get_potential_energy()
    alone = calculated(molecule(name), comm=MPI.COMM_SELF).get_potential_energy()
    half.Free()
    WORLD.Barrier()
    assert energy == pytest.approx(alone, abs=1e-6)
    assert [Path(f"{n}.txt").read_text().count("(shells x bands)") for n in names] == [1, 1]


def moved_atoms():
    """The tables are kept, each rank has a part of the orbitals, and a warm start is right."""
    shared = calculated(rattled("SiH4"), process_grid=(2, 2))
    alone = calculated(rattled("SiH4"), comm=MPI.COMM_SELF)
    tables = state(shared).discretization
    for atoms in (shared, alone):
        atoms.positions[1] += 0.01
    assert abs(shared.get_forces() - alone.get_forces()).max() < 1e-4
    assert state(shared).discretization is tables
    (block,) = state(shared).orbitals.blocks
    assert block.vectors.shape[1] <= block.basis.size / 4 + 1


def restart_on_other_grids():
    first = calculated(molecule("SiH3"), process_grid=(2, 2))
    first.calc.write("first.ces")
    character = first.calc.get_orbital_character(1)
    WORLD.Barrier()
    for where in ({"process_grid": (1, 4)}, {"process_grid": (4, 1)}, {"comm": MPI.COMM_SELF}):
        calc = ClusterES(restart="first.ces", txt=None, **where)
        atoms = calc.get_atoms()
        assert abs(atoms.get_forces() - first.get_forces()).max() < 1e-4
        assert calc.get_orbital_character(1) == pytest.approx(character, abs=1e-5)
        assert atoms.get_potential_energy() == pytest.approx(first.get_potential_energy(), abs=1e-6)


def shared_errors():
    """Errors that all ranks meet can be caught, and the ranks stay in step."""
    with pytest.raises(SCFError, match="maxiter"):
        calculated(molecule("H2O"), maxiter=1)
    with pytest.raises(ValueError, match="needs 6 rank"):
        calculated(molecule("H2"), process_grid=(2, 3))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(host, "memory", lambda sharers: 1e3 if WORLD.rank == 2 else 1e12)
        calculated(molecule("H2"))
    assert np.isfinite(calculated(molecule("H2")).get_potential_energy())


class Tallied(MPI.Intracomm):
    """Counts the communicators that descend from it and have not been freed."""

    alive = 0

    def Dup(self):
        Tallied.alive += 1
        return Tallied(super().Dup())

    def Split(self, *arguments):
        Tallied.alive += 1
        return Tallied(super().Split(*arguments))

    def Free(self):
        Tallied.alive -= 1
        super().Free()


def no_leak():
    comm, counts = Tallied(WORLD).Dup(), []
    for _ in range(3):
        calculated(molecule("H2"), comm=comm, process_grid=(2, 2), symmetry=False, convergence=None)
        counts.append(Tallied.alive)
    comm.Free()
    assert 1 < counts[0] == counts[-1]
    assert Tallied.alive == 0


def default_threads():
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(os.environ, "OMP_NUM_THREADS", raising=False)
        patch.setattr(host, "cores", lambda: set(range(12)))
        patch.setattr(host, "core_quota", lambda: np.inf)
        half = WORLD.Split(WORLD.rank // 2)

        def threads(comm):
            world = resources.communicator({"comm": comm})
            grid = resources.process_grid({"threads": None, "process_grid": None}, world, 8)
            return grid.threads.count

        assert [threads(comm) for comm in (None, half, MPI.COMM_SELF)] == [3, 3, 3]
        patch.setattr(host, "cores", lambda: set(range(5 * WORLD.rank, 5 * WORLD.rank + 5)))
        assert threads(None) == 5


def threads_and_ranks():
    energies = [calculated(rattled("SiH4"), threads=n).get_potential_energy() for n in (1, 2)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-6)


def samples():
    """Each rank holds only some channels of a field, so these must gather the rest."""
    points = np.random.default_rng(0).normal(size=(5, 3))
    found = []
    for comm in WORLD, MPI.COMM_SELF:
        calc = calculated(rattled("SiH3"), comm=comm, xc="PBE", field=(0, 0.1, 0)).calc
        fields = calc.get_effective_potential(1, 1.0), calc.get_electrostatic_potential(1.0)
        others = (
            calc.get_density_at(points),
            calc.get_multipole_moments(),
            calc.get_magnetic_moments(),
        )
        found.append(np.concatenate([*fields, *others], axis=None))
    assert found[0] == pytest.approx(found[1], abs=1e-4)


def light():
    """With a hybrid and a smeared metal, and on fewer orbitals than there are ranks."""
    sodium = {"pseudopotentials": "ec", "accuracy": 0.05, "txt": None}
    for parameters in {"xc": "PBE0"}, {"xc": "PW92", "smearing": 0.4}:
        found = []
        for comm in WORLD, MPI.COMM_SELF:
            atoms = molecule("Na2")
            atoms.calc = ClusterES(comm=comm, **sodium | parameters)
            if "smearing" in parameters:
                found.append(response.absorption(atoms, 2.5, 0.2).strength)
            else:
                states = response.excitations(atoms, 3)
                assert states.irreps == ["sigmau+", "piu", "piu"]
                found.append(states.energies)
            found.append(atoms.calc.get_polarizability())
        assert found[0] == pytest.approx(found[2], abs=1e-3)
        assert found[1] == pytest.approx(found[3], abs=1e-3)


def main():
    warnings.simplefilter("ignore")
    report = {}
    for check in sys.argv[1:]:
        try:
            globals()[check]()
            outcome = "passed"
        except (Exception, pytest.fail.Exception):
            outcome = traceback.format_exc()
        report[check] = WORLD.allgather(outcome)
    if WORLD.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main()
