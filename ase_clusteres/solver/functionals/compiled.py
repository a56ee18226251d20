"""A built-in formula, compiled whole: one pass over the points, and no temporary arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import kernel
from ase_clusteres.solver.compiled.pointwise import Points
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.functionals.model import Derivatives, Formula


@dataclass(frozen=True)
class Compiled:
    """A ``Formula``. Its machine code is kept under the ``name``, which no other may have."""

    name: str
    source: Formula = field(repr=False, compare=False)

    def __call__(self, density: Array, sigma: Array | None, tau: Array | None) -> Derivatives:
        given = [None if x is None else np.ascontiguousarray(x) for x in (density, sigma, tau)]
        found: Any = [None if x is None else np.empty_like(x) for x in (density[:1], *given)]
        _evaluate(*given, *found, formula=self, spins=len(density))
        return Derivatives(found[0][0], *found[1:])


@kernel
def _evaluate(
    density: Tensor,
    sigma: Tensor | None,
    tau: Tensor | None,
    *results: Tensor | None,
    formula: Compiled,
    spins: int,
) -> None:
    size, rows = density.shape[1], (spins, 2 * spins - 1, spins)
    for start in loop(0, size, density.lanes):
        run, tensors = vector(start, size), zip((density, sigma, tau), rows, strict=True)
        given: Any = [x and Points.read(x, count, run, density.kind) for x, count in tensors]
        found: Any = formula.source(*given)
        for points, result, count in zip(found, results, (1, *rows), strict=True):
            if result:
                points.write(result, count, run)
