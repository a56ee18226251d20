"""This code against an earlier release, mostly on the structures of everyday.py.

    python -m venv earlier && earlier/bin/pip install "git+file://$PWD@fb7a2f9" pyscf

    python -m benchmarks.speed.releases forces earlier/bin/python [case ...] [--xc PBE0]
    python -m benchmarks.speed.releases energies earlier/bin/python [case ...]
        the cases of the race against pw.x
    python -m benchmarks.speed.releases dynamics earlier/bin/python ferrocene
        one step, as the mean of 200
    python -m benchmarks.speed.releases relax earlier/bin/python aspirin ibuprofen
        the whole process of clusteres run -f 0.02

Each job is a fresh process on one core; a short one is repeated, and gives its median.
The last row is the geometric mean of the gains.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import ase.io
from ase import Atoms
from ase.units import Hartree

from benchmarks.shared.commands import DATA, ONE_THREAD, parser_for
from benchmarks.shared.everyday import CASES, Case, run, run_earlier
from benchmarks.shared.repeats import typical
from benchmarks.shared.tables import header, row

Result = dict[str, Any]
_COMMAND = "import sys; from ase_clusteres._cli.main import main; sys.exit(main(sys.argv[1:]))"


def forces(case: Case, earlier: str, xc: str) -> list[Result]:
    return typical(partial(run_earlier, case, earlier, xc=xc), partial(run, case, xc=xc))


def energies(case: Case, earlier: str, _: str) -> list[Result]:
    """As in the race against pw.x."""
    given = {"xc": "LDA", "pseudopotentials": "gth", "ecut": case["ecut"] * Hartree}
    case = case | {"task": "energy", "smearing_eV": case["smearing"] * Hartree}
    return typical(partial(run_earlier, case, earlier, **given), partial(run, case, **given))


def dynamics(case: Case, earlier: str, xc: str) -> list[Result]:
    results = forces(case | {"task": "dynamics"}, earlier, xc)
    return [result | {"seconds": result["each"]} for result in results]


def relax(case: Case, earlier: str, xc: str) -> list[Result]:
    return [_relaxed(case, python, xc) for python in (earlier, sys.executable)]


def _relaxed(case: Case, python: str, xc: str) -> Result:
    parameters = f"xc={xc},pseudopotentials=oncv,threads=1,smearing={case['smearing_eV']}"
    command = [python, "-c", _COMMAND, "run", "job.xyz", "-f", "0.02", "-p", parameters]
    with tempfile.TemporaryDirectory() as folder:
        Atoms(case["symbols"], case["positions"]).write(Path(folder, "job.xyz"))
        start = time.perf_counter()
        subprocess.check_output(command, cwd=folder, env=os.environ | ONE_THREAD)
        seconds, frames = time.perf_counter() - start, ase.io.read(Path(folder, "job.traj"), ":")
    energy = frames[-1].get_potential_energy()
    return {"seconds": seconds, "steps": len(frames) - 1, "energy": energy}


def main() -> None:
    tasks = {task.__name__: task for task in (forces, energies, dynamics, relax)}
    parser = parser_for(__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("earlier", metavar="PYTHON", help="the interpreter with the other release")
    parser.add_argument("cases", nargs="*", help="by default all")
    parser.add_argument("--xc", default="PBE")
    args = parser.parse_intermixed_args()
    raced = json.loads((DATA / "race_cases.json").read_text("utf-8"))
    cases = {case["name"]: case for case in raced} if args.task == "energies" else CASES
    if unknown := set(args.cases) - set(cases):
        parser.error(f"no case named {unknown.pop()!r}; choose from {', '.join(cases)}")

    columns = "earlier, s", "now, s", "gain", "earlier, steps", "now, steps", "change, meV"
    print(*header("case", *columns), sep="\n")
    gains = []
    for name in args.cases or cases:
        old, new = tasks[args.task](cases[name], str(Path(args.earlier).absolute()), args.xc)
        gains.append(old["seconds"] / new["seconds"])
        times = (f"{value:.3g}" for value in (old["seconds"], new["seconds"], gains[-1]))
        change = f"{1e3 * (new['energy'] - old['energy']):.0f}"
        print(row(name, *times, old["steps"], new["steps"], change), flush=True)
    print(row("mean", "", "", f"{geometric_mean(gains):.2f}", "", "", ""))


if __name__ == "__main__":
    main()
