"""A job that must end with an error: ``ase parallel faults.py FAULT``, in an empty folder."""

import sys
from pathlib import Path

from ase.build import molecule
from ase.parallel import world

from ase_clusteres import ClusterES
from ase_clusteres._machine import faults
from ase_clusteres.solver.scf.mixing import Mixer

HYDROGEN = "H GTH-PADE-q1\n1\n0.2 2 -4.18023680 0.72507482\n0\n"


def fail(*_):
    raise ZeroDivisionError("only this rank fails")


fault, parameters = sys.argv[1], {"ecut": 100, "lmax": 4, "radius": 3, "txt": None}
faults._PATIENCE = 1.0
if fault in ("file", "file-on-one"):
    path = Path(f"hydrogen-{world.rank}.gth")
    if fault == "file-on-one" and world.rank == 0:
        path.write_text(HYDROGEN)
    parameters["pseudopotentials"] = {"H": str(path)}
elif fault == "log":
    parameters["txt"] = "no/such/folder/log.txt"
elif fault == "scf":
    parameters["maxiter"] = 1
elif fault == "scf-in-part":
    parameters |= {"comm": world.split(2), "maxiter": 1 if world.rank else 50}
elif fault == "exception" and world.rank == 1:
    Mixer.next_inputs = fail

atoms = molecule("H2")
atoms.calc = ClusterES(**parameters)
atoms.get_potential_energy()
if fault == "script" and world.rank == 1:
    fail()
world.barrier()
print("The job went on.")
