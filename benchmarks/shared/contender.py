"""Time ClusterES in a fresh process, so that nothing is cached from an earlier run.

`run` starts this file as a script, which reads its job as JSON and answers in JSON.
"""

import json
import os
import re
import resource
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.units import Hartree

from benchmarks.shared.cases import Case
from benchmarks.shared.commands import ONE_THREAD, ROOT
from benchmarks.shared.repeats import typical


@dataclass(frozen=True)
class Result:
    """The time from making the calculator to having the free energy, which is in Ha."""

    seconds: float
    free_energy: float
    steps: int
    point_group: str
    peak_bytes: int


def run(case: Case, symmetry: bool, extra: dict[str, Any] | None = None) -> Result:
    """Run the case in a new interpreter, on one thread, with any ``extra`` parameters."""
    process = subprocess.run(
        [sys.executable, "-m", "benchmarks.shared.contender"],
        cwd=ROOT,
        input=json.dumps({"case": asdict(case), "symmetry": symmetry, "extra": extra}),
        env=os.environ | ONE_THREAD,
        capture_output=True,
        text=True,
    )
    if process.returncode:
        raise RuntimeError(f"ClusterES ended with status {process.returncode}:\n{process.stderr}")
    return Result(**json.loads(process.stdout.splitlines()[-1]))


def typical_run(case: Case, symmetry: bool, extra: dict[str, Any] | None = None) -> Result:
    """A short one is repeated, and gives its median."""
    return typical(partial(run, case, symmetry, extra), seconds=attrgetter("seconds"))[0]


def parameters(case: Case, symmetry: bool) -> dict[str, Any]:
    """All that the calculator is told; its defaults choose the rest."""
    given = {"ecut": case.ecut * Hartree, "smearing": case.smearing * Hartree}
    return given | {"threads": 1, "txt": None} | ({} if symmetry else {"symmetry": False})


def _measure(atoms: Atoms, keywords: dict[str, Any]) -> Result:
    from ase_clusteres import ClusterES

    start = time.perf_counter()
    atoms.calc = calc = ClusterES(**keywords)
    free_energy = atoms.get_potential_energy(force_consistent=True)
    seconds = time.perf_counter() - start
    return Result(
        seconds=seconds,
        free_energy=float(free_energy / Hartree),
        steps=int(calc.get_number_of_iterations()),
        point_group=calc.get_point_group(),
        peak_bytes=peak_bytes(),
    )


def peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would report the parent's memory if that were larger.
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(kibibytes)


def _main() -> None:
    job = json.load(sys.stdin)
    case = Case(**job["case"])
    keywords = parameters(case, job["symmetry"]) | (job.get("extra") or {})
    print(json.dumps(asdict(_measure(case.atoms(), keywords))))


if __name__ == "__main__":
    _main()
