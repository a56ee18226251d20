"""Exact exchange, the part of a hybrid functional that is Hartree and Fock's.

    (K ψ_j)(r) = -Σ_i f_i ψ_i(r) ∫ v(r - r') ψ_i(r') ψ_j(r') dr'

The sum is over the orbitals of the same spin, with every partner of a degenerate level, and v is
the functional's ``Interaction``. K is needed on first partners only. The potential of two occupied
ones is computed once, and serves both. Pairs that hardly overlap may be left out (``neglect``).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.discretization.sizes import SINGLE, Sizes
from ase_clusteres.solver.eigen import dense
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.functionals import Interaction
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.system import System
from ase_clusteres.solver.terms.neglect import Neglect, by_neighbours, pair_energies, weakest
from ase_clusteres.solver.terms.pair_lists import Run, Task, runs_of, tasks_of
from ase_clusteres.solver.terms.term import Context, Footprint, Occupied, Term

_KEPT_COPIES = 14
"""Of the orbitals: the operators and residuals that the SCF mixes, and the images."""
_FEWEST = 24
"""With fewer filled orbitals, hardly any two are far enough apart to be left out."""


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
        buffers = SINGLE * lanes(np.float32) * slots * pairs.resolution.shells
        tables = on_grid + whole + sizes.threads * buffers + pairs.density_tables
        return Footprint(round(_KEPT_COPIES * spins * sizes.bands), tables)

    def apply_fock(
        self, blocks: Sequence[Occupied], dtype: DTypeLike, neglect: Neglect | None = None
    ) -> list[Array | None]:
        world, images = self._tables.processes.world, dict[int, Array]()
        for spin in range(self._tables.spins):
            own = {i: b for i, b in enumerate(blocks) if b.spin == spin and b.fractions.size}
            vectors = {i: world.sum(_widened(block, dtype)) for i, block in own.items()}
            shares = self._images(own, vectors, dtype, neglect)
            images |= {i: world.sum(shares[i])[:, block.basis.own] for i, block in own.items()}
        return [
            None if b.vectors is None else images.get(i, b.vectors) for i, b in enumerate(blocks)
        ]

    def _images(
        self,
        blocks: dict[int, Occupied],
        vectors: dict[int, Array],
        dtype: DTypeLike,
        neglect: Neglect | None,
    ) -> dict[int, Array]:
        """This rank's share of K times the whole ``vectors`` of one spin's blocks."""
        grid, processes, workspace = self._tables.pairs, self._tables.processes, Workspace()
        runs, targets = list(runs_of(blocks, dtype)), sum(map(len, vectors.values()))
        values = np.empty((runs[-1].place.stop if runs else 0, grid.grid.size), dtype)
        interaction = self.interaction(self.structure.system)
        assert interaction
        kernel = grid.kernel(interaction, dtype)
        images = {index: np.empty_like(each) for index, each in vectors.items()}

        def to_grid(run: Run) -> None:
            scaled = vectors[run.block][run.bands] * run.scales
            grid.to_grid(run.partner, scaled, values[run.place], workspace)

        def sum_some(tasks: Sequence[Task]) -> Array:
            sums = np.zeros_like(values[:targets])
            for task in tasks:
                found = grid.potentials(
                    (values, values), task.pairs, task.classes, kernel, workspace
                )
                grid.add_products(found, values, task.moves, sums, workspace)
            return sums

        def from_grid(run: Run) -> None:
            sums = total[run.place]
            for other in others:
                sums += other[run.place]
            images[run.block][run.bands] = (
                grid.from_grid(run.partner, sums, workspace) / -run.scales
            )

        processes.threads.map(to_grid, runs)
        turns, needed, places = {}, np.ones((len(values),) * 2, bool), np.arange(len(values))
        if neglect and sum(_filled(b) * b.basis.degeneracy for b in blocks.values()) >= _FEWEST:
            turns = self._localize(blocks, runs, values, neglect)
            needed, places = self._needed(blocks, runs, values, neglect.energy / 2)
        tasks, world = list(tasks_of(runs, targets, needed, places, dtype)), processes.world
        total, *others = processes.threads.deal(sum_some, tasks[world.rank :: world.size])
        processes.threads.map(from_grid, [run for run in runs if run.place.start < targets])
        for index, turn in turns.items():
            dense.combine(turn, images[index][: len(turn)], images[index][: len(turn)])
        return images

    def _localize(
        self, blocks: dict[int, Occupied], runs: list[Run], values: Array, neglect: Neglect
    ) -> dict[int, Array]:
        """Mix each block's filled bands on the grid. The result takes their images back."""
        weights, processes, turns = self._tables.pairs.grid.weights, self._tables.processes, {}
        for index, block in blocks.items():
            if (count := _filled(block)) > 1:
                starts = [
                    run.place.start for run in runs if run.block == index and not run.bands[0]
                ]
                partners = [values[start : start + count] for start in starts]
                key, roots = (block.spin, block.basis), np.sqrt(block.fractions[:count])
                turn = processes.world.broadcast(neglect.localizing(key, partners[0], weights))
                space = VectorSpace(Communicator(), processes.threads, weights.size)
                for partner in partners:
                    space.combine(turn, partner, partner)
                turns[index] = turn.T * roots / roots[:, None]
        return turns

    def _needed(
        self, blocks: dict[int, Occupied], runs: list[Run], values: Array, allowance: float
    ) -> tuple[Array, Array]:
        """The pairs that one spin cannot do without, and an order in which neighbours are near."""
        processes, interaction = self._tables.processes, self.interaction(self.structure.system)
        assert interaction
        strength = max(interaction.full, interaction.full + interaction.long_range)
        strength *= max(block.basis.degeneracy for block in blocks.values())
        energies = strength * pair_energies(
            values, self._tables.pairs.grid.weights, processes.threads
        )
        filled = np.concatenate([run.bands < _filled(blocks[run.block]) for run in runs])
        left_out = weakest(energies, np.outer(filled, filled), allowance)
        places = by_neighbours(energies * np.outer(filled, filled))
        return processes.world.broadcast((~left_out, places))


def _filled(block: Occupied) -> int:
    """The number of its first bands that are at least half full."""
    return int(np.argmin(np.r_[block.fractions, 0] >= 0.5))


def _widened(block: Occupied, dtype: DTypeLike) -> Array:
    """This rank's part of the block's vectors, with zeros for the other ranks' functions."""
    whole = np.zeros((block.fractions.size, block.basis.size), dtype)
    if block.vectors is not None:
        whole[:, block.basis.own] = block.vectors
    return whole
