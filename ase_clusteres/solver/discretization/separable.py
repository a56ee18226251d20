"""Rows over a block's functions that are short sums Σ_t angular[t, channel] radial[l, t, n].

Functions on the atoms have this form (see ``centred``).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.waves import IndexSet
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.lanes import sums
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Value, Variable


@dataclass(frozen=True, eq=False)
class Separable:
    """Some such rows, each of one atom."""

    indices: IndexSet
    angular: Array
    """[row, ..., t, channel]."""
    radial: Array
    """[l, atom, t, n]."""
    atoms: Array
    """That of each row."""

    def __len__(self) -> int:
        return len(self.atoms)

    def fill(self, out: Array) -> Array:
        """Write them into ``out`` [row, function], and return that."""
        _fill(self.indices.runs, self.angular, self.radial, self.atoms, out)
        return out

    def dots(self, vectors: Array) -> Array:
        """For rows that have three components: their products with one vector each, [row, xyz]."""
        result = np.zeros((len(self), 3))
        _dots(self.indices.runs, self.angular, self.radial, self.atoms, vectors, result)
        return result


@kernel
def _fill(runs: Tensor, angular: Tensor, radial: Tensor, atoms: Tensor, out: Tensor) -> None:
    for row in loop(0, atoms.shape[0]):
        for run in loop(0, runs.shape[0]):
            for channel, n, functions in _vectors(runs[run], out.lanes):
                total = Variable(out.filled(0))
                for t in loop(0, radial.shape[2]):
                    total += angular[row, t, channel] * radial[runs[run, 0], atoms[row], t, n]
                out[row, functions] = total


@kernel
def _dots(
    runs: Tensor, angular: Tensor, radial: Tensor, atoms: Tensor, vectors: Tensor, result: Tensor
) -> None:
    for row in loop(0, atoms.shape[0]):
        for run in loop(0, runs.shape[0]):
            totals = [Variable(vectors.filled(0)) for _ in range(3)]
            for channel, n, functions in _vectors(runs[run], vectors.lanes):
                for t in loop(0, radial.shape[2]):
                    product = vectors[row, functions] * radial[runs[run, 0], atoms[row], t, n]
                    for axis, total in enumerate(totals):
                        total += angular[row, axis, t, channel] * product
            for axis, part in enumerate(sums(totals)):
                result[row, axis] += part


def _vectors(run: Tensor, lanes: int) -> Iterator[tuple[Value, vector, vector]]:
    """Each channel of a run, a vector of n at a time, and the places of those functions."""
    _, first, start, stop, lowest, depth = (run[field] for field in range(6))
    for channel in loop(start, stop):
        place = first + (channel - start) * depth
        for n in loop(0, depth, lanes):
            yield channel, vector(lowest + n, lowest + depth), vector(place + n, place + depth)
