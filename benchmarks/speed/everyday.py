"""Everyday work: PBE forces on structures with no symmetry, against GPAW.

    micromamba create -p ./gpaw -c conda-forge gpaw gpaw-data

    python -m benchmarks.speed.everyday race --gpaw gpaw/bin/python [case ...]
    python -m benchmarks.speed.everyday relax --gpaw gpaw/bin/python aspirin
        to 0.05 eV/Å: InternalBFGS, against GPAW with ASE's BFGS
    python -m benchmarks.speed.everyday sizes --gpaw gpaw/bin/python
        water and gold clusters
    python -m benchmarks.speed.everyday turned [case ...]
        turned and renumbered, against as given
    python -m benchmarks.speed.everyday threads aspirin Au20
        two threads, against two separate copies
    python -m benchmarks.speed.everyday dynamics ferrocene
        200 steps of 0.5 fs from 300 K
    python -m benchmarks.speed.everyday magnets --gpaw gpaw/bin/python
        rattled Ni13 and Fe13 with spin; GPAW runs the second

Each job is a fresh process on one core, timed from making the calculator to having the forces. A
short one is repeated, and gives its median. GPAW runs with PW(500), 4 Å of vacuum and its defaults;
without --gpaw it is left out. ClusterES runs with "oncv" and its defaults. Its errors are from a
run at a tenth of the default accuracy, which is kept in data/everyday.json.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.cluster import Icosahedron
from scipy.spatial.transform import Rotation

from ase_clusteres._input.pseudopotentials import resolve
from ase_clusteres.solver.pseudo.model import digest_of
from benchmarks.shared.clusters import water_cluster
from benchmarks.shared.commands import parser_for
from benchmarks.shared.everyday import CASES, Case, case_of, run
from benchmarks.shared.records import Records
from benchmarks.shared.repeats import typical
from benchmarks.shared.tables import header, row

CONVERGED, REFERENCES = {"accuracy": 1e-3}, Records("everyday.json")
PATIENCE = float(os.environ.get("GPAW_SECONDS", 1800))
"""GPAW is left out of a size at which its time, if it grew as the square, would pass this."""


def _compared(name: str, ours: dict[str, Any], peer: dict[str, Any] | None) -> list[str]:
    peer = peer or {"seconds": np.nan, "gigabytes": np.nan}
    times = peer["seconds"], ours["seconds"], peer["seconds"] / ours["seconds"]
    memory = (f"{result['gigabytes']:.2f}" for result in (peer, ours))
    return [name, *(f"{value:.3g}" for value in times), *memory, str(ours["steps"])]


_COMPARED = "case", "GPAW, s", "ClusterES, s", "ratio", "GPAW, GB", "ClusterES, GB", "steps"


def race(cases: dict[str, Case], gpaw: str | None) -> Iterator[str]:
    yield from header(*_COMPARED, "error, meV per atom", "force error, meV/Å", "predicted, GB")
    for name, case in cases.items():
        peer, (ours,) = gpaw and run(case, gpaw), typical(partial(run, case))
        digest = digest_of(*(p.digest for p in resolve("oncv", case["symbols"], "PBE").values()))
        true = REFERENCES.get(f"{name} {digest[:8]}", lambda case=case: run(case, **CONVERGED))
        energy = (ours["energy"] - true["energy"]) / len(case["symbols"])
        force = abs(np.subtract(ours["forces"], true["forces"])).max()
        yield row(
            *_compared(name, ours, peer),
            f"{1e3 * energy:.1f}",
            f"{1e3 * force:.0f}",
            f"{ours['predicted']:.2f}",
        )


def relax(cases: dict[str, Case], gpaw: str | None) -> Iterator[str]:
    yield from header(*_COMPARED)
    for name, case in cases.items():
        peer = gpaw and run(case | {"task": "relaxation"}, gpaw)
        yield row(*_compared(name, run(case | {"task": "internal_relaxation"}), peer))


def sizes(_: dict[str, Case], gpaw: str | None) -> Iterator[str]:
    yield from header(*_COMPARED, "predicted, GB")
    gold = Icosahedron("Au", 3)
    nearest = np.argsort(np.linalg.norm(gold.positions - gold.positions[0] - 0.1, axis=1))
    for series, smearing in (
        ([water_cluster(count) for count in (6, 16, 35, 50)], 0.01),
        ([gold[nearest[:count]] for count in (13, 28, 55)], 0.1),
    ):
        points, rate = [], 0.0
        for atoms in series:
            atoms.rattle(0.05, seed=0)
            (ours,) = typical(partial(run, case := case_of(atoms, smearing)))
            peer = run(case, gpaw) if gpaw and rate * len(atoms) ** 2 < PATIENCE else None
            rate = peer["seconds"] / len(atoms) ** 2 if peer else np.inf
            name = atoms.get_chemical_formula()
            yield row(*_compared(name, ours, peer), f"{ours['predicted']:.2f}")
            points.append((len(atoms), ours["seconds"], ours["gigabytes"]))
        count, *costs = np.log(points).T
        seconds, memory = (f"{np.polyfit(count, cost, 1)[0]:.1f}" for cost in costs)
        yield row("exponent", "", seconds, "", "", memory, "", "")


def turned(cases: dict[str, Case], _: str | None) -> Iterator[str]:
    yield from header("case", "as given, s", "turned and renumbered, s")
    rng = np.random.default_rng(0)
    for name, case in cases.items():
        atoms = Atoms(case["symbols"], Rotation.random(rng=rng).apply(case["positions"]))
        other = case_of(atoms[rng.permutation(len(atoms))], case["smearing_eV"])
        yield row(
            name,
            *(
                f"{each['seconds']:.2f}"
                for each in typical(partial(run, case), partial(run, other))
            ),
        )


def threads(cases: dict[str, Case], _: str | None) -> Iterator[str]:
    yield from header("case", "one thread, s", "gain of two threads", "gain of two copies")
    for name, case in cases.items():
        jobs = partial(run, case), partial(run, case, threads=2), partial(_two_copies, case)
        one, two, both = (each["seconds"] for each in typical(*jobs))
        yield row(name, f"{one:.1f}", f"{one / two:.2f}", f"{2 * one / both:.2f}")


def _two_copies(case: Case) -> dict[str, Any]:
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(run, [case] * 2), key=lambda result: result["seconds"])


def dynamics(cases: dict[str, Case], _: str | None) -> Iterator[str]:
    yield from header("case", "cold start, s", "a step over that", "drift, meV per atom")
    for name, case in cases.items():
        found = run(case | {"task": "dynamics"})
        cold, each, drift = found["cold"], found["each"], 1e3 * found["drift"]
        yield row(name, f"{cold:.1f}", f"{each / cold:.2f}", f"{drift:.2f}")


def magnets(_: dict[str, Case], gpaw: str | None) -> Iterator[str]:
    yield from header(*_COMPARED)
    for symbol, lattice, moment in ("Ni", 3.35, 1), ("Fe", 3.45, 3):
        atoms = Icosahedron(symbol, 2, lattice)
        atoms.rattle(0.05, seed=0)
        atoms.set_initial_magnetic_moments([moment] * len(atoms))
        case = case_of(atoms, 0.1)
        peer = run(case, gpaw) if gpaw and symbol == "Fe" else None
        yield row(*_compared(f"{symbol}13", *typical(partial(run, case)), peer))


def main() -> None:
    tasks = {f.__name__: f for f in (race, relax, sizes, turned, threads, dynamics, magnets)}
    parser = parser_for(__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--gpaw", metavar="PYTHON", help="the interpreter that has GPAW")
    args = parser.parse_intermixed_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case named {unknown.pop()!r}; choose from {', '.join(CASES)}")
    for line in tasks[args.task]({name: CASES[name] for name in args.cases or CASES}, args.gpaw):
        print(line, flush=True)


if __name__ == "__main__":
    main()
