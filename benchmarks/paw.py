"""Time GPAW and ClusterES on three molecules, for orientation: PAW is not the same work.

    python benchmarks/paw.py [--python /usr/bin/python3]

GPAW runs in the interpreter that has it (Debian's gpaw package), in plane waves at 400 eV with 4 Å
of vacuum and its defaults otherwise. ClusterES runs from its defaults. Both use LDA and one core.
"""

import argparse
import os
import subprocess
import sys
import time

from ase.build import molecule
from clusters import buckyball
from tables import header, row


def seconds(code: str, name: str) -> float:
    """From making the calculator to having the energy."""
    atoms = buckyball() if name == "C60" else molecule(name)
    if code == "gpaw":
        from gpaw import GPAW, PW

        atoms.center(vacuum=4)
        start = time.perf_counter()
        atoms.calc = GPAW(mode=PW(400), xc="LDA", txt=None)
    else:
        from ase_clusteres import ClusterES

        start = time.perf_counter()
        atoms.calc = ClusterES(threads=1, txt=None)
    atoms.get_potential_energy()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--python", default="/usr/bin/python3", help="the one that has GPAW")
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.job:
        print(f"{seconds(*args.job):.1f}")
        return
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print("\n".join(header("molecule", "GPAW, s", "ClusterES, s")))
    for name in "H2O", "C6H6", "C60":
        times = [
            subprocess.check_output([python, __file__, "--job", code, name], env=environment)
            for python, code in ((args.python, "gpaw"), (sys.executable, "clusteres"))
        ]
        print(row(name, *(output.decode().split()[-1] for output in times)), flush=True)


if __name__ == "__main__":
    main()
