"""What is done with orbitals on the grid: applying a potential, and summing a density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.parallel.processes import Team, even_slices
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.angular import AngularTransform
from ase_clusteres.solver.transforms.channels import Channels
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.radial import RadialTransform

T = TypeVar("T")


def portions(count: int, dtype: DTypeLike) -> list[slice]:
    """So many functions in the fewest portions that each fit in the lanes of a vector."""
    return even_slices(count, -(-count // lanes(dtype))) if count else []


@dataclass(frozen=True, eq=False)
class OrbitalTransform:
    """The transform of one block of ``size`` functions, on this rank's groups of shells.

    Orbitals are [band, this rank's functions]; potentials and densities are flat grid arrays.
    """

    grid: Grid
    size: int
    radial: RadialTransform
    components: Sequence[Channels]
    """One for the orbitals themselves, or three for their gradients."""
    angular: dict[ShellGroup, AngularTransform]
    team: Team

    def multiply(
        self, vectors: Array, weighted_potential: Array, out: Array, workspace: Workspace
    ) -> None:
        """⟨F| V |ψ⟩ or ⟨∇F| V |∇ψ⟩ into ``out``, given V times the quadrature weights."""

        def multiply_some(task: tuple[Array, Array]) -> None:
            source = target = self.radial.forward(task[0], None, workspace)
            if len(self.components) > 1:
                target = workspace.finite("products", source.shape, source.dtype)

            def work(angular: AngularTransform, own: slice, potential: Array) -> None:
                before, after = (each[own, :, : len(task[0])] for each in (source, target))
                for index, channels in enumerate(self.components):
                    cleared = 0 if index else self.radial.used[own.start]
                    angular.multiply(channels, before, potential, after, cleared, workspace)

            self._on_shells(work, weighted_potential)
            self.radial.backward(target, task[1], workspace)

        alone = self.team.everyone.size == 1
        for batch in self.team.batches(len(vectors)):
            source = self.team.deal(vectors[batch], self.size)
            target = out[batch] if alone else source
            tasks = [(source[some], target[some]) for some in portions(len(source), source.dtype)]
            for some in self._rounds(tasks):
                self.team.threads.map(multiply_some, some)
            if not alone:
                out[batch] = self.team.recall(target, out[batch].shape)

    def density(self, vectors: Array, weights: Array, workspace: Workspace) -> Array:
        """This rank's share of Σ weights ψ² or |∇ψ|², for weights ≥ 0."""

        def sum_some(tasks: Sequence[tuple[Array, Array]]) -> Array:
            total = np.zeros(self.grid.size)
            for task in tasks:
                self._on_shells(partial(add, self.radial.forward(*task, workspace)), total)
            return total

        def add(source: Array, angular: AngularTransform, own: slice, part: Array) -> None:
            for channels in self.components:
                angular.add_squares(channels, source[own], part, workspace)

        totals: list[Array] = []
        for batch in self.team.batches(len(vectors)):
            source = self.team.deal(vectors[batch], self.size)
            roots = self.team.dealt(np.sqrt(weights[batch]))
            tasks = [(source[some], roots[some]) for some in portions(len(source), source.dtype)]
            for some in self._rounds(tasks):
                totals = [reduce(np.add, totals + self.team.threads.deal(sum_some, some))]
        return totals[0]

    def _rounds(self, tasks: list[T]) -> list[list[T]]:
        """As many as give each thread the same number; then each of the rest, for all to share."""
        even = len(tasks) - len(tasks) % self.team.threads.available
        return [some for some in (tasks[:even], *([task] for task in tasks[even:])) if some]

    def _on_shells(
        self, work: Callable[[AngularTransform, slice, Array], None], values: Array
    ) -> None:
        """``work`` of some of a group's shells: their places among this rank's, and their values.

        The threads that are free take the shells in turn.
        """
        threads = self.team.threads.available

        def each_group(thread: int) -> None:
            start = 0
            for group, angular in self.angular.items():
                first, stop = (thread - start) % threads, start + group.count
                if first < group.count:
                    part = self.grid.view(values, group)[:, first::threads]
                    work(angular, slice(start + first, stop, threads), part)
                start = stop

        self.team.threads.map(each_group, range(threads))
