"""What is left to choose for many ranks, chosen by the model of the cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.parallel.processes import ProcessGrid, team_count
from ase_clusteres.solver.parallel.scalapack import Library
from ase_clusteres.solver.planning.cost import Grids, Model
from ase_clusteres.solver.planning.memory import band_count, block_shares
from ase_clusteres.solver.planning.plan import Plan

_SEVERAL_RANKS, _MANY_RANKS = 4, 8
"""From so many on, the model chooses the grid and the eigensolver. With fewer, the bands are
divided first and LOBPCG is used, as measurements have shown best."""
_MEMORY_WEIGHT = 0.5
"""A layout counts as its time times this power of its memory: 10% slower for 20% smaller."""
_SCALAPACK_SPEEDS = {True: 0.7, False: 0.05}
"""Relative to LAPACK's, with a tuned BLAS and with one that may be the reference."""
_FEWEST_BANDS = 64
"""Below this, a Rayleigh-Ritz problem takes too little time to be worth any messages."""


@dataclass(frozen=True)
class Freedom:
    """What the user has left open."""

    grid: bool = False
    eigensolver: bool = False
    subspace: bool = False


def best_layout(
    plan: Plan,
    processes: ProcessGrid,
    eigensolver: str,
    bands: int | None,
    free: Freedom,
    memory: Callable[[ProcessGrid], float],
    available: float,
) -> tuple[ProcessGrid, str]:
    """The process grid, with its solver of the subspace, and the eigensolver.

    It is the best of those whose ``memory`` is ``available``, if there are any.
    """
    ranks, speed = processes.world.size, scalapack_speed(processes.scalapack)
    several, optional = ranks >= _SEVERAL_RANKS, bool(speed) and free.subspace and ranks > 1
    if not (several or optional):
        return processes, eigensolver
    whole, shares = serial_model(plan, bands), block_shares(plan).tolist()
    divisors = [n for n in range(1, min(ranks, plan.resolution.shells) + 1) if ranks % n == 0]
    choices = []
    for rows in divisors if several and free.grid else [processes.shells]:
        teams = team_count(shares * plan.structure.system.spins, ranks // rows)
        model = replace(whole, rows=rows, columns=ranks // rows // teams, scalapack_speed=speed)
        grid = replace(
            processes, shells=rows, least_distributed=_least_bands(model) if optional else 0
        )
        if model.bands < grid.least_distributed:
            model = replace(model, scalapack_speed=0.0)
        needed, either = memory(grid), ranks >= _MANY_RANKS and free.eigensolver
        for solver in ("lobpcg", "chebyshev") if either else [eigensolver]:
            score = model.step(solver).seconds / teams * needed**_MEMORY_WEIGHT
            choices.append((needed > available, score, rows, grid.least_distributed, solver))
    *_, rows, least, eigensolver = processes.world.broadcast(min(choices))
    return replace(processes, shells=rows, least_distributed=least), eigensolver


def scalapack_speed(library: Library | None) -> float:
    return _SCALAPACK_SPEEDS[library.is_tuned] if library else 0.0


def serial_model(plan: Plan, bands: int | None) -> Model:
    """Of the largest block, with the radial functions counted as the zeros of j_l are."""
    structure, resolution, share = plan.structure, plan.resolution, block_shares(plan).max()
    l = np.arange(resolution.lmax + 1)
    counts = np.maximum(resolution.kmax * resolution.radius / np.pi - l / 2, 1)
    counts *= resolution.basis_size / (counts @ (2 * np.minimum(l, resolution.mmax) + 1))
    pseudos = structure.system.pseudos
    projectors = sum(2 * p.function.l + 1 for pseudo in pseudos for p in pseudo.projectors)
    own = (math.ceil(share * count) for count in (projectors, band_count(plan, bands)))
    return Model(Grids(resolution, structure.group.flips), counts, share, *own)


def _least_bands(model: Model) -> float:
    """From how many bands on ScaLAPACK is faster."""
    bands = _FEWEST_BANDS
    while bands < 2 * model.bands:
        distributed = replace(model, bands=bands)
        local = replace(distributed, scalapack_speed=0.0)
        if distributed.rayleigh_ritz(3, 2, 2).seconds < local.rayleigh_ritz(3, 2, 2).seconds:
            return bands
        bands += bands // 4
    return math.inf
