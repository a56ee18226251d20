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
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS

GPAW_CUTOFF, GPAW_VACUUM = 500, 4.0
RELAXED = 0.05
_TIME_STEP, _TEMPERATURE, _DYNAMICS_STEPS = 0.5 * units.fs, 300, 200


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


def single_point(atoms: Atoms) -> dict[str, Any]:
    atoms.get_forces()
    return {"steps": atoms.calc.get_number_of_iterations()}


def energy(atoms: Atoms) -> dict[str, Any]:
    atoms.get_potential_energy()
    return {"steps": atoms.calc.get_number_of_iterations()}


def relaxation(atoms: Atoms, optimizer: Any = BFGS) -> dict[str, Any]:
    steps = optimizer(atoms, logfile=None)
    steps.run(RELAXED)
    return {"steps": steps.nsteps}


def internal_relaxation(atoms: Atoms) -> dict[str, Any]:
    from ase_clusteres.optimize import InternalBFGS

    return relaxation(atoms, InternalBFGS)


def dynamics(atoms: Atoms) -> dict[str, Any]:
    """The seconds of the first geometry and of a later one, and the drift in eV per atom."""
    widths = np.sqrt(atoms.get_masses() * units.kB * _TEMPERATURE)[:, None]
    momenta = widths * np.random.default_rng(0).standard_normal((len(atoms), 3))
    atoms.set_momenta(momenta - momenta.mean(axis=0))
    times, energies = [time.perf_counter()], []
    for _ in VelocityVerlet(atoms, _TIME_STEP).irun(_DYNAMICS_STEPS):
        times.append(time.perf_counter())
        energies.append(atoms.get_potential_energy(True) + atoms.get_kinetic_energy())
    cold, *steps = np.diff(times)
    drift = np.polyfit(np.linspace(0, 1, len(energies)), energies, 1)[0] / len(atoms)
    return {"steps": len(steps), "cold": cold, "each": np.mean(steps), "drift": drift}


def main() -> None:
    job = json.load(sys.stdin)
    atoms = Atoms(job["symbols"], job["positions"], magmoms=job.get("moments"))
    code = {"gpaw": gpaw, "clusteres": clusteres}[job["code"]]
    tasks = {
        f.__name__: f for f in (single_point, energy, relaxation, internal_relaxation, dynamics)
    }
    calculator = code(atoms, job["smearing_eV"], **job.get("parameters", {}))
    start = time.perf_counter()
    atoms.calc = calculator()
    result = tasks[job.get("task", "single_point")](atoms)
    seconds = time.perf_counter() - start
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    result |= {
        "seconds": seconds,
        "gigabytes": 1024e-9 * int(kibibytes),
        "energy": round(atoms.get_potential_energy(), 5),
        "forces": atoms.get_forces().round(5).tolist(),
    }
    if code is clusteres and not job.get("earlier"):
        result["predicted"] = predicted_gigabytes(atoms.calc)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
