"""Failures, steps and states of about 80 ordinary and hard SCFs, and what each heuristic is worth.

    python -m benchmarks.speed.scf [group ...] [--save FILE]
    python -m benchmarks.speed.scf [group ...] --against FILE
    python -m benchmarks.speed.scf --against FILE --without HEURISTIC ...

The first form lists each case. The second compares the code with a saved run, as before and after a
change. The third switches off each of these heuristics in turn (or "all"), in the groups that it
can touch. Steps include those of drafts, preludes and trials. Products are the coefficients to
which the Hamiltonian is applied; unlike the seconds, they are the same in every run.
"""

import json
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from ase.calculators.calculator import SCFError

from ase_clusteres.solver.scf.bands import BandSolver
from ase_clusteres.solver.terms.hamiltonian import BlockOperator
from benchmarks.shared.commands import parser_for
from benchmarks.shared.heuristics import HEURISTICS, switched_off
from benchmarks.shared.scf_cases import GROUPS, Case, cases
from benchmarks.shared.solving import attached
from benchmarks.shared.tables import header, row

Outcome = dict[str, Any]
_COSTS = "steps", "products", "seconds"
_OTHER_STATE = 0.01
"""In eV. An energy that differs by more is that of another state."""


@contextmanager
def counted() -> Iterator[Outcome]:
    counts, improve, apply = {"steps": 0, "products": 0}, BandSolver.improve, BlockOperator.apply

    def step(*arguments: Any) -> Any:
        counts["steps"] += 1
        return improve(*arguments)

    def product(operator: BlockOperator, vectors: np.ndarray, *rest: Any, **named: Any) -> None:
        counts["products"] += vectors.size
        apply(operator, vectors, *rest, **named)

    begun = time.process_time()
    with patch.object(BandSolver, "improve", step), patch.object(BlockOperator, "apply", product):
        yield counts
    counts["seconds"] = time.process_time() - begun


def outcome_of(case: Case) -> Outcome:
    """Its costs and, unless it fails, the free energy and the forces at which it ends."""
    atoms = attached(case.atoms, **{"xc": "PBE", "pseudopotentials": "oncv"} | case.parameters)
    with counted() as outcome, warnings.catch_warnings(action="ignore"):
        try:
            atoms.get_forces()
            if case.sequel:
                case.sequel(atoms)
            outcome["forces"] = atoms.get_forces().tolist()
            outcome["energy"] = atoms.get_potential_energy(force_consistent=True)
            outcome["moment"] = atoms.get_magnetic_moment()
        except SCFError:
            outcome.pop("forces", None)
    return outcome


def listed(groups: list[str]) -> dict[str, Outcome]:
    print("\n".join(header("case", "steps", "products / 10⁶", "seconds", "energy, eV", "moment")))
    found = {}
    for case in cases(groups):
        own = found[case.name] = outcome_of(case)
        end = [f"{own[name]:.3f}" if name in own else "failed" for name in ("energy", "moment")]
        costs = own["steps"], f"{own['products'] / 1e6:.1f}", f"{own['seconds']:.1f}"
        print(row(case.name, *costs, *end), flush=True)
    steps = sum(own["steps"] for own in found.values())
    failures = sum("energy" not in own for own in found.values())
    print(f"\n{len(found)} cases, {failures} failures, {steps} steps")
    return found


def compared(label: str, found: dict[str, Outcome], saved: dict[str, Outcome]) -> str:
    """A row: new failures, other states, the mean ratio of each cost, and the extremes."""
    failed = [name for name in found if "energy" not in found[name] and "energy" in saved[name]]
    both = [name for name in found if "energy" in found[name] and "energy" in saved[name]]
    rises = {name: found[name]["energy"] - saved[name]["energy"] for name in both}
    states = [f"{name} {rise:+.2f}" for name, rise in rises.items() if abs(rise) > _OTHER_STATE]
    logs = {c: {n: np.log(found[n][c] / saved[n][c]) for n in found} for c in _COSTS}
    means = [f"{np.exp(np.mean(list(logs[cost].values()))):.3f}" for cost in _COSTS]
    ends = (pick(found, key=logs["steps"].get) for pick in (max, min))
    steps = [f"{name} {saved[name]['steps']} to {found[name]['steps']}" for name in ends]
    shift = max(abs(np.subtract(found[n]["forces"], saved[n]["forces"])).max() for n in both)
    return row(label, "; ".join(failed), "; ".join(states), *means, *steps, f"{1e3 * shift:.0f}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--save", type=Path, metavar="FILE")
    parser.add_argument("--against", type=Path, metavar="FILE")
    parser.add_argument("--without", nargs="+", choices=[*HEURISTICS, "all"], metavar="HEURISTIC")
    args = parser.parse_args()
    if args.without and not args.against:
        parser.error("--without needs --against")
    found = {} if args.without else listed(args.groups or list(GROUPS))
    if args.save:
        args.save.write_text(json.dumps(found), "utf-8")
    if args.against:
        saved = json.loads(args.against.read_text("utf-8"))
        extremes = "worst steps", "best steps", "forces move, meV/Å"
        print("\n".join(header("without", "fails", "other states, eV", *_COSTS, *extremes)))
        if found:
            print(compared("", found, saved))
        for name in HEURISTICS if args.without == ["all"] else args.without or ():
            with switched_off(name) as groups:
                found = {case.name: outcome_of(case) for case in cases(args.groups or groups)}
            print(compared(name, found, saved), flush=True)


if __name__ == "__main__":
    main()
