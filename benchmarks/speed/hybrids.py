"""PBE0 forces on one core, against Psi4, PySCF and GPAW; and what r2SCAN costs over PBE.

    micromamba create -p ./psi4 -c conda-forge psi4

    python -m benchmarks.speed.hybrids --psi4 psi4/bin/psi4 --gpaw gpaw/bin/python [case ...]
    python -m benchmarks.speed.hybrids --vv10 [case ...]

Psi4 and PySCF run all-electron in def2-TZVP, with density fitting and their default grids. GPAW and
ClusterES run as in everyday.py. A peer is stopped after --patience seconds.

--vv10 races wB97M-V against PySCF in def2-TZVPD, and against wB97M-D4, which lacks only VV10.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ase.build import molecule

from benchmarks.shared.commands import ONE_THREAD, parser_for
from benchmarks.shared.everyday import CASES as EVERYDAY
from benchmarks.shared.everyday import Case, case_of, run
from benchmarks.shared.tables import header, row

CASES = EVERYDAY | {"benzene": case_of(molecule("C6H6"), 0.01)}
_PSI4 = """
memory 8 GB
molecule {{
{atoms}
}}
set basis def2-TZVP
set scf_type df
gradient("pbe0")
"""
_PYSCF = """
from pyscf import dft, gto
molecule = gto.M(atom='''{atoms}''', basis="def2-TZVP", max_memory=8000, verbose=0)
dft.RKS(molecule, xc="PBE0").density_fit().run().nuc_grad_method().kernel()
"""
_PYSCF_VV10 = _PYSCF.replace("TZVP", "TZVPD").replace("PBE0", "wB97M-V")


def gaussian_code(program: str, template: str, case: Case, patience: float) -> float:
    """The seconds of the whole process."""
    lines = zip(case["symbols"], case["positions"], strict=True)
    atoms = "\n".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in lines)
    # The OpenBLAS in PySCF's wheel takes a slow kernel on Zen processors unless it is told.
    more = {"OPENBLAS_CORETYPE": "Haswell"} if template is not _PSI4 else {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.py").write_text(template.format(atoms=atoms), "utf-8")
        environment, start = os.environ | ONE_THREAD | more, time.perf_counter()
        command = [Path(program).absolute(), "job.py"]
        subprocess.run(command, cwd=folder, env=environment, timeout=patience, check=True)
        return time.perf_counter() - start


def gpaw(python: str, case: Case, patience: float) -> float:
    return run(case, python, patience, xc="PBE0")["seconds"]


def _seconds(peer: Callable[[Case, float], float] | None, case: Case, patience: float) -> str:
    try:
        return f"{peer(case, patience):.0f}" if peer else ""
    except subprocess.TimeoutExpired:
        return f"over {patience:.0f}"
    except subprocess.CalledProcessError:
        return "failed"


def race_vv10(names: list[str], patience: float) -> None:
    print(*header("case", "ClusterES, s", "GB", "over that without VV10", "PySCF, s"), sep="\n")
    for name in names:
        whole, without = (run(CASES[name], xc=xc) for xc in ("wB97M-V", "wB97M-D4"))
        ours = f"{whole['seconds']:.1f}", f"{whole['gigabytes']:.2f}"
        ratio = f"{whole['seconds'] / without['seconds']:.2f}"
        peer = _seconds(partial(gaussian_code, sys.executable, _PYSCF_VV10), CASES[name], patience)
        print(row(name, *ours, ratio, peer), flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="*", default=["aspirin", "benzene"])
    parser.add_argument("--psi4", metavar="PROGRAM")
    parser.add_argument("--gpaw", metavar="PYTHON", help="the interpreter that has GPAW")
    parser.add_argument("--patience", type=float, default=1800)
    parser.add_argument("--vv10", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case named {unknown.pop()!r}; choose from {', '.join(CASES)}")
    if args.vv10:
        race_vv10(args.cases, args.patience)
        return
    peers = {
        "Psi4, s": args.psi4 and partial(gaussian_code, args.psi4, _PSI4),
        "PySCF, s": partial(gaussian_code, sys.executable, _PYSCF),
        "GPAW, s": args.gpaw and partial(gpaw, args.gpaw),
    }
    columns = "PBE0 over PBE", "r2SCAN over PBE"
    print(*header("case", *peers, "ClusterES, s", "GB", *columns), sep="\n")
    for name in args.cases:
        theirs = [_seconds(peer, CASES[name], args.patience) for peer in peers.values()]
        hybrid, pbe, meta = (run(CASES[name], xc=xc) for xc in ("PBE0", "PBE", "r2SCAN"))
        ours = f"{hybrid['seconds']:.1f}", f"{hybrid['gigabytes']:.2f}"
        ratios = (f"{each['seconds'] / pbe['seconds']:.1f}" for each in (hybrid, meta))
        print(row(name, *theirs, *ours, *ratios), flush=True)


if __name__ == "__main__":
    main()
