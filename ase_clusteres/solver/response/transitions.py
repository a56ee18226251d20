"""The space of a response with one set of signs under the mirrors.

A vector holds a function y_i for each occupied orbital ψ_i. It stands for the change

    δP = Σ_i |z_i⟩⟨ψ_i| ± |ψ_i⟩⟨z_i|,    z = W y,

of the density matrix. W weights the transition from i to a by √(f_i - f_a), which makes the
equations symmetric for any occupations. Each rank has the functions of its own orbitals.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.eigen.space import VectorSpace
from ase_clusteres.solver.response.empty import EmptyLevels
from ase_clusteres.solver.response.reference import DTYPE, Batch, Block, Reference
from ase_clusteres.solver.scf.orbitals import EMPTY
from ase_clusteres.solver.transforms.channels import Classes, product_classes

_FORBIDDEN_GAP = 10.0
"""In Ha. A transition between equally filled orbitals has no weight, and is put out of the way."""
_LEAST_GAP = 1e-4
"""In Ha. Levels that lie closer are degenerate."""
_LEAST_STATIC_GAP = 0.01
"""In Ha. A static field sees only weight² / gap, so a smaller gap is scaled up with its weight."""
_LEAST_SMEARING = 1e-5
"""In Ha. Without it, a field would move electrons within a partly filled level at no cost."""
_BROADENING = 2e-3
"""In Ha. The preconditioner's levels are no better than this, so its poles are no sharper."""
_LEAST_BINDING = 0.15
"""In Ha. Past the known levels, H - ε - ω is taken to be k²/2 + max(-ε - ω, 0) plus this."""
_OFF_RESONANCE = 0.1
"""In Ha. An electron that stays this far below the HOMO has no use for the known empty levels."""
_DAMPING = 0.3
"""The atoms scatter a free electron, which blurs its kinetic energy by about this share."""


@dataclass(frozen=True, eq=False)
class Piece:
    """The functions of one batch of orbitals, which lie in the ``target`` block."""

    batch: Batch
    target: Block
    span: slice
    """Their place in a vector."""
    weights: Array
    gaps: Array
    """Both are [band, occupied band of the target]."""

    @cached_property
    def roots(self) -> Array:
        """The weight of a transition to an empty level, [band, 1]."""
        return np.sqrt(self.batch.block.fractions[self.batch.bands, None]).astype(DTYPE)

    @cached_property
    def levels(self) -> Array:
        return self.batch.block.levels[self.batch.bands, None].astype(DTYPE)

    def of(self, vectors: Array) -> Array:
        """A view [..., band, function] of its part."""
        return vectors[..., self.span].reshape(*vectors.shape[:-1], self.batch.count, -1)

    def weighted(self, functions: Array) -> Array:
        """W times [..., band, function]."""
        shares = overlaps(functions, self.target.vectors) * (self.weights - self.roots)
        return self.roots * functions + sums(shares, self.target.vectors)


def overlaps(functions: Array, rows: Array) -> Array:
    """[..., row], as one matrix product."""
    flat = functions.reshape(-1, rows.shape[1])
    return (flat @ rows.T).reshape(*functions.shape[:-1], len(rows))


def sums(coefficients: Array, rows: Array) -> Array:
    """The transpose of ``overlaps``."""
    *leading, count = coefficients.shape
    flat = coefficients.reshape(int(np.prod(leading)), count).astype(rows.dtype, copy=False)
    return (flat @ rows).reshape(*leading, rows.shape[1])


def _times(factors: Array, parts: Array) -> Array:
    """Factors that may be complex, times [real and any imaginary part, ...]."""
    if not np.iscomplexobj(factors):
        return factors * parts
    product = factors * (parts[0] + 1j * parts[1])
    return np.array([product.real, product.imag])


