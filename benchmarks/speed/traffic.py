"""The model of a step's cost, against counts and clocks; and what it gives for 512 ranks.

    mpiexec -n 4 python -m benchmarks.speed.traffic counts    the bytes sent and the operations done
    mpiexec -n 2 python -m benchmarks.speed.traffic times     the seconds
    python -m benchmarks.speed.traffic predict

The step is the fourth of a real SCF of Al63 with no symmetry, in which no band is left out. What
ScaLAPACK sends can only be seen as it is written to sockets, so to count it on Linux, give Open MPI
--mca btl self,tcp --mca btl_tcp_if_include lo. docs/scaling.md explains the model.
"""

import itertools
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from ase import Atoms
from ase.units import Bohr

from ase_clusteres._input.job import make_job, make_settings
from ase_clusteres._input.parameters import DEFAULTS
from ase_clusteres._input.system import make_system
from ase_clusteres._machine import resources
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.communicator import MPICommunicator
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.scalapack import Library
from ase_clusteres.solver.planning import cost, layout
from ase_clusteres.solver.planning.memory import memory_needed
from ase_clusteres.solver.planning.plan import Plan, make_plan
from ase_clusteres.solver.scf import loop
from ase_clusteres.solver.scf.bands import Effort
from ase_clusteres.solver.scf.policies.effort import EffortPolicy
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from benchmarks.shared.commands import parser_for
from benchmarks.shared.operations import counted
from benchmarks.shared.tables import header, row

TOLERANCE, SCALAPACK_FACTOR = 0.05, 2.0
"""The formulas hold to this share, and the fit for ScaLAPACK to this factor."""
MEMORY = 2e9
"""What each rank of the prediction may use."""
TALLY: Counter[str] = Counter()


class CountingCommunicator(MPICommunicator):
    """Counts what a rank sends in the algorithms that MPI libraries use for long messages."""

    def _count(self, array: Array, times: float) -> None:
        TALLY["bytes"] += times * array.nbytes * (self.size - 1) / self.size

    def sum(self, values: Array) -> Array:
        self._count(values, 2)
        return super().sum(values)

    def exchange(self, parts: Array) -> Array:
        self._count(parts, 1)
        return super().exchange(parts)

    def stack(self, part: Array) -> Array:
        self._count(part, self.size)
        return super().stack(part)

    def sum_scatter(self, parts: Array) -> Array:
        self._count(parts, 1)
        return super().sum_scatter(parts)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        value = super().broadcast(value, root)
        if isinstance(value, tuple):
            TALLY["bytes"] += sum(getattr(part, "nbytes", 0) for part in value)
        return value


def _written() -> Array:
    """The bytes that this process has written, and its calls to write them."""
    table = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return np.array([int(table["wchar"]), int(table["syscw"])])


def counting_call(library: Library, *arguments: Any, real: Any = Library.call) -> None:
    before = _written()
    real(library, *arguments)
    TALLY.update(dict(zip(("inside", "messages"), _written() - before, strict=True)))


def aluminium(cells: int, pseudopotentials: str) -> Plan:
    """A cube of FCC cells with a = 7.45 bohr, at the default accuracy and without symmetry."""
    points = np.indices([2 * cells + 1] * 3).reshape(3, -1).T
    points = points[points.sum(axis=1) % 2 == 0] * 7.45 * Bohr / 2
    given = {"pseudopotentials": pseudopotentials, "symmetry": False, "smearing": 0.1}
    with warnings.catch_warnings(action="ignore"):
        system = make_system(Atoms(f"Al{len(points)}", points), DEFAULTS | given)[0]
    return make_plan(system, make_job(system, DEFAULTS | given).request)


def one_step(plan: Plan, processes: ProcessGrid, counting: bool) -> tuple[cost.Model, Counter[str]]:
    """The model of the fourth step, and what was counted in it."""
    tables = Discretization(plan.resolution, plan.structure.group, processes=processes)
    effort = Effort(-1, -1, cost.ITERATIONS, rough=bool(plan.resolution.contraction))
    with ExitStack() as stack:
        stack.enter_context(processes.threads.running())
        stack.enter_context(mock.patch.object(EffortPolicy, "for_step", lambda *_: effort))
        if counting:
            stack.enter_context(counted(TALLY))
            stack.enter_context(mock.patch.object(Library, "call", counting_call))
        steps = loop.iterate(Hamiltonian(plan.structure, tables), make_settings(DEFAULTS))
        bands = next(itertools.islice(steps, 2, None)).orbitals.levels.size
        TALLY.clear()
        start = time.perf_counter()
        next(steps)
        TALLY["seconds"] = time.perf_counter() - start
    busiest: Counter[str] = Counter()
    for tally in processes.world.collect(TALLY):
        busiest |= tally
    speed = layout.scalapack_speed(processes.scalapack)
    model = replace(layout.serial_model(plan, None), counts=tables.radial.counts, bands=bands)
    return replace(
        model, rows=processes.shells, columns=processes.bands, scalapack_speed=speed
    ), busiest


