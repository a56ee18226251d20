"""One timed job of everyday.py, for either code. It reads JSON, and answers in JSON.

GPAW's interpreter runs it too, so it imports nothing of ours until it is asked to.
"""

import json
import re
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.optimize import BFGS

GPAW_CUTOFF, GPAW_VACUUM = 500, 4.0
RELAXED = 0.05


def gpaw(atoms: Atoms, smearing: float, xc: str = "PBE") -> Any:
    from gpaw import GPAW, PW, FermiDirac

    offsets = atoms.positions - atoms.positions.mean(axis=0)
    atoms.positions = offsets @ np.linalg.eigh(offsets.T @ offsets)[1]
    atoms.center(vacuum=GPAW_VACUUM)
    method = {"name": xc, "backend": "pw"} if xc == "PBE0" else xc
    return lambda: GPAW(mode=PW(GPAW_CUTOFF), xc=method, occupations=FermiDirac(smearing), txt=None)


def clusteres(atoms: Atoms, smearing: float, **more: Any) -> Any:
    from ase_clusteres import ClusterES

    given = {"xc": "PBE", "pseudopotentials": "oncv", "threads": 1, "txt": None} | more
    return lambda: ClusterES(smearing=smearing, **given)


def predicted_gigabytes(calc: Any) -> float:
    from ase_clusteres._input.job import make_job
    from ase_clusteres._protocol import ground_state_of

    found = ground_state_of(calc)
    return 1e-9 * make_job(found.system, calc.parameters, for_forces=True).check(found.plan)


def main() -> None:
    job = json.load(sys.stdin)
    atoms = Atoms(job["symbols"], job["positions"], magmoms=job.get("moments"))
    code = {"gpaw": gpaw, "clusteres": clusteres}[job["code"]]
    calculator = code(atoms, job["smearing_eV"], **job.get("parameters", {}))
    start = time.perf_counter()
    atoms.calc = calculator()
    forces, optimizer = atoms.get_forces(), BFGS(atoms, logfile=None)
    if job.get("relax"):
        optimizer.run(RELAXED)
    seconds = time.perf_counter() - start
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    result = {
        "seconds": seconds,
        "gigabytes": 1024e-9 * int(kibibytes),
        "steps": optimizer.nsteps if job.get("relax") else atoms.calc.get_number_of_iterations(),
        "energy": round(atoms.get_potential_energy(), 5),
        "forces": forces.round(5).tolist(),
    }
    if code is clusteres:
        result["predicted"] = predicted_gigabytes(atoms.calc)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
