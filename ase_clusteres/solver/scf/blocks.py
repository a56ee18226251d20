"""Which blocks of orbitals exist, and how the work on them is shared among ranks and threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.processes import share_out
from ase_clusteres.solver.scf.orbitals import Bands
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

T = TypeVar("T")

_THREAD_IMBALANCE = 1.25
"""Threads take whole blocks if the busiest then has less than this multiple of the mean work."""


def opened_blocks(
    hamiltonian: Hamiltonian, blocks: Sequence[Bands], momentum: int
) -> tuple[Bands, ...]:
    """``blocks``, and an empty one for each other representation with |m| or l ≤ ``momentum``.

    An infinite group has too many to try them all. Past the atoms' own angular momenta, which are
    always tried, the centrifugal barrier puts each one's lowest level above that of the one before.
    """
    discretization, system = hamiltonian.discretization, hamiltonian.structure.system
    momentum = max(momentum, *(system.atom(pseudo).lmax + 1 for pseudo in system.species))
    present, opened = {(block.spin, block.basis) for block in blocks}, list(blocks)
    for spin, held in enumerate(discretization.held):
        for basis, mine in zip(discretization.bases, held, strict=True):
            if basis.irrep.momentum <= momentum and (spin, basis) not in present and basis.size:
                vectors = np.empty((0, len(basis.own_indices)), np.float32) if mine else None
                opened.append(Bands(spin, basis, np.empty(0), np.empty(0), vectors))
    return tuple(opened)


def each_held(
    discretization: Discretization, blocks: Sequence[Bands], work: Callable[[int, Array], T]
) -> dict[int, T]:
    """``work(index, vectors)`` for the blocks that this rank holds.

    Threads take whole blocks if that shares the work evenly; else they share the work of each.
    """
    held = {i: block.vectors for i, block in enumerate(blocks) if block.vectors is not None}
    order = sorted(held, key=lambda i: -len(held[i]))
    threads = discretization.processes.threads
    _, imbalance = share_out([len(held[i]) + 1 for i in order], threads.count)
    if discretization.team.everyone.size == 1 and imbalance < _THREAD_IMBALANCE:
        return dict(zip(order, threads.map(lambda i: work(i, held[i]), order), strict=True))
    return {i: work(i, held[i]) for i in order}


def from_every_team(discretization: Discretization, held: dict[int, T]) -> list[T]:
    """A small result for every block, given those of the blocks that this rank holds."""
    parts = discretization.processes.world.collect(held)
    known = {index: result for part in parts for index, result in part.items()}
    return [known[index] for index in range(len(known))]
