"""A job that meets trouble: ``interrupted.py TROUBLE``, on any ranks, in an empty folder.

Only one rank meets it, in the middle of step 4. A job that survives prints its energy.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

from ase.build import molecule
from ase.parallel import parprint, world

from ase_clusteres import ClusterES
from ase_clusteres._restart import checkpoint
from ase_clusteres.solver.scf.kohn_sham import KohnShamMap

PARAMETERS = {"accuracy": 0.05, "convergence": {"density": 1e-5, "energy": 1e-7}}


def sigterm():
    if world.rank == world.size - 1:
        os.kill(os.getpid(), signal.SIGTERM)


def full_disk():
    """The limit falls within the orbitals, which the ranks hand over while they are written."""
    import resource  # Only Unix has it.

    if world.rank == 0:
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))


def lost_folder():
    if world.rank == 0:
        shutil.rmtree("job")


def main(trouble):
    steps, evaluate = [], KohnShamMap.evaluate

    def counted(*arguments):
        steps.append(None)
        if len(steps) == 4:
            trouble()
        return evaluate(*arguments)

    KohnShamMap.evaluate = counted
    if trouble is not sigterm:
        checkpoint.INTERVAL = 0
    Path("job").mkdir(exist_ok=True)
    atoms = molecule("SiH4")
    atoms.calc = ClusterES(checkpoint="job/a.ces", txt="job/log.txt", **PARAMETERS)
    parprint(atoms.get_potential_energy())


if __name__ == "__main__":
    main(globals()[sys.argv[1]])
