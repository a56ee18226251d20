"""Time cases on one core, two threads and two ranks, and as two independent copies.

    python -m benchmarks.speed.scaling                        the built-in cases
    python -m benchmarks.speed.scaling cases.json [name ...]  a list in the format of race.py
    python -m benchmarks.speed.scaling --memory 4 8 ...       instead, the memory on so many ranks

Each run is a fresh process, timed from making the calculator to having the energy. The copies show
what the machine itself allows: cores that share a cache, memory or a clock do not give twice the
work of one. Keep the machine otherwise idle. It needs mpi4py and mpiexec.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks.shared.cases import Case, select_cases
from benchmarks.shared.commands import ONE_THREAD, ROOT, parser_for

HEADER = (
    "| case | one core (s) | two threads | two ranks | two copies | largest ΔF (eV) |\n"
    "|---|--:|--:|--:|--:|--:|"
)


def run(job: Path, threads: int = 1, ranks: int = 1) -> tuple[float, float, float]:
    """The seconds, the free energy, and the most bytes by which a rank has grown."""
    command = [sys.executable, "-m", "benchmarks.speed.scaling", "--job", str(job), str(threads)]
    if ranks > 1:
        path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
        mpiexec = shutil.which(os.environ.get("MPIEXEC", "mpiexec"), path=path) or "mpiexec"
        command = [mpiexec, "-n", str(ranks), *command]
    hook = {"ASE_PARALLEL_WORLD_HOOK": "ase.hook_mpi4py"} if ranks > 1 else {}
    done = subprocess.run(
        command, env=os.environ | ONE_THREAD | hook, cwd=ROOT, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"ClusterES ended with status {done.returncode}:\n{done.stderr}")
    seconds, energy, grown = json.loads(done.stdout.splitlines()[-1])
    return seconds, energy, grown


@contextmanager
def job_file(case: Case, symmetry: bool) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.json")
        job.write_text(json.dumps({"case": asdict(case), "symmetry": symmetry}), encoding="utf-8")
        yield job


def memory_line(case: Case, symmetry: bool, counts: list[int]) -> str:
    with job_file(case, symmetry) as job:
        serial, *others = (run(job, ranks=ranks)[2] for ranks in [1, *counts])
    shares = (f"{n} ranks {each / serial:.1%}" for n, each in zip(counts, others, strict=True))
    return f"{case.name}: {serial / 1e9:.2f} GB besides the interpreter; {', '.join(shares)}"


def row(case: Case, symmetry: bool, repeats: int) -> str:
    """The speed-ups, each from the best of ``repeats`` rounds."""
    with job_file(case, symmetry) as job, ThreadPoolExecutor(2) as pool:
        rounds = [
            (run(job), run(job, threads=2), run(job, ranks=2), max(pool.map(run, [job, job])))
            for _ in range(repeats)
        ]
    times, energies, _ = zip(*map(min, zip(*rounds, strict=True)), strict=True)
    one, threads, ranks, copies = times
    return (
        f"| {case.name} | {one:.2f} | {one / threads:.2f} | {one / ranks:.2f} "
        f"| {2 * one / copies:.2f} | {max(energies) - min(energies):.0e} |"
    )


def _measure(job: Path, threads: int) -> None:
    from ase.parallel import parprint, world

    from ase_clusteres import ClusterES
    from benchmarks.shared.contender import parameters

    task = json.loads(job.read_text(encoding="utf-8"))
    case = Case(**task["case"])
    atoms = case.atoms()
    world.barrier()
    before, start = _peak(), time.perf_counter()
    atoms.calc = ClusterES(**parameters(case, task["symmetry"]) | {"threads": threads})
    energy = atoms.get_potential_energy(force_consistent=True)
    seconds, grown = time.perf_counter() - start, np.zeros(world.size)
    grown[world.rank] = _peak() - before
    world.sum(grown)
    parprint(json.dumps([seconds, energy, grown.max()]))


def _peak() -> float:
    return 1024.0 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="*", help="a .json case list, names of cases, or both")
    parser.add_argument("--no-symmetry", action="store_true", help="run without symmetry")
    parser.add_argument("--repeats", type=int, default=1, help="take the best of this many rounds")
    parser.add_argument("--memory", type=int, nargs="+", metavar="RANKS")
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_intermixed_args()
    if args.job:
        return _measure(Path(args.job[0]), int(args.job[1]))
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    try:
        cases = select_cases(args.cases)
        if args.memory:
            lines = (memory_line(case, not args.no_symmetry, args.memory) for case in cases)
            return print(*lines, sep="\n")
        print(HEADER, flush=True)
        for case in cases:
            print(row(case, not args.no_symmetry, args.repeats), flush=True)
    except (OSError, RuntimeError, ValueError) as error:
        sys.exit(f"scaling.py: {error}")


if __name__ == "__main__":
    main()
