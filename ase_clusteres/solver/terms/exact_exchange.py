"""Exact exchange, the part of a hybrid functional that is Hartree and Fock's.

    (K ψ_j)(r) = -Σ_i f_i ψ_i(r) ∫ v(r - r') ψ_i(r') ψ_j(r') dr'

The sum is over the orbitals of the same spin, with every partner of a degenerate level, and v is
the functional's ``Interaction``. K is needed on first partners only. The potential of two occupied
ones is computed once, and serves both.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.pairs import Classes, Partner, Values, product_classes
from ase_clusteres.solver.discretization.sizes import SINGLE, Sizes
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import System
from ase_clusteres.solver.terms.term import Context, Footprint, Occupied, Term
from ase_clusteres.solver.transforms.orbitals import BANDS_AT_ONCE

_EMPTY = 1e-7
"""An orbital with a lower occupation feels exchange, but causes none."""
_KEPT_COPIES = 14
"""Of the orbitals: the operators and residuals that the SCF mixes, and the images."""
_PAIR_BUFFERS = 3.5
"""Arrays over all the harmonics and shells that a thread needs for each pair."""


@dataclass(frozen=True, eq=False)
class _Run:
    """Some bands of one block and one partner, times ``scales``: √f, or 1 if they are empty."""

    block: int
    partner: Partner
    bands: Array
    scales: Array
    place: slice
    """Where they lie among the orbitals of their parity classes."""


class _Orbitals:
    """Those of one spin and one set of parity classes, in the order in which they are added: the
    empty first partners, the occupied ones, and the other occupied partners."""

    def __init__(self) -> None:
        self.runs: list[_Run] = []
        self.empty = self.targets = self.count = 0

    def add(self, block: int, partner: Partner, bands: Array, scales: Array, kind: int) -> None:
        for some in _batches(bands.size):
            place = slice(self.count + some.start, self.count + some.stop)
            self.runs.append(_Run(block, partner, bands[some], scales[some], place))
        self.count += bands.size
        self.targets += bands.size * (kind < 2)
        self.empty += bands.size * (kind < 1)


@dataclass(frozen=True)
class _Task:
    """One occupied orbital, and some first partners that it is paired with."""

    classes: Classes
    source: int
    other_classes: Classes
    targets: slice
    mutual: slice
    """Those of the targets that act on the source in turn."""


class ExactExchange(Term):
    """½ Σ f ⟨ψ|K|ψ⟩. It has no force, as it holds no atoms."""

    name = "exact_exchange"
    takes = ("density matrix",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._tables = context.discretization

    @classmethod
    def applies_to(cls, system: System) -> bool:
        return system.functional.exact_exchange is not None

    @classmethod
    def interaction(cls, system: System) -> Interaction | None:
        return system.functional.exact_exchange

    @classmethod
    def footprint(cls, sizes: Sizes) -> Footprint:
        """Every rank holds one spin's orbitals on the grid, and each thread their images."""
        pairs = Sizes(sizes.structure, sizes.resolution.for_pairs())
        group, spins = sizes.structure.group, sizes.structure.system.spins
        on_grid = sizes.bands * (1 + sizes.threads) * pairs.grid_array / 2
        whole = 3 * SINGLE * sizes.bands * sizes.resolution.basis_size / len(group.operations)
        slots = 4 * pairs.sides.max() * pairs.meridians.max() / len(group.mirrors)
        buffers = _PAIR_BUFFERS * SINGLE * BANDS_AT_ONCE * slots * pairs.resolution.shells
        tables = on_grid + whole + sizes.threads * buffers + pairs.density_tables
        return Footprint(round(_KEPT_COPIES * spins * sizes.bands), tables)

    def apply_fock(self, blocks: Sequence[Occupied], dtype: DTypeLike) -> list[Array | None]:
        world, images = self._tables.processes.world, dict[int, Array]()
        for spin in range(self._tables.spins):
            own = {i: b for i, b in enumerate(blocks) if b.spin == spin and b.fractions.size}
            vectors = {i: world.sum(_widened(block, dtype)) for i, block in own.items()}
            shares = self._images(own, vectors, dtype)
            images |= {i: world.sum(shares[i])[:, block.basis.own] for i, block in own.items()}
        return [
            None if b.vectors is None else images.get(i, b.vectors) for i, b in enumerate(blocks)
        ]

    def _images(
        self, blocks: dict[int, Occupied], vectors: dict[int, Array], dtype: DTypeLike
    ) -> dict[int, Array]:
        """This rank's share of K times the whole ``vectors`` of one spin's blocks."""
        grid, processes, workspace = self._tables.pairs, self._tables.processes, Workspace()
        sets = self._sorted(blocks, dtype)
        values = {classes: grid.zeros(each.count, dtype) for classes, each in sets.items()}
        runs = [run for each in sets.values() for run in each.runs]

        def to_grid(run: _Run) -> None:
            scaled = vectors[run.block][run.bands] * run.scales
            grid.to_grid(
                run.partner, scaled, values[run.partner.classes], run.place.start, workspace
            )

        def sum_some(tasks: Sequence[_Task]) -> dict[Classes, Values]:
            sums = {classes: grid.zeros(each.targets, dtype) for classes, each in sets.items()}
            for task in tasks:
                self._add(task, values, sums, kernel, workspace)
            return sums

        interaction = self.interaction(self.structure.system)
        assert interaction
        kernel = grid.kernel(interaction, dtype)
        processes.threads.map(to_grid, runs)
        tasks = sorted(_tasks(sets), key=lambda task: task.targets.start - task.targets.stop)
        mine = tasks[processes.world.rank :: processes.world.size]
        total, *others = processes.threads.deal(sum_some, mine)
        for sums in others:
            for classes, part in sums.items():
                for group, array in part.items():
                    total[classes][group] += array
        images = {index: np.zeros_like(each) for index, each in vectors.items()}

        def from_grid(run: _Run) -> None:
            if run.place.stop <= sets[run.partner.classes].targets:
                image = grid.from_grid(
                    run.partner, total[run.partner.classes], run.place, workspace
                )
                images[run.block][run.bands] = -image / run.scales

        processes.threads.map(from_grid, runs)
        return images

    def _sorted(self, blocks: dict[int, Occupied], dtype: DTypeLike) -> dict[Classes, _Orbitals]:
        sets: dict[Classes, _Orbitals] = defaultdict(_Orbitals)
        for kind in range(3):
            for index, block in blocks.items():
                basis, bands = block.basis, np.flatnonzero((block.fractions > _EMPTY) == (kind > 0))
                scales = np.sqrt(block.fractions[bands, None] if kind else np.ones((bands.size, 1)))
                for which in range(1, basis.degeneracy) if kind == 2 else [0]:
                    if bands.size:
                        partners = basis.harmonics.partners
                        partner = self._tables.pairs.partner(basis.indices, partners, which, dtype)
                        sets[partner.classes].add(index, partner, bands, scales.astype(dtype), kind)
        return sets

    def _add(
        self,
        task: _Task,
        values: dict[Classes, Values],
        sums: dict[Classes, Values],
        kernel: Array,
        workspace: Workspace,
    ) -> None:
        """Add each pair's potential times one of its orbitals to the other one's sum."""
        one = {g: v[:, :, task.source, None] for g, v in values[task.classes].items()}
        many = {g: v[:, :, task.targets] for g, v in values[task.other_classes].items()}
        classes = product_classes(task.classes, task.other_classes)
        start, stop = (end - task.targets.start for end in (task.mutual.start, task.mutual.stop))
        for g, s, b, tile in self._tables.pairs.potentials(one, many, classes, kernel, workspace):
            mutual = slice(max(start - b.start, 0), max(stop - b.start, 0))
            if tile[:, :, mutual].size:
                pair = tile[:, :, mutual], many[g][:, s, b][:, :, mutual]
                sums[task.classes][g][:, s, task.source] += np.einsum("osbx,osbx->osx", *pair)
            tile *= one[g][:, s]
            sums[task.other_classes][g][:, s, task.targets][:, :, b] += tile


def _tasks(sets: dict[Classes, _Orbitals]) -> Iterator[_Task]:
    for classes, own in sets.items():
        for source in range(own.empty, own.count):
            for others, other in sets.items():
                if source >= own.targets:
                    stop, mutual = other.targets, slice(0, 0)
                elif others == classes:
                    stop, mutual = source + 1, slice(own.empty, source)
                else:
                    stop = other.targets if others < classes else other.empty
                    mutual = slice(other.empty, stop)
                for targets in _batches(stop):
                    yield _Task(classes, source, others, targets, mutual)


def _batches(bands: int) -> list[slice]:
    return even_slices(bands, -(-bands // BANDS_AT_ONCE)) if bands else []


def _widened(block: Occupied, dtype: DTypeLike) -> Array:
    """This rank's part of the block's vectors, with zeros for the other ranks' functions."""
    whole = np.zeros((block.fractions.size, block.basis.size), dtype)
    if block.vectors is not None:
        whole[:, block.basis.own] = block.vectors
    return whole