class Transitions:
    """The layout of the vectors whose density lies in the parity ``classes``.

    A ``static`` field also changes the occupations, as it does in an SCF. Light is too fast to.
    """

    def __init__(
        self,
        reference: Reference,
        classes: Classes,
        empty: Mapping[Block, EmptyLevels],
        static: bool = False,
    ) -> None:
        self.reference, self.classes, self.static, self._empty = reference, classes, static, empty
        self.pieces, start, processes = [], 0, reference.processes
        for batch in reference.batches:
            target = self.target_of(batch.block)
            if batch.owner == processes.world.rank and target.basis.size:
                span = slice(start, start := start + batch.count * target.basis.size)
                self.pieces.append(Piece(batch, target, span, *self._pairs(batch, target)))
        self._homo = max(block.levels.max(initial=-np.inf) for block in reference.blocks.values())
        self.space = VectorSpace(processes.world, processes.threads, start)

    def target_of(self, block: Block) -> Block:
        """The block in which the changes of this one's orbitals lie."""
        classes = product_classes(block.partner.classes, self.classes)
        return self.reference.blocks[block.spin, classes]

    def zeros(self, count: int) -> Array:
        return np.zeros((count, self.space.columns), DTYPE)

    def conserving(self, vectors: Array) -> Array:
        """Less what would change the number of electrons under any Fermi level."""
        if not len(self._counting):
            return vectors
        return vectors - self.space.combine(
            self.space.gram(vectors, self._counting), self._counting
        )

    def precondition(self, residuals: Array, frequencies: Array, definite: bool) -> Array:
        """Divide [real and any imaginary part, k, column] by about (gap - frequency), in place.

        It returns Σ residual² / |gap - frequency| for each part and k. With ``definite`` it
        divides by the size, so that no direction can be orthogonal to its own residual.
        """

        def work(piece: Piece) -> Array:
            functions, (rows, gaps) = piece.of(residuals), self._known(piece)
            if piece.levels.max() + frequencies.real.max() < self._homo - _OFF_RESONANCE:
                rows, gaps = piece.target.vectors, piece.gaps
            known = overlaps(functions, rows)
            rest = functions - sums(known, rows)
            distances = gaps - frequencies[:, None, None]
            inverses = distances.conj() / (abs(distances) ** 2 + _BROADENING**2)
            inverses = abs(inverses) if definite else inverses
            beyond = self._beyond_known(piece, frequencies)
            errors = np.sum(known**2 * abs(inverses), (2, 3))
            errors += np.einsum("pkbf,pkbf,kbf->pk", rest, rest, abs(beyond))
            smooth = _times(beyond, rest)
            functions[...] = smooth + sums(_times(inverses, known) - overlaps(smooth, rows), rows)
            return errors

        parts = self.space.threads.map(work, self.pieces)
        return self.space.ranks.sum(sum(parts, np.zeros(residuals.shape[:2])))

    @cached_property
    def stiffness(self) -> Array:
        """Roughly the gap of each column, for a norm in which short waves count as they should."""
        result = self.zeros(1)[0]
        for piece in self.pieces:
            piece.of(result)[...] = piece.target.basis.kinetic + _LEAST_BINDING
        return result

    def single_transitions(self) -> Iterator[tuple[Piece, Array, Array]]:
        """For each piece, the known empty orbitals and the gaps [band, orbital] to them."""
        for piece in self.pieces:
            rows, gaps = self._known(piece)
            occupied = piece.target.levels.size
            yield piece, rows[occupied:], gaps[:, occupied:]

    def _known(self, piece: Piece) -> tuple[Array, Array]:
        """The target's occupied and lowest empty orbitals, and the gaps to them."""
        empty, own = self._empty[piece.target], self._empty[piece.batch.block].occupied_levels
        gaps = np.maximum(empty.levels - own[piece.batch.bands, None], _LEAST_GAP)
        return np.concatenate([piece.target.vectors, empty.vectors]), np.c_[piece.gaps, gaps]

    def _beyond_known(self, piece: Piece, frequencies: Array) -> Array:
        """About 1 / (H - ε - ω) on the rest of the basis, as [k, band, function].

        Where ω reaches past the known levels this has poles, which are damped.
        """
        raised = piece.levels + frequencies.real[:, None, None]
        shifts = (np.maximum(-raised, 0) + _LEAST_BINDING).astype(DTYPE)
        free = raised > max(self._empty[piece.target].levels.max(initial=0), 0)
        if free.any() and np.iscomplexobj(frequencies):
            damping = frequencies.imag[:, None, None] + _DAMPING * raised
            shifts = np.where(free, -raised - 1j * damping, shifts).astype(np.complex64)
        return 1 / (piece.target.basis.kinetic.astype(DTYPE) + shifts)

    def _pairs(self, batch: Batch, target: Block) -> tuple[Array, Array]:
        """The weights and the gaps of the transitions to levels that hold electrons too."""
        block, own = batch.block, np.s_[batch.bands, None]
        gaps = target.levels - block.levels[own]
        squares = (block.fractions[own] - target.fractions) * (gaps > _LEAST_GAP)
        if self.static:
            smearing = max(self.reference.state.orbitals.smearing, _LEAST_SMEARING)
            limit = block.fractions[own] * (1 - target.fractions) / smearing
            slopes = np.where(gaps > _LEAST_GAP, squares / np.maximum(gaps, _LEAST_GAP), limit)
            # Each pair counts once, and an orbital with itself half, as δP holds it twice.
            once = (1 + np.sign(target.places - block.places[own])) / 2
            gaps = np.maximum(gaps, _LEAST_STATIC_GAP)
            squares = once * slopes * gaps
        allowed = squares > EMPTY
        return np.sqrt(squares * allowed), np.where(allowed, gaps, _FORBIDDEN_GAP)

    @cached_property
    def _counting(self) -> Array:
        """For each Fermi level, the unit vector that changes the number of its electrons."""
        reservoirs = len(self.reference.state.orbitals.reservoirs)
        rows = self.zeros(reservoirs)
        for piece in self.pieces:
            if piece.target is piece.batch.block:
                bands = piece.batch.bands
                own = piece.weights[:, bands].diagonal()[:, None] * piece.target.vectors[bands]
                piece.of(rows[piece.target.spin % reservoirs])[...] = own
        norms = np.sqrt(self.space.gram(rows, rows).diagonal())
        return (rows[norms > ROUNDING] / norms[norms > ROUNDING, None]).astype(DTYPE)
