"""The operators of linear response (Casida's), applied without any empty level.

With u = X + Y and v = X - Y, a field g at the frequency ω drives

    (A + B) u - ω v = g,    (A - B) v - ω u = 0.

Both operators hold the gaps, H - ε_i. A + B adds the potential of the change of the density, and
in a hybrid both add the change of exact exchange.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.processes import even_slices
from ase_clusteres.solver.response.exchange import ExchangeSums
from ase_clusteres.solver.response.on_site import OnSiteCoupling
from ase_clusteres.solver.response.reference import BANDS_AT_ONCE, DTYPE, from_grid, to_grid
from ase_clusteres.solver.response.transitions import Piece, Transitions, overlaps, sums
from ase_clusteres.solver.terms.catalogue import fock_interaction
from ase_clusteres.solver.transforms.scalars import ScalarSpace

VECTORS_AT_ONCE = 8
"""Each has its density and its potential on the grid."""

Task = tuple[Piece, slice]
"""Some bands, and some of the vectors."""


class Coupling:
    """A + B and A - B in one space of transitions. In a ``triplet`` the spins are opposed."""

    def __init__(self, transitions: Transitions, triplet: bool = False) -> None:
        self.transitions, self.triplet = transitions, triplet
        self._reference = reference = transitions.reference
        self._grid, self._threads = reference.pairs.grid, reference.processes.threads
        self._operators = reference.operators
        self._interaction = fock_interaction(reference.state.system)
        term = reference.hamiltonian.one_centre
        self._on_site = OnSiteCoupling(transitions, term, triplet) if term else None

    def apply(self, vectors: Array, plus: Array, minus: Array) -> None:
        """(A + B) and (A - B) times each of ``vectors``. A static field takes A - B as 1."""
        for rows in even_slices(len(vectors), -(-len(vectors) // VECTORS_AT_ONCE)):
            self._apply(vectors[rows], plus[rows], minus[rows])
        if self.transitions.static:
            minus[...] = vectors

    def dipole(self, axes: Sequence[int]) -> Array:
        """The vectors g = W x ψ for these axes of the sphere, whose parity must be this space's."""
        grid = self._grid
        points = np.concatenate([grid.points(group)[:, list(axes)] for group in grid.groups])
        potentials = np.repeat(points.T[:, None], self._reference.tables.spins, axis=1)
        return self._driven(potentials.astype(DTYPE))

    def _apply(self, vectors: Array, plus: Array, minus: Array) -> None:
        transitions, workspace = self.transitions, self._reference.workspace
        conserving = transitions.conserving(vectors)
        exchange = self._interaction and ExchangeSums(transitions, self._interaction, len(vectors))

        def work(tasks: Sequence[Task]) -> Array:
            densities = np.zeros(
                (len(vectors), self._reference.tables.spins, self._grid.size), DTYPE
            )
            for piece, rows in tasks:
                changes = piece.weighted(piece.of(conserving[rows]))
                flat = changes.reshape(-1, changes.shape[-1])
                images = np.empty_like(flat)
                self._operators[piece.target].apply(flat, images)
                values = to_grid(piece.target, flat, workspace)
                own = values.reshape(len(changes), -1, self._grid.size)
                densities[rows, piece.target.spin] += np.einsum(
                    "vbx,bx->vx", own, piece.batch.on_grid
                )
                if exchange:
                    images += exchange.add(piece, rows, values)
                images = images.reshape(changes.shape) - piece.levels * changes
                piece.of(minus[rows])[...] = _gaps(piece, piece.of(vectors[rows]), images)
            return densities

        densities = sum(self._threads.deal(work, self._tasks(len(vectors))))
        potentials = self._potentials(self._reference.processes.world.sum(np.asarray(densities)))
        np.add(minus, self._driven(potentials), out=plus)
        if exchange:
            direct, crossed = map(transitions.conserving, exchange.weighted())
            plus += direct + crossed
            minus += direct - crossed
        if self._on_site:
            for total, part in zip((plus, minus), self._on_site(conserving), strict=True):
                total += transitions.conserving(part)

    def _potentials(self, densities: Array) -> Array:
        """δv on the grid, from Σ ψ z times the weights. Both are [vector, spin, point]."""
        scalars, kernels, world = self._scalars, self._kernels, self._reference.processes.world
        # δP holds each product twice, and a paired orbital has two electrons.
        factor = 4 / densities.shape[1] / scalars.grid.weights
        potentials = np.zeros_like(densities)

        def work(index: int) -> None:
            change = np.array([scalars.from_grid(factor * spin) for spin in densities[index]])
            if self.triplet:
                change = np.concatenate([change, -change]) / 2
            potential = sum((kernel(change) for kernel in kernels), np.zeros_like(change))
            potentials[index] = [scalars.to_grid(spin) for spin in potential[: densities.shape[1]]]

        self._threads.map(work, range(world.rank, len(densities), world.size))
        return world.sum(potentials)

    def _driven(self, potentials: Array) -> Array:
        """W v ψ, for the potentials [vector, spin, point]."""
        result, workspace = self.transitions.zeros(len(potentials)), self._reference.workspace

        def work(task: Task) -> None:
            piece, rows = task
            products = potentials[rows, piece.target.spin, None] * piece.batch.on_grid
            target = piece.of(result[rows])
            functions = from_grid(piece.target, products, workspace)
            target[...] = piece.weighted(functions.reshape(target.shape))

        self._threads.map(work, self._tasks(len(potentials)))
        return self.transitions.conserving(result)

    def _tasks(self, count: int) -> list[Task]:
        tasks = [
            (piece, rows)
            for piece in self.transitions.pieces
            for rows in even_slices(count, -(-count // max(BANDS_AT_ONCE // piece.batch.count, 1)))
        ]
        return sorted(tasks, key=lambda task: task[0].batch.count * (task[1].start - task[1].stop))

    @cached_property
    def _scalars(self) -> ScalarSpace:
        return self._reference.tables.scalars_of(self.transitions.classes)

    @cached_property
    def _kernels(self) -> list[Callable[[Array], Array]]:
        return self._reference.kernels(self._scalars, self.transitions.static, self.triplet)


def _gaps(piece: Piece, functions: Array, images: Array) -> Array:
    """The gaps times ``functions``, given (H - ε) W times them.

    H does not mix the occupied orbitals with the rest, and on the rest W is just a factor.
    """
    occupied, images = piece.target.vectors, images / piece.roots
    among = piece.gaps * overlaps(functions, occupied) - overlaps(images, occupied)
    return images + sums(among, occupied)
