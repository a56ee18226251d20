"""Densities on the shells of the fine grid, and the way to its points and back."""

from collections.abc import Callable, Iterator

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.terms.at_points import AtPoints
from ase_clusteres.solver.transforms.fine import FineGrid
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.harmonics import HarmonicsOnGrid
from ase_clusteres.solver.transforms.shares import each_group


class OnFineShells:
    """A density, the radial factors of its gradient, and τ, on the shells of the fine grid."""

    def __init__(
        self, fine: FineGrid, density: Array, with_gradient: bool, tau: Array | None = None
    ) -> None:
        self._fine, deal, none = fine, fine.share.to_groups, np.empty((0, 0, 0))
        density = density.astype(fine.dtype, copy=False)
        self._values, self._slopes = deal(fine.to_shells(density)), none
        if with_gradient:
            self._slopes = np.ascontiguousarray(deal(fine.gradient_to_shells(density)))
        self._taus = none if tau is None else deal(fine.to_shells(tau))

    def on(self, group: ShellGroup, workspace: Workspace | None = None) -> AtPoints:
        """At the points of one of this rank's groups; in a buffer, if given a ``workspace``."""
        span, components = self._fine.grid.spans[group], 1 + 3 * bool(len(self._slopes))
        shape = len(self._values), components + bool(len(self._taus)), span.stop - span.start
        workspace = workspace or Workspace()
        found = AtPoints(workspace.empty("points", shape, self._fine.dtype))
        for transform, coefficients, values in self._parts(group, found):
            transform.to_grid(coefficients, group, values, workspace)
        return found

    def potentials(
        self, derivatives: Callable[[ShellGroup, AtPoints], AtPoints]
    ) -> tuple[Array, Array | None]:
        """δE/δρ and δE/δτ, given the ``derivatives`` of a sum over each group's points.

        This is the transpose of the way to the points. It uses up this object's arrays.
        """
        fine, scalars, workspace = self._fine, self._fine.scalars, Workspace()
        values, slopes, taus = self._values, self._slopes, self._taus

        def work(group: ShellGroup) -> None:
            by = derivatives(group, self.on(group, workspace))
            for each in values, slopes, taus:
                each[..., fine.share.places[group]] = 0
            for transform, coefficients, part in self._parts(group, by):
                transform.from_grid(part, group, coefficients, workspace)

        each_group(fine.grid, scalars.processes, work)
        recall, weights = fine.share.from_groups, scalars.grid.radial_weights
        potential = fine.from_shells(recall(values), recall(slopes) if len(slopes) else None)
        tau_potential = fine.from_shells(recall(taus), None) / weights if len(taus) else None
        return potential / weights, tau_potential

    def _parts(
        self, group: ShellGroup, points: AtPoints
    ) -> Iterator[tuple[HarmonicsOnGrid, Array, Array]]:
        """Each function's transform, its coefficients on the group's shells, and its values."""
        fine, own = self._fine, np.s_[..., self._fine.share.places[group]]
        scalars = [*self._values[own], *self._taus[own]], [*points.values, *points.taus]
        for coefficients, values in zip(*scalars, strict=True):
            yield fine.angular, coefficients, values
        for parts, vectors in zip(self._slopes, points.vectors, strict=True):
            coefficients = parts.reshape(-1, parts.shape[-1])[own]
            for component, values in zip(fine.components, vectors, strict=True):
                yield component, coefficients, values
