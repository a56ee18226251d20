"""What is done with orbitals on the grid: applying a potential, and summing a density."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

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
            for group, angular, own in self._groups():
                potential, used = self.grid.view(weighted_potential, group), self.radial.used[own]
                for index, channels in enumerate(self.components):
                    cleared = 0 if index else used[0]
                    angular.multiply(
                        channels, source[own], potential, target[own], cleared, workspace
                    )
            self.radial.backward(target, task[1], workspace)

        alone = self.team.everyone.size == 1
        for batch in self.team.batches(len(vectors)):
            source = self.team.deal(vectors[batch], self.size)
            target = out[batch] if alone else source
            tasks = [(source[some], target[some]) for some in portions(len(source), source.dtype)]
            self.team.threads.map(multiply_some, tasks)
            if not alone:
                out[batch] = self.team.recall(target, out[batch].shape)

    def density(self, vectors: Array, weights: Array, workspace: Workspace) -> Array:
        """This rank's share of Σ weights ψ² or |∇ψ|², for weights ≥ 0."""

        def sum_some(tasks: Sequence[tuple[Array, Array]]) -> Array:
            total = np.zeros(self.grid.size)
            for task in tasks:
                source = self.radial.forward(*task, workspace)
                for group, angular, own in self._groups():
                    part = self.grid.view(total, group)
                    for channels in self.components:
                        angular.add_squares(channels, source[own], part, workspace)
            return total

        totals: list[Array] = []
        for batch in self.team.batches(len(vectors)):
            source = self.team.deal(vectors[batch], self.size)
            roots = self.team.dealt(np.sqrt(weights[batch]))
            tasks = [(source[some], roots[some]) for some in portions(len(source), source.dtype)]
            totals = [reduce(np.add, totals + self.team.threads.deal(sum_some, tasks))]
        return totals[0]

    def _groups(self) -> Iterator[tuple[ShellGroup, AngularTransform, slice]]:
        """With each group's shells among this rank's."""
        start = 0
        for group, angular in self.angular.items():
            yield group, angular, slice(start, start := start + group.count)
