"""Forces on one core with any functional, against Psi4, PySCF, CP2K and GPAW.

    micromamba create -p ./psi4 -c conda-forge psi4
    micromamba create -p ./cp2k -c conda-forge "cp2k=2024.2=*nompi*"

    python -m benchmarks.speed.peers --psi4 psi4/bin/psi4 --cp2k cp2k/bin/cp2k.ssmp --pyscf \\
        --xc PBE PBE0 -- aspirin benzene

A code that is not named is left out, and one is stopped after --patience seconds. GPAW and
ClusterES run as in everyday.py; shared/gaussian_codes.py has the settings of the others.
"""

import subprocess
from collections.abc import Callable
from functools import partial
from itertools import product

from ase.build import molecule

from benchmarks.shared import gaussian_codes
from benchmarks.shared.commands import parser_for
from benchmarks.shared.everyday import CASES as EVERYDAY
from benchmarks.shared.everyday import Case, case_of, run
from benchmarks.shared.repeats import typical
from benchmarks.shared.tables import header, row

CASES = EVERYDAY | {"benzene": case_of(molecule("C6H6"), 0.01)}
Peer = Callable[[Case, str, float], float | None]


def gpaw(python: str, case: Case, xc: str, patience: float) -> float:
    return run(case, python, patience, xc=xc)["seconds"]


def _seconds(peer: Peer, case: Case, xc: str, patience: float) -> str:
    try:
        seconds = peer(case, xc, patience)
    except subprocess.TimeoutExpired:
        return f"over {patience:.0f}"
    except subprocess.CalledProcessError:
        return "failed"
    return "" if seconds is None else f"{seconds:.0f}"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="*", default=["aspirin"])
    parser.add_argument("--xc", nargs="+", default=["PBE"])
    parser.add_argument("--psi4", metavar="PROGRAM")
    parser.add_argument("--cp2k", metavar="PROGRAM")
    parser.add_argument("--pyscf", action="store_true")
    parser.add_argument("--gpaw", metavar="PYTHON", help="the interpreter that has GPAW")
    parser.add_argument("--patience", type=float, default=1800)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case named {unknown.pop()!r}; choose from {', '.join(CASES)}")
    named = {
        "Psi4, s": args.psi4 and partial(gaussian_codes.psi4, args.psi4),
        "PySCF, s": args.pyscf and gaussian_codes.pyscf,
        "CP2K, s": args.cp2k and partial(gaussian_codes.cp2k, args.cp2k),
        "GPAW, s": args.gpaw and partial(gpaw, args.gpaw),
    }
    peers = {name: peer for name, peer in named.items() if peer}
    print(*header("case", "functional", *peers, "ClusterES, s", "GB"), sep="\n")
    for name, xc in product(args.cases, args.xc):
        theirs = [_seconds(peer, CASES[name], xc, args.patience) for peer in peers.values()]
        (ours,) = typical(partial(run, CASES[name], xc=xc))
        cost = (f"{ours[key]:.2f}" for key in ("seconds", "gigabytes"))
        print(row(name, xc, *theirs, *cost), flush=True)


if __name__ == "__main__":
    main()
