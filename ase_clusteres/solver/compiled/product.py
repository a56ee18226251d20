"""The product of a table with vectors, of which every step of a transform is made."""

from ase_clusteres.solver.compiled import processor
from ase_clusteres.solver.compiled.flow import loop, tiles
from ase_clusteres.solver.compiled.kernel import subroutine
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import Variable

_MOST_SUMS, _SPARE_REGISTERS = 16, 4
"""Sums are held in registers. More would only lengthen the code, and the operands need some too."""


@subroutine
def product(table: Tensor, source: Tensor, target: Tensor) -> None:
    """target[r] = Σ_k table[k, r] source[k], for all of ``table``. Each row is one vector."""
    most = min(_MOST_SUMS, processor.host().registers - _SPARE_REGISTERS)
    for start, width in tiles(table.shape[1], most):
        totals = [Variable(source.filled(0)) for _ in range(width)]
        for k in loop(0, table.shape[0]):
            factors, operand = table[k, start:], source[k, vector()]
            for r, total in enumerate(totals):
                total += factors[r] * operand
        for r, total in enumerate(totals):
            target[start + r, vector()] = total
