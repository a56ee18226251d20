"""Measurements beside the race, each run in a fresh process on one core.

python -m benchmarks.speed.survey sizes      time and memory against the number of atoms
python -m benchmarks.speed.survey methods    the eigensolvers, transforms and precisions
python -m benchmarks.speed.survey rate       the Hamiltonian against the machine's matrix products
python -m benchmarks.speed.survey chains     alkanes against pw.x, with symmetry and without; 20 GB
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from ase.cluster import Octahedron
from ase.units import Bohr, Hartree

from ase_clusteres import ClusterES
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.terms.hamiltonian import BlockOperator
from benchmarks.shared import contender, espresso
from benchmarks.shared.cases import Case, case_around
from benchmarks.shared.clusters import alkane, buckyball, cubic_cluster
from benchmarks.shared.commands import parser_for
from benchmarks.shared.operations import counted
from benchmarks.shared.tables import header, row


def aluminium(cells: int) -> Case:
    """As in the race: GTH at 8 Ha and 0.1 eV. No cells gives the cuboctahedron of 13 atoms."""
    atoms = Octahedron("Al", 3, 1, latticeconstant=7.45 * Bohr)
    atoms = cubic_cluster("Al", "fcc", cells, 7.45 * Bohr) if cells else atoms
    return case_around(atoms, 8, 3 * len(atoms), 6.0, 0.1 / Hartree)


def sizes() -> Iterator[str]:
    yield from header("cluster", "symmetry", "steps", "seconds", "MB")
    for symmetry, cells in (True, (0, 2, 3, 4, 5)), (False, (0, 2, 3)):
        points = []
        for case in map(aluminium, cells):
            result = contender.typical_run(case, symmetry)
            points.append((len(case.symbols), result.seconds, result.peak_bytes / 1e6))
            seconds, memory = f"{result.seconds:.3g}", f"{result.peak_bytes / 1e6:.0f}"
            yield row(case.name, result.point_group, result.steps, seconds, memory)
        atoms, *costs = np.log(points[1:]).T
        exponents = (f"{np.polyfit(atoms, cost, 1)[0]:.1f}" for cost in costs)
        yield row("exponent, from 63 atoms", result.point_group, "", *exponents)


def methods() -> Iterator[str]:
    choices = {
        "defaults": {},
        "Chebyshev": {"eigensolver": "chebyshev"},
        "SHTns": {"transform": "shtns"},
        "to double precision": {"convergence": {"density": 1e-5}},
    }
    yield from header("seconds (steps)", *choices)
    for case in aluminium(3), case_around(buckyball(), 55, 240, 5.5):
        results = [contender.typical_run(case, True, extra) for extra in choices.values()]
        yield row(case.name, *(f"{result.seconds:.3g} ({result.steps})" for result in results))


def _operations(operator: BlockOperator, vectors: np.ndarray) -> float:
    """Of the products in one application."""
    with counted(tally := Counter[str]()):
        operator.apply(vectors, np.empty_like(vectors))
    return tally["operations"]


def _best_time(function: Callable[..., object], *arguments: object) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def rate() -> Iterator[str]:
    yield from header("system", "group", "Hamiltonian, Gflop/s", "large product, Gflop/s", "share")
    square = np.random.default_rng(0).random((2000, 2000), np.float32)
    for atoms, symmetry in (aluminium(2).atoms(), False), (aluminium(3).atoms(), True):
        atoms.calc = ClusterES(
            pseudopotentials="ec", smearing=0.1, symmetry=symmetry, threads=1, txt=None
        )
        atoms.get_potential_energy()
        state = ground_state_of(atoms.calc).state
        with state.discretization.processes.threads.running():
            block = max(state.orbitals.blocks, key=lambda block: block.values.size)
            potential = state.hamiltonian.on_grid(state.inputs, np.float32)
            operator = state.hamiltonian.operator(block.basis, 0, potential, Workspace())
            seconds = _best_time(operator.apply, block.vectors, np.empty_like(block.vectors))
            ours = _operations(operator, block.vectors) / seconds / 1e9
            peak = 2 * len(square) ** 3 / _best_time(np.matmul, square, square) / 1e9
        group = atoms.calc.get_point_group()
        yield row(atoms.symbols, group, f"{ours:.0f}", f"{peak:.0f}", f"{ours / peak:.0%}")


def chains() -> Iterator[str]:
    yield from header("chain", "length, Å", "pw.x, s", "ratio with symmetry", "ratio without")
    for carbons in 4, 8, 12, 16, 20:
        atoms = alkane(carbons)
        case = case_around(atoms, 55, 6 * carbons + 2, 5.5)
        peer = espresso.run(case).seconds
        ratios = (
            f"{peer / contender.typical_run(case, symmetry).seconds:.3g}"
            for symmetry in (True, False)
        )
        yield row(case.name, f"{np.ptp(atoms.positions[:, 2]):.1f}", f"{peer:.0f}", *ratios)


def main() -> None:
    surveys = {survey.__name__: survey for survey in (sizes, methods, rate, chains)}
    parser = parser_for(__doc__)
    parser.add_argument("survey", choices=surveys)
    for line in surveys[parser.parse_args().survey]():
        print(line, flush=True)


if __name__ == "__main__":
    main()
