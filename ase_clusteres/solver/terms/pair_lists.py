"""The orbitals that exact exchange takes to its grid, and the pairs of them that it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.discretization.pairs import Partner
from ase_clusteres.solver.terms.term import Occupied
from ase_clusteres.solver.transforms.channels import Classes, product_classes
from ase_clusteres.solver.transforms.orbitals import portions

_EMPTY = 1e-7
"""An orbital with a lower occupation feels exchange, but causes none."""
_TILE = 4
"""Pairs are taken in squares of this side, so that each orbital is read for several at once."""


@dataclass(frozen=True, eq=False)
class Run:
    """Some bands of one block and one partner, and their ``place`` among the orbitals."""

    block: int
    partner: Partner
    bands: Array
    fractions: Array
    place: slice

    @property
    def scales(self) -> Array:
        """What each band is multiplied by: √f, or 1 if it is empty."""
        roots = np.sqrt(np.where(self.fractions > _EMPTY, self.fractions, 1))
        return roots[:, None].astype(self.partner.radial.dtype)


@dataclass(frozen=True, eq=False)
class Task:
    """Some ``pairs`` of orbitals whose products lie in ``classes``, and what each acts on."""

    classes: Classes
    pairs: Array
    moves: Array
    """Each is a pair, the orbital that multiplies its potential, and the one that this acts on."""


def runs_of(blocks: dict[int, Occupied], dtype: DTypeLike) -> Iterator[Run]:
    """All the first partners, on which K is to act, and then the other occupied ones."""
    start = 0
    for which in range(max((block.basis.degeneracy for block in blocks.values()), default=0)):
        for index, block in blocks.items():
            bands = np.flatnonzero((block.fractions > _EMPTY) | (which == 0))
            for some in portions(bands.size, dtype) if which < block.basis.degeneracy else ():
                own, partner = bands[some], block.basis.partner(dtype, which)
                place = slice(start, start := start + own.size)
                yield Run(index, partner, own, block.fractions[own], place)


def tasks_of(
    runs: Sequence[Run], targets: int, needed: Array, places: Array, dtype: DTypeLike
) -> Iterator[Task]:
    """Every ``needed`` pair in which an occupied orbital acts on one of the first ``targets``."""
    if not runs:
        return
    occupied = np.concatenate([run.fractions > _EMPTY for run in runs])
    acts = np.outer(occupied, np.arange(occupied.size) < targets)
    pairs = np.argwhere(np.tril(acts | acts.T) & needed)
    pairs = pairs[np.lexsort(np.sort(places[pairs]).T // _TILE)]
    parity = np.concatenate([[run.partner.classes[0]] * run.bands.size for run in runs])
    symmetric = product_classes(runs[0].partner.classes, runs[0].partner.classes)
    of_products = np.bitwise_xor.outer(parity[pairs[:, 0]] ^ parity[pairs[:, 1]], symmetric)
    first_class = of_products.min(axis=1)
    for first in np.unique(first_class).tolist():
        own = pairs[first_class == first]
        for start in range(0, len(own), lanes(dtype)):
            some = own[start : start + lanes(dtype)]
            lane, (i, j) = np.arange(len(some)), some.T
            forth, back = np.stack([lane, i, j], axis=1), np.stack([lane, j, i], axis=1)
            moves = np.concatenate([forth[acts[i, j]], back[acts[j, i] & (i != j)]])
            yield Task(product_classes(symmetric, (first,)), some, moves)
