"""The bytes that a rank sends and the operations that it does: a model, and its check.

    mpiexec -n 4 python benchmarks/traffic.py check     the formulas against counts, on every grid
    python benchmarks/traffic.py predict                what they give for large jobs on 512 ranks

The formulas are for one block without symmetry, in single precision; docs/scaling.md has them.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
from ase import Atoms
from ase.units import Bohr

from ase_clusteres._input.job import make_request, make_settings
from ase_clusteres._input.parameters import DEFAULTS
from ase_clusteres._input.system import make_system
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.shells import divide_shells
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.eigen.lobpcg import lobpcg
from ase_clusteres.solver.parallel.communicator import Communicator, MPICommunicator
from ase_clusteres.solver.parallel.processes import ProcessGrid, Team
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.planning.memory import memory_needed
from ase_clusteres.solver.planning.plan import Plan, make_plan
from ase_clusteres.solver.scf.guess import smooth_noise
from ase_clusteres.solver.terms.hamiltonian import GridPotential, Hamiltonian
from ase_clusteres.solver.transforms.grid import Grid
from ase_clusteres.solver.transforms.radial import _DEGREES_PER_STEP
from ase_clusteres.solver.transforms.slots import staircase

# The machine of the prediction: operations and bytes a second for each rank, seconds a message.
RATE, BANDWIDTH, LATENCY = 30e9, 1e9, 2e-6
TOLERANCES = {"bytes": 1e-9, "operations": 0.02}
TALLY: Counter[str] = Counter()


@dataclass(frozen=True)
class Cost:
    """What the busiest rank does. ``alone`` are the operations that are not shared out."""

    bytes: float
    operations: float
    messages: float
    alone: float = 0.0

    @property
    def seconds(self) -> float:
        work = (self.operations + self.alone) / RATE
        return work + self.bytes / BANDWIDTH + self.messages * LATENCY


@dataclass(frozen=True)
class Model:
    """A block of ``bands`` on a grid of ``rows`` x ``columns`` ranks."""

    grid: Grid
    counts: Array
    """The number of radial functions for each l."""
    projectors: int
    bands: int
    rows: int = 1
    columns: int = 1

    @classmethod
    def of(cls, plan: Plan, tables: Discretization, bands: int) -> "Model":
        pseudos = plan.structure.system.pseudos
        projectors = sum(2 * p.function.l + 1 for pseudo in pseudos for p in pseudo.projectors)
        return cls(plan.resolution.grid(), tables.radial.counts, projectors, bands)

    @property
    def ranks(self) -> int:
        return self.rows * self.columns

    def padded(self, lmax: int) -> int:
        """N(l): the functions up to ``lmax``, as the radial transform pads them into boxes."""
        steps = staircase((self.counts.size + 1) // 2, _DEGREES_PER_STEP)
        used = (step for step in steps if 2 * step.start <= lmax)
        return sum(8 * j.stop * (j.stop - j.start) * int(self.counts[2 * j.start]) for j in used)

    @property
    def width(self) -> int:
        """n: a rank's slice of the basis."""
        return -(-int(self.counts @ (2 * np.arange(self.counts.size) + 1)) // self.ranks)

    @property
    def shares(self) -> list[int]:
        """A column's bands in each batch; they add up to b."""
        everyone, row = mock.Mock(size=self.ranks), mock.Mock(size=self.columns)
        batches = Team(everyone, row, Communicator(), Threads()).batches(self.bands)
        return [-(-(batch.stop - batch.start) // self.columns) for batch in batches]

    @property
    def transform(self) -> float:
        """T: one band to the busiest rank's shells."""

        def shell(lmax: int, size: int) -> float:
            half = lmax // 2 + 1
            legendre, fourier = 8 * half * (half + min(half, 8)) * size, 16 * half * size**2
            return 2 * self.padded(lmax) + legendre + fourier + 128 * size**2

        runs = divide_shells(self.grid, self.rows)[1]
        return max(sum(g.count * shell(g.orbital_lmax, g.size) for g in run) for run in runs)

    def summed(self, numbers: int) -> float:
        return 16 * numbers * (1 - 1 / self.ranks)

    def to_density(self) -> Cost:
        """The bands to the grid, and the sum of their squares over the ranks."""
        b, hops = sum(self.shares), 2 * np.log2(self.ranks)
        sent = 4 * b * self.width * (self.ranks - 1) + self.summed(self.grid.size)
        messages = len(self.shares) * (self.rows + self.columns - 2) + hops
        return Cost(sent, b * self.transform, messages)

    def product(self) -> Cost:
        """H times all the bands."""
        b, overlaps = sum(self.shares), self.bands * self.projectors
        sent = 8 * b * self.width * (self.ranks - 1) + self.summed(overlaps)
        messages = 2 * len(self.shares) * (self.rows + self.columns - 2) + 2 * np.log2(self.ranks)
        return Cost(sent, 2 * b * self.transform + 4 * self.width * overlaps, messages)

    def step(self) -> Cost:
        """One step of LOBPCG in which no band has converged."""
        product, bands = self.product(), self.bands
        solution = 8 * (3 * bands**2 + bands) * (self.ranks > 1)
        return Cost(
            product.bytes + self.summed(6 * bands**2 + bands) + solution,
            product.operations + 24 * self.width * bands**2,
            product.messages + 5 * np.log2(self.ranks),
            # In double precision, so each counts twice.
            alone=2 * 14 * (3 * bands) ** 3,
        )


KERNELS = {"H product": Model.product, "LOBPCG step": Model.step, "density": Model.to_density}


class CountingCommunicator(MPICommunicator):
    """Counts what a rank sends in the algorithms that MPI libraries use for long messages."""

    def _count(self, array: Array, times: float) -> None:
        TALLY["bytes"] += times * array.nbytes * (self.size - 1) / self.size

    def sum(self, values: Array) -> Array:
        self._count(values, 2)
        return super().sum(values).view(CountingArray)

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
        TALLY["bytes"] += sum(array.nbytes for array in value)
        return value


class CountingArray(np.ndarray):
    """Counts the multiplications and additions of every matrix product that it takes part in."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        inputs = tuple(np.asarray(x) if isinstance(x, CountingArray) else x for x in inputs)
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        result = getattr(ufunc, method)(*inputs, **options)
        if ufunc is np.matmul:
            TALLY["operations"] += 2 * result.size * inputs[0].shape[-1]
        return result.view(CountingArray) if isinstance(result, np.ndarray) else result


def aluminium(cells: int, pseudopotentials: str) -> Plan:
    """A cube of FCC cells with a = 7.45 bohr, at the default accuracy and without symmetry."""
    points = np.indices([2 * cells + 1] * 3).reshape(3, -1).T
    points = points[points.sum(axis=1) % 2 == 0] * 7.45 * Bohr / 2
    parameters = DEFAULTS | {"pseudopotentials": pseudopotentials, "symmetry": False}
    system = make_system(Atoms(f"Al{len(points)}", points), parameters)[0]
    return make_plan(system, make_request(parameters))


class CountingWorkspace(Workspace):
    """Every long product has an operand in scratch memory, so this sees them all."""

    def empty(self, *arguments: Any) -> Array:
        return super().empty(*arguments).view(CountingArray)

    def finite(self, *arguments: Any) -> Array:
        return super().finite(*arguments).view(CountingArray)


def counted(work: Callable[[], object]) -> Counter[str]:
    """What ``work`` sends and computes."""
    TALLY.clear()
    work()
    return TALLY.copy()


def count_kernels(plan: Plan, tables: Discretization, bands: int) -> dict[str, Counter[str]]:
    (basis,), world = tables.bases, tables.processes.world
    potential = (tables.grid.weights * np.cos(np.arange(tables.grid.size))).astype(np.float32)
    operator = Hamiltonian(plan.structure, tables).operator(
        basis, 0, GridPotential(potential[None]), CountingWorkspace()
    )
    vectors = smooth_noise(basis, bands, 0, np.float32).view(CountingArray)

    def steps(count: int) -> Counter[str]:
        return counted(lambda: lobpcg(operator, vectors, lambda values: -np.ones(bands), count))

    def density() -> Array:
        return world.sum(operator.transform.density(vectors, np.ones(bands), operator.workspace))

    return {
        "H product": counted(lambda: operator.apply(vectors, np.empty_like(vectors))),
        "LOBPCG step": steps(3) - steps(2),
        "density": counted(density),
    }


def check() -> bool:
    """Print the counts of the busiest rank and the formulas' ratios to them, for Al63."""
    from mpi4py import MPI

    world, plan, bands, agree = CountingCommunicator(MPI.COMM_WORLD), aluminium(2, "gth"), 100, True
    lines = ["| grid | kernel | bytes | model/count | operations | model/count |"]
    lines.append("|---|---|--:|--:|--:|--:|")
    for rows in (n for n in range(1, world.size + 1) if world.size % n == 0):
        processes = ProcessGrid(world, Threads(), rows)
        tables = Discretization(plan.resolution, plan.structure.group, processes=processes)
        model = replace(Model.of(plan, tables, bands), rows=rows, columns=processes.bands)
        with processes.threads.running():
            everyone = world.collect(count_kernels(plan, tables, bands))
        for name, kernel in KERNELS.items():
            cells = [f"{rows} x {processes.bands}", name]
            for quantity, tolerance in TOLERANCES.items():
                count = max(counts[name][quantity] for counts in everyone)
                formula = getattr(kernel(model), quantity)
                agree &= abs(formula - count) <= tolerance * count
                cells += [f"{count:.3g}", f"{formula / count:.2f}" if count else "-"]
            lines.append(f"| {' | '.join(cells)} |")
    if world.rank == 0:
        print("\n".join(lines))
    return agree


def predict(ranks: int = 512) -> None:
    print(
        f"A model, not a measurement: {ranks} ranks, {RATE:.0e} operations/s, {BANDWIDTH:.0e} B/s"
    )
    for cells in (5, 7):
        plan = aluminium(cells, "ec")
        system, tables = (
            plan.structure.system,
            Discretization(plan.resolution, plan.structure.group),
        )
        serial = Model.of(plan, tables, round(0.56 * system.electrons))
        columns = ProcessGrid.for_bands(mock.Mock(size=ranks), Threads(), serial.bands).bands
        memory = memory_needed(plan, None, False, make_settings(DEFAULTS).history, ranks)
        print(
            f"\nAl{len(system.positions)}: {tables.size} functions, {serial.bands} bands, "
            f"{tables.grid.size} points, {memory / 1e9:.1f} GB a rank\n\n"
            "| grid | kernel | MB sent | shared Gflop | unshared Gflop | seconds | efficiency |\n"
            "|---|---|--:|--:|--:|--:|--:|"
        )
        model = replace(serial, rows=ranks // columns, columns=columns)
        for name, kernel in KERNELS.items():
            cost = kernel(model)
            print(
                f"| {model.rows} x {columns} | {name} | {cost.bytes / 1e6:.0f} "
                f"| {cost.operations / 1e9:.1f} | {cost.alone / 1e9:.0f} | {cost.seconds:.2f} "
                f"| {kernel(serial).seconds / ranks / cost.seconds:.1%} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=("check", "predict"))
    if parser.parse_args().task == "predict":
        predict()
    elif not check():
        sys.exit("traffic.py: the formulas do not match the counts")


if __name__ == "__main__":
    main()
