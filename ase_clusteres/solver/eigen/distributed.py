"""The subspace algebra on block-cyclic matrices, of which no rank ever holds more than a panel.

The vectors stay as they are, in slices of the basis. A panel of their overlaps is summed over the
ranks, and each keeps its own entries; a panel of coefficients is gathered in the same way.
"""

import numpy as np
from scipy.linalg import LinAlgError

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen.pencil import Pencil, unit_scale
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.parallel.scalapack import Blacs, Matrix

_PANEL_ROWS = 48, 192
"""The least that keep the products fast, and the most that are worth their memory."""


def panels(count: int, ranks: int) -> list[slice]:
    rows = int(np.clip(count / ranks, *_PANEL_ROWS))
    return even_slices(count, -(-count // rows)) if count else []


def pencil_for(space: VectorSpace, bands: int, noise: float) -> "Pencil | DistributedPencil":
    grid = space.blacs_for(bands)
    return DistributedPencil(space, grid, noise) if grid else Pencil(space, noise)


class DistributedPencil:
    """As ``Pencil``. Its solutions are the columns of a matrix."""

    def __init__(self, space: VectorSpace, grid: Blacs, noise: float) -> None:
        self._space, self._grid, self._noise, self.rows = space, grid, noise, 0
        self._hamiltonian = self._overlap = self._best = Matrix(grid, 0, 0)

    def extend(self, vectors: Array, images: Array, count: int) -> None:
        old, stop = self.rows, self.rows + count
        self._hamiltonian = self._hamiltonian.resized(stop, stop)
        self._overlap, self.rows = self._overlap.resized(stop, stop), stop
        for some in panels(count, self._grid.ranks.size):
            for matrix, right in (self._hamiltonian, images), (self._overlap, vectors):
                panel = self._space.gram(vectors[old:stop][some], right[:stop])
                # An entry between two new rows comes in twice.
                panel[:, old:] /= 2
                matrix.add(old + some.start, panel)
                matrix.add(old + some.start, panel, transposed=True)

    def solve(self, count: int) -> Array:
        if not np.isfinite(self._hamiltonian.row_squares()).all():
            raise LinAlgError("the Hamiltonian is not finite")
        scale = unit_scale(self._overlap.diagonal())
        overlap = self._overlap.scaled(scale, scale)
        basis, rank = overlap.inverse_factor(), self.rows
        if basis is None or basis.row_squares().max() * self._noise > 1:
            # The largest weights come first, so that what is kept is a leading part.
            weights, directions = overlap.scaled(-np.ones(self.rows)).eigh()
            rank = int(np.sum(-weights > self._noise))
            basis = Matrix(self._grid, rank, self.rows)
            basis.add_diagonal(1 / np.sqrt(-weights[:rank]))
            basis = basis.times(directions, "NT")
        basis = basis.scaled(columns=scale)
        values, vectors = basis.times(self._hamiltonian).times(basis, "NT").eigh()
        self._best = basis.times(vectors.resized(rank, min(count, rank)), "TN")
        return values[:count]

    def rotate(self, arrays: tuple[Array, ...], kept: int, moving: Array | None = None) -> None:
        space, best, (rows, bands) = self._space, self._best, self._best.shape
        chosen, of_kept = np.arange(0) if moving is None else moving, best.resized(kept, bands)
        for array in arrays:
            result, parts = np.empty_like(array[:bands]), panels(bands, self._grid.ranks.size)
            for some in parts:
                coefficients = best.panel(some, array.dtype, transposed=True)[:, kept:]
                result[some] = space.combine(coefficients, array[kept:rows])
            for row, band in enumerate(chosen, bands):
                array[row] = result[band]
            for some in parts if kept else ():
                coefficients = of_kept.panel(some, array.dtype, transposed=True)
                space.add(coefficients, array[:kept], result[some])
            array[:bands] = result
        if moving is None:
            return
        picking = Matrix(self._grid, bands, bands + moving.size)
        picked = np.r_[np.full(bands, -1), moving]
        picking.local[...] = picking.rows[:, None] == picked[picking.columns]
        change = best.resized(rows, bands + moving.size)
        change.local += best.scaled(np.arange(rows) >= kept).times(picking).local
        self._hamiltonian = change.times(self._hamiltonian.times(change), "TN")
        self._overlap = change.times(self._overlap.times(change), "TN")
        self.rows = change.shape[1]


def fitted(
    space: VectorSpace, vectors: Array, rows: Array, onto: Array, ridge: float, power: int = 1
) -> Array:
    """⟨vectors|rows⟩ S^-power ``onto``, where S is the overlap of the rows with a ``ridge``."""
    grid = space.blacs_for(len(vectors))
    if grid is None:
        overlap = space.gram(rows, rows)
        overlap += ridge * np.diag(overlap.diagonal() + ridge)
        amplitudes = space.gram(rows, vectors)
        for _ in range(power):
            amplitudes = np.linalg.solve(overlap, amplitudes)
        return space.combine(amplitudes.T, onto)

    def gram(left: Array) -> Matrix:
        matrix = Matrix(grid, len(left), len(rows))
        for some in panels(len(left), grid.ranks.size):
            matrix.add(some.start, space.gram(left[some], rows))
        return matrix

    result = np.zeros_like(vectors)
    if not len(rows):
        return result
    shifted, found = gram(rows), gram(vectors)
    shifted.add_diagonal(ridge * (shifted.diagonal() + ridge))
    if (factor := shifted.inverse_factor()) is None:
        raise LinAlgError("the atomic orbitals are not finite")
    for _ in range(power):
        found = found.times(factor, "NT").times(factor)
    for some in panels(len(vectors), grid.ranks.size):
        result[some] = space.combine(found.panel(some, vectors.dtype), onto)
    return result
