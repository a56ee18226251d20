"""What is done with orbitals on the grid: applying a potential, and summing a density."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.processes import Team, even_slices
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms.angular import AngularTransform
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup
from ase_clusteres.solver.transforms.radial import RadialTransform

BANDS_AT_ONCE = 16
"""Enough for the matrix products to run at full speed; more would only take memory."""


@dataclass(frozen=True, eq=False)
class OrbitalTransform:
    """The transform of one block of ``size`` functions, on this rank's groups of shells.

    Orbitals are [band, this rank's functions]; potentials and densities are flat grid arrays.
    """

    grid: Grid
    size: int
    radial: RadialTransform
    angular: dict[ShellGroup, AngularTransform]
    team: Team

    def multiply(
        self, vectors: Array, weighted_potential: Array, out: Array, workspace: Workspace
    ) -> None:
        """⟨F| V |ψ⟩ into ``out``, given V times the quadrature weights."""

        def multiply_some(task: tuple[Array, Array]) -> None:
            harmonics = self.radial.forward(task[0], workspace)
            for group, part in self._parts(harmonics):
                potential = self.grid.view(weighted_potential, group)
                self.angular[group].multiply(part, potential, workspace)
            task[1][...] = self.radial.backward(harmonics, workspace)

        alone = self.team.everyone.size == 1
        for batch in self.team.batches(len(vectors)):
            source = self.team.deal(vectors[batch], self.size)
            target = out[batch] if alone else source
            tasks = [(source[bands], target[bands]) for bands in self._portions(len(source))]
            self.team.threads.map(multiply_some, tasks)
            if not alone:
                out[batch] = self.team.recall(target, out[batch].shape)

    def density(self, vectors: Array, weights: Array, workspace: Workspace) -> Array:
        """This rank's share of Σ weights ψ², for weights ≥ 0."""

        def sum_some(portions: Sequence[Array]) -> Array:
            total = np.zeros(self.grid.size)
            for portion in portions:
                for group, part in self._parts(self.radial.forward(portion, workspace)):
                    self.angular[group].add_squares(part, self.grid.view(total, group), workspace)
            return total

        density = np.zeros(self.grid.size)
        roots = np.sqrt(weights).astype(vectors.dtype)[:, None]
        for batch in self.team.batches(len(vectors)):
            source = self.team.deal(vectors[batch] * roots[batch], self.size)
            portions = [source[bands] for bands in self._portions(len(source))]
            for total in self.team.threads.deal(sum_some, portions):
                density += total
        return density

    def _portions(self, bands: int) -> list[slice]:
        threads = self.team.threads.available
        return even_slices(bands, min(threads * -(-bands // (threads * BANDS_AT_ONCE)), bands))

    def _parts(self, harmonics: Array) -> list[tuple[ShellGroup, Array]]:
        """Each group's shells among this rank's."""
        parts, start = [], 0
        for group in self.angular:
            parts.append((group, harmonics[..., start : start + group.count, :]))
            start += group.count
        return parts
