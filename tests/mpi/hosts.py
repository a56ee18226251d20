"""A job for several hosts: ``hosts.py [RANK]``. That rank is killed in the fourth step.

It goes on from ``a.ces`` if its first rank finds one, and prints its results as JSON.
"""

import json
import os
import platform
import signal
import sys
from pathlib import Path

from grids import SMALL, TIGHT, rattled
from mpi4py import MPI

from ase_clusteres import ClusterES
from ase_clusteres._restart import checkpoint
from ase_clusteres.solver.scf.kohn_sham import KohnShamMap

WORLD = MPI.COMM_WORLD


def main(victim):
    steps, evaluate = [], KohnShamMap.evaluate

    def counted(*arguments):
        steps.append(None)
        if len(steps) == 4 and WORLD.rank == victim:
            os.kill(os.getpid(), signal.SIGKILL)
        return evaluate(*arguments)

    KohnShamMap.evaluate, checkpoint.INTERVAL = counted, 0
    own = {"checkpoint": "a.ces", "txt": "log.txt", "subspace": "scalapack"}
    if WORLD.bcast(Path("a.ces").exists()):
        atoms = ClusterES(restart="a.ces", **own).get_atoms()
    else:
        atoms = rattled("SiH3")
        atoms.calc = ClusterES(**TIGHT | SMALL | own, xc="PBE")
    found = {"forces": atoms.get_forces().tolist(), "energy": atoms.get_potential_energy()}
    found |= {"steps": len(steps), "hosts": WORLD.allgather(platform.node())}
    if WORLD.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)
