"""Check the accuracy promise with PBE and one table of potentials, on distorted structures.

    python -m benchmarks.validation.accuracy_of_tables oncv
    python -m benchmarks.validation.accuracy_of_tables FOLDER
        the files of PseudoDojo, SPMS or SG15

Each structure runs from the defaults at three accuracies. Its reference has every setting raised by
hand, and is kept in data/converged.json, under the potentials' digests. An open d shell can
have several self-consistent states. If the default run seems to have found another than the
tightest did, it is repeated from that one's orbitals, and marked with a star.
"""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ase_clusteres import ClusterES
from ase_clusteres._input.pseudopotentials import resolve
from ase_clusteres.solver.pseudo.model import PseudopotentialError, digest_of
from benchmarks.shared.commands import parser_for
from benchmarks.shared.distorted import entries
from benchmarks.shared.records import Records
from benchmarks.shared.tables import header, row
from benchmarks.shared.validation_set import Entry

ACCURACIES, DEFAULT = (0.05, 0.01, 0.002), 0.01
_SAME_STATE = 0.1
"""In eV/Å. A run that is further from the tightest may have found another state."""
REFERENCES = Records("converged.json")


@dataclass(frozen=True)
class Result:
    """In eV per atom, by accuracy; and in eV/Å at the default."""

    name: str
    held_out: bool
    errors: dict[float, float]
    estimates: dict[float, float]
    force_error: float

    def line(self) -> str:
        cells = (f"{1e3 * self.errors[a]:.2f} ({1e3 * self.estimates[a]:.2f})" for a in ACCURACIES)
        part = "held out" if self.held_out else "tuning"
        return row(self.name, part, *cells, f"{1e3 * self.force_error:.1f}")


def _run(entry: Entry, table: str, **more: float) -> Atoms:
    atoms = entry.atoms.copy()
    atoms.calc = ClusterES(
        xc="PBE", pseudopotentials=table, txt=None, threads=1, **entry.parameters, **more
    )
    atoms.get_potential_energy()
    return atoms


def _converged(tightest: Atoms) -> dict:
    """From the run at the tightest accuracy, which also gives it a start."""
    used = tightest.calc.get_discretization()
    ecut = 1.8 * used["ecut"]
    tightest.calc.set(
        ecut=ecut,
        lmax=round(1.35 * used["lmax"]) + 3,
        radius=used["radius"] + 0.8,
        oversampling=used["oversampling"] + 0.3,
        accuracy=2e-4,
    )
    with warnings.catch_warnings(action="ignore"):
        forces = tightest.get_forces().round(5).tolist()
    energy = round(tightest.get_potential_energy(), 6)
    return {"ecut": round(ecut), "energy": energy, "forces": forces}


def measure(entry: Entry, held_out: bool, table: str) -> Result | None:
    """None if the table lacks one of the elements."""
    try:
        pseudos = resolve(table, entry.atoms.symbols, "PBE")
    except (PseudopotentialError, FileNotFoundError):
        return None
    runs, size = {a: _run(entry, table, accuracy=a) for a in ACCURACIES}, len(entry.atoms)
    name, tightest = entry.name, runs[min(ACCURACIES)]
    if abs(runs[DEFAULT].get_forces() - tightest.get_forces()).max() > _SAME_STATE:
        name, runs[DEFAULT].calc = f"{name}*", copy.deepcopy(tightest.calc)
        runs[DEFAULT].calc.set(accuracy=DEFAULT)
    energies = {a: run.get_potential_energy() for a, run in runs.items()}
    estimates = {a: run.calc.get_error_estimate()["total"] / size for a, run in runs.items()}
    key = f"{entry.name} {digest_of(*(pseudo.digest for pseudo in pseudos.values()))[:8]}"
    reference = REFERENCES.get(key, lambda: _converged(tightest))
    errors = {a: (energy - reference["energy"]) / size for a, energy in energies.items()}
    force_error = abs(runs[DEFAULT].get_forces() - reference["forces"]).max()
    return Result(name, held_out, errors, estimates, float(force_error))


def summary(results: list[Result]) -> Iterator[str]:
    yield from header(
        "part", "systems", *(f"largest error at {a:g}" for a in ACCURACIES),
        "estimate / error at the default", "largest force error",
    )  # fmt: skip
    for part, held_out in (("tuning", False), ("held out", True)):
        own = [result for result in results if result.held_out == held_out]
        if own:
            ratios = [
                r.estimates[DEFAULT] / abs(e) for r in own if abs(e := r.errors[DEFAULT]) > 1e-3
            ]
            yield row(
                part, len(own),
                *(f"{1e3 * max(abs(r.errors[a]) for r in own):.2f}" for a in ACCURACIES),
                f"{min(ratios, default=np.nan):.2f} to {max(ratios, default=np.nan):.2f}",
                f"{1e3 * max(r.force_error for r in own):.1f}",
            )  # fmt: skip


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("table", help="a value for pseudopotentials")
    parser.add_argument("names", nargs="*", help="only these structures")
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out third")
    args = parser.parse_args()
    print("The error, and in brackets the estimate, in meV per atom. Forces in meV/Å.")
    print(*header("structure", "part", *map(str, ACCURACIES), "force error"), sep="\n")
    results = []
    for entry, held_out in entries():
        wanted = entry.name in (args.names or [entry.name]) and not (held_out and args.tuning)
        if wanted and (result := measure(entry, held_out, args.table)):
            print(result.line(), flush=True)
            results.append(result)
    print(*summary(results), sep="\n")


if __name__ == "__main__":
    main()
