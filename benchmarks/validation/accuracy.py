"""Check the accuracy promise with LDA and GTH, and write docs/data/validation.csv.

    python -m benchmarks.validation.accuracy
        everything, on all cores
    python -m benchmarks.validation.accuracy --tuning-half
        print each result of the half used for tuning

Each system runs from the defaults at three accuracies, and is compared with a far tighter run.
"""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from ase.calculators.calculator import SCFError

from ase_clusteres import ClusterES
from ase_clusteres._output.atomic import atomic_write
from benchmarks.shared.commands import ROOT, parser_for
from benchmarks.shared.tables import header, row
from benchmarks.shared.validation_set import Entry, entries

ACCURACIES = (0.05, 0.01, 0.002)
DEFAULT, TIGHT = 0.01, 1e-4
TABLE = ROOT / "docs" / "data" / "validation.csv"
SEVERAL_STATES = "La", "Ce"
"""These atoms end in another configuration at some accuracies, so only the file has them."""


@dataclass(frozen=True)
class Run:
    """Energies are in eV per atom."""

    energy: float
    estimate: float
    forces: np.ndarray
    steps: int


@dataclass(frozen=True)
class Record:
    entry: Entry
    held_out: bool
    runs: dict[float, Run]
    """By accuracy; a run that did not converge is missing."""

    def error(self, accuracy: float) -> float:
        if accuracy not in self.runs or TIGHT not in self.runs:
            return np.nan
        return self.runs[accuracy].energy - self.runs[TIGHT].energy

    @property
    def force_error(self) -> float:
        if np.isnan(self.error(DEFAULT)):
            return np.nan
        return float(abs(self.runs[DEFAULT].forces - self.runs[TIGHT].forces).max())

    def line(self) -> str:
        """In meV per atom and meV/Å."""
        cells = [self.entry.kind, self.entry.name, "held out" if self.held_out else "tuning"]
        for accuracy in ACCURACIES:
            estimate = self.runs[accuracy].estimate if accuracy in self.runs else np.nan
            cells += [f"{1e3 * self.error(accuracy):.2f}", f"{1e3 * estimate:.2f}"]
        steps = str(self.runs[DEFAULT].steps) if DEFAULT in self.runs else ""
        return ",".join([*cells, f"{1e3 * self.force_error:.1f}", steps])


def measure(job: tuple[Entry, bool]) -> Record:
    entry, runs = job[0], {}
    for accuracy in (*ACCURACIES, TIGHT):
        atoms = entry.atoms.copy()
        atoms.calc = calc = ClusterES(accuracy=accuracy, threads=1, txt=None, **entry.parameters)
        try:
            with warnings.catch_warnings(action="ignore"):
                energy = atoms.get_potential_energy() / len(atoms)
        except SCFError:
            continue
        estimate = calc.get_error_estimate()["total"] / len(atoms)
        runs[accuracy] = Run(energy, estimate, atoms.get_forces(), calc.get_number_of_iterations())
    return Record(*job, runs)


def promise(records: list[Record]) -> Iterator[str]:
    yield from header(
        "half", "`accuracy`", "systems", "over `accuracy`", "largest error / `accuracy`",
        "median error / `accuracy`", "estimate / error, where that is over 1 meV per atom",
    )  # fmt: skip
    for name, held_out in (("held out", True), ("tuning", False)):
        for accuracy in ACCURACIES:
            own = [r for r in records if r.held_out == held_out and not np.isnan(r.error(accuracy))]
            errors = np.array([abs(r.error(accuracy)) for r in own])
            ratios = (np.array([r.runs[accuracy].estimate for r in own]) / errors)[errors > 1e-3]
            yield row(
                name, f"{accuracy:g}", str(len(own)), str(np.sum(errors > accuracy)),
                f"{errors.max() / accuracy:.2f}", f"{np.median(errors) / accuracy:.2f}",
                f"{ratios.min():.2f} to {ratios.max():.2f}" if ratios.size else "none is",
            )  # fmt: skip


def at_the_default(records: list[Record]) -> Iterator[str]:
    atoms = {r.entry.name: r.error(DEFAULT) for r in records if r.entry.kind == "atom"}
    molecules = [r for r in records if r.entry.kind == "molecule"]
    atomization = {
        r.entry.name: abs(np.mean([atoms[s] for s in r.entry.atoms.symbols]) - r.error(DEFAULT))
        for r in molecules
    }
    yield from header(f"{len(molecules)} molecules of G2", "median", "largest")
    for name, errors in (
        ("error of the atomization energy, meV per atom", atomization),
        ("largest error of a force, meV/Å", {r.entry.name: r.force_error for r in molecules}),
    ):
        worst = max(errors, key=errors.__getitem__)
        median = np.median(list(errors.values()))
        yield row(name, f"{1e3 * median:.1f}", f"{1e3 * errors[worst]:.1f} ({worst})")

    steps = [r.runs[DEFAULT].steps for r in records if DEFAULT in r.runs]
    failed = [
        f"{r.entry.name} at {a:g}" for r in records for a in (*ACCURACIES, TIGHT) if a not in r.runs
    ]
    yield ""
    yield (
        f"{len(steps)} of {len(records)} systems converge from the defaults, in a median of "
        f"{np.median(steps):g} steps and at most {max(steps)}. "
        f"Runs that do not converge, at any of the four accuracies: {', '.join(failed) or 'none'}."
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--tuning-half", action="store_true", help="do not write the file")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
    args = parser.parse_args()
    jobs = [job for job in entries() if not (args.tuning_half and job[1])]
    records = []
    with ProcessPoolExecutor(args.jobs) as pool:
        for record in pool.map(measure, jobs):
            print(record.line(), flush=True)
            records.append(record)
    if not args.tuning_half:
        comparable = [record for record in records if record.entry.name not in SEVERAL_STATES]
        print(*promise(comparable), *at_the_default(records), sep="\n")
        errors = (f"error_{accuracy},estimate_{accuracy}" for accuracy in ACCURACIES)
        lines = [f"kind,name,half,{','.join(errors)},force_error,steps", *map(Record.line, records)]
        with atomic_write(TABLE) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