def _layouts(world: MPICommunicator) -> Iterator[tuple[ProcessGrid, list[str]]]:
    """Bands alone with LAPACK, and the squarest grid with ScaLAPACK if there is one."""
    square = max(n for n in range(1, int(world.size**0.5) + 2) if world.size % n == 0)
    library = resources.scalapack(world)
    for rows, solver in (1, None), (square, library if isinstance(library, Library) else None):
        cells = [f"{rows} x {world.size // rows}", "ScaLAPACK" if solver else "LAPACK"]
        yield ProcessGrid(world, shells=rows, scalapack=solver), cells


def counts(world: Any) -> Iterator[str]:
    """Each count of the busiest rank, with the model's ratio to it."""
    quantities = "bytes", "operations", "ScaLAPACK's bytes", "its messages"
    yield from header("grid", "subspace", *quantities)
    plan, agree = aluminium(2, "oncv"), True
    for processes, cells in _layouts(CountingCommunicator(world)):
        model, found = one_step(plan, processes, counting=True)
        step = model.step()
        inside = sum((model.inside_scalapack(blocks) for blocks in (1, 2, 3)), cost.Cost())
        formulas = step.bytes - inside.bytes, step.operations, inside.bytes, inside.messages
        for name, formula in zip(
            ("bytes", "operations", "inside", "messages"), formulas, strict=True
        ):
            ratio = formula / found[name] if found[name] > 1e3 else 1
            bound = 1 + TOLERANCE if name in ("bytes", "operations") else SCALAPACK_FACTOR
            agree &= 1 / bound < ratio < bound
            cells.append(f"{found[name]:.3g} ({ratio:.2f})" if found[name] > 1e3 else "")
        yield row(*cells)
    if not agree and world.rank == 0:
        sys.exit("traffic.py: the formulas do not match the counts")


def times(world: Any) -> Iterator[str]:
    yield from header("cluster", "grid", "subspace", "measured, s", "model, s")
    for cells in 2, 3:
        plan = aluminium(cells, "oncv")
        for processes, names in _layouts(MPICommunicator.of(world)):
            model, found = one_step(plan, processes, counting=False)
            seconds = f"{found['seconds']:.2f}", f"{model.step().seconds:.2f}"
            yield row(f"Al{len(plan.structure.positions)}", *names, *seconds)


def predict(ranks: int = 512) -> Iterator[str]:
    yield f"A model, not a measurement: {ranks} ranks."
    columns = "subspace", "grid", "eigensolver", "GB sent", "seconds", "efficiency", "GB a rank"
    yield from header("cluster", *columns)
    world, library = mock.Mock(size=ranks, broadcast=lambda x: x), mock.Mock(is_tuned=True)
    for cells, solver in itertools.product((5, 7), (None, library)):
        plan, free = aluminium(cells, "ec"), layout.Freedom(grid=True, eigensolver=True)
        memory = partial(memory_needed, plan, None, False, make_settings(DEFAULTS).history)
        processes, method = layout.best_layout(
            plan,
            ProcessGrid(world, scalapack=solver),
            "",
            None,
            free,
            memory,
            MEMORY,
        )
        serial, speed = layout.serial_model(plan, None), layout.scalapack_speed(solver)
        model = replace(
            serial, rows=processes.shells, columns=processes.bands, scalapack_speed=speed
        )
        step, best = (
            model.step(method),
            min(serial.step(m).seconds for m in ("lobpcg", "chebyshev")),
        )
        yield row(
            f"Al{len(plan.structure.positions)}",
            "ScaLAPACK" if solver else "LAPACK",
            f"{processes.shells} x {processes.bands}",
            method,
            f"{step.bytes / 1e9:.1f}",
            f"{step.seconds:.1f}",
            f"{best / ranks / step.seconds:.0%}",
            f"{memory(processes) / 1e9:.1f}",
        )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("task", choices=("counts", "times", "predict"))
    if (task := parser.parse_args().task) == "predict":
        print(*predict(), sep="\n")
        return
    from mpi4py import MPI

    for line in {"counts": counts, "times": times}[task](MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank == 0:
            print(line, flush=True)


if __name__ == "__main__":
    main()
