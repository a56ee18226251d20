"""Check the accuracy promise, and write the tables of docs/validation.md.

    python benchmarks/validate.py                 everything, on all cores
    python benchmarks/validate.py --tuning-half   print each result of the half used for tuning

Each system runs from the defaults at three accuracies, and is compared with a far tighter run.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase.calculators.calculator import SCFError
from tables import header, row
from validation_set import Entry, entries

from ase_clusteres import ClusterES
from ase_clusteres._output.atomic import atomic_write

ACCURACIES = (0.05, 0.01, 0.002)
DEFAULT, TIGHT = 0.01, 1e-4
PAGE = Path(__file__).parent.parent / "docs" / "validation.md"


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
        cells = [self.entry.name, "held out" if self.held_out else "tuning"]
        for accuracy in ACCURACIES:
            run = self.runs.get(accuracy)
            cells.append(
                f"{1e3 * self.error(accuracy):.2f} ({1e3 * run.estimate:.2f})" if run else "failed"
            )
        steps = str(self.runs[DEFAULT].steps) if DEFAULT in self.runs else ""
        return row(*cells, f"{1e3 * self.force_error:.1f}", steps)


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


def page(records: list[Record]) -> Iterator[str]:
    yield "# Validation\n"
    yield (
        "`python benchmarks/validate.py` writes this page. An error is the distance of `energy`\n"
        f"from that of the same system at `accuracy={TIGHT:g}`; everything else is at its default\n"
        "(LDA, GTH). Every other system of each kind was held out while the error budget was\n"
        "tuned; the margin for refining and the guard against saddle points were set with the\n"
        "whole set known. [Accuracy](accuracy.md) says what is promised."
    )
    yield "\n## The promise"
    yield from promise(records)
    yield "\n## At the default accuracy"
    yield from at_the_default(records)
    for kind in dict.fromkeys(record.entry.kind for record in records):
        yield f"\n## {kind.capitalize()}s\n"
        yield "The error, and in brackets the estimate, in meV per atom at each accuracy."
        yield from header(kind, "half", *map(str, ACCURACIES), "force error, meV/Å", "steps")
        yield from (record.line() for record in records if record.entry.kind == kind)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tuning-half", action="store_true", help="do not write the page")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
    args = parser.parse_args()
    jobs = [job for job in entries() if not (args.tuning_half and job[1])]
    records = []
    with ProcessPoolExecutor(args.jobs) as pool:
        for record in pool.map(measure, jobs):
            print(record.line(), flush=True)
            records.append(record)
    if not args.tuning_half:
        with atomic_write(PAGE) as temporary:
            temporary.write_text("\n".join(page(records)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
