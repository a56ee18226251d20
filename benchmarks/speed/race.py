"""Race ClusterES against Quantum ESPRESSO's pw.x, and print a Markdown table.

    python -m benchmarks.speed.race                    the built-in cases
    python -m benchmarks.speed.race H2O C6H6           some of them
    python -m benchmarks.speed.race cases.json [name ...]

Both codes get the same structure, GTH-Padé potentials, Perdew-Zunger LDA, cutoff and Fermi-Dirac
smearing, and one core, one after the other: keep the machine otherwise idle. pw.x's time is its
whole process. ClusterES's runs from making the calculator to having the energy, in a fresh
process. A result counts when ClusterES's free energy is at most 0.3 mHa per atom above pw.x's and
at most 0.8 below; the margin is wider below because the small box raises pw.x's energy.

A case list is a JSON array of objects with these keys:

    name       a label
    symbols    the chemical symbol of each atom
    positions  [x, y, z] of each atom, in Å
    ecut       the orbitals' kinetic-energy cutoff, in Ha
    smearing   kT in Ha, or 0
    pw_bands   the number of bands for pw.x
    pw_box     the three sides of pw.x's box, in Å

This needs PySCF, for pw.x's potentials, and pw.x linked to an optimised BLAS: on Debian, install
quantum-espresso and libopenblas0-pthread.
"""

import json
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.shared import contender, espresso
from benchmarks.shared.cases import Case, select_cases
from benchmarks.shared.commands import parser_for

# The range of ClusterES's free energy minus pw.x's, in mHa per atom, in which a result counts.
LOWEST, HIGHEST = -0.8, 0.3

HEADER = (
    "| case | group | pw.x (s) | ClusterES (s) | ratio | ΔF (mHa/atom) | counts | memory (MB) |\n"
    "|---|---|--:|--:|--:|--:|---|--:|"
)


@dataclass(frozen=True)
class Outcome:
    """Both codes' results for one case."""

    name: str
    atoms: int
    pw: espresso.Result
    clusteres: contender.Result

    @property
    def difference(self) -> float:
        """ClusterES's free energy minus pw.x's, in mHa per atom."""
        return 1000 * (self.clusteres.free_energy - self.pw.free_energy) / self.atoms

    @property
    def counts(self) -> bool:
        return LOWEST <= self.difference <= HIGHEST

    def row(self) -> str:
        cells = [
            self.name,
            self.clusteres.point_group,
            f"{self.pw.seconds:.2f}",
            f"{self.clusteres.seconds:.2f}",
            f"{self.pw.seconds / self.clusteres.seconds:.1f}",
            f"{self.difference:+.3f}",
            "yes" if self.counts else "no",
            f"{self.clusteres.peak_bytes / 1e6:.0f}",
        ]
        return f"| {' | '.join(cells)} |"


def turned(case: Case, seed: int) -> Case:
    """The case after a random rotation and a shift of up to 5 Å along each axis."""
    rng = np.random.default_rng(seed)
    positions = Rotation.random(rng=rng).apply(case.positions) + rng.uniform(-5, 5, 3)
    return replace(case, positions=positions.tolist())


def race(cases: list[Case], symmetry: bool, turn: int | None, report: Path | None) -> None:
    """Run the cases in order, reporting each as it ends."""
    blas = espresso.linked_blas()
    print(f"BLAS of pw.x: {blas}\n")
    if not any(name in blas for name in ("openblas", "flexiblas", "mkl", "blis")):
        print("Warning: without an optimised BLAS the race is unfair to pw.x.", file=sys.stderr)
    print(HEADER, flush=True)
    records = []
    for case in cases:
        pw = espresso.run(case)
        ours = contender.typical_run(case if turn is None else turned(case, turn), symmetry)
        outcome = Outcome(case.name, len(case.symbols), pw, ours)
        print(outcome.row(), flush=True)
        records.append(asdict(outcome) | {"counts": outcome.counts})
        if report is not None:
            summary = {"pw_blas": blas, "symmetry": symmetry, "turn": turn, "cases": records}
            _write_atomically(report, json.dumps(summary, indent=2) + "\n")


def _write_atomically(path: Path, text: str) -> None:
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cases", nargs="*", help="a .json case list, names of cases, or both")
    parser.add_argument("--no-symmetry", action="store_true", help="run ClusterES without symmetry")
    parser.add_argument(
        "--turn", type=int, metavar="SEED", help="rotate and move ClusterES's copy of the structure"
    )
    parser.add_argument("--json", type=Path, metavar="OUT", help="also write the results here")
    args = parser.parse_intermixed_args()
    if args.json is not None and not args.json.parent.is_dir():
        parser.error(f"the folder of {args.json} does not exist")
    if args.turn is not None and args.turn < 0:
        parser.error("the seed of --turn must not be negative")
    try:
        race(select_cases(args.cases), not args.no_symmetry, args.turn, args.json)
    except (OSError, RuntimeError, ValueError) as error:
        sys.exit(f"race.py: {error}")


if __name__ == "__main__":
    main()
