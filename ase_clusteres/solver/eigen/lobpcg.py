"""Block LOBPCG (Knyazev, SIAM J. Sci. Comput. 23, 517 (2001)), with soft locking.

Each step takes the best vectors in the span of the current ones X, the last step's directions P
and the preconditioned residuals W. Converged bands stay in X, and so keep improving for free, but
add no P or W. The three are not orthogonalized against each other: the small eigenproblem drops
whatever is linearly dependent, which also recovers from a singular subspace.

H is applied exactly only to the start. An error in H W is one in the correction, which vanishes
with the residual, so a call that takes few steps may use a cheaper operator there.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen.distributed import pencil_for
from ase_clusteres.solver.eigen.residuals import corrections, residual_squares
from ase_clusteres.solver.eigen.space import (
    Eigenpairs,
    Operator,
    Tolerance,
    error_weights,
    rounding_noise,
)

_KINETIC_FACTOR, _KINETIC_FLOOR = 1.5, 0.1
"""The preconditioner damps the waves above this multiple of a band's kinetic energy. The floor, in
Ha, keeps it from damping nearly all the waves of a diffuse band."""


def lobpcg(
    operator: Operator, start: Array, tolerance: Tolerance, steps: int, count: int | None = None
) -> Eigenpairs:
    """Up to ``steps`` steps towards the lowest ``count`` eigenpairs, from the span of ``start``.

    When the steps run out, the errors are those before the last one.
    """
    subspace = _Subspace(operator, start, len(start) if count is None else count)
    errors = np.full(subspace.bands, np.inf)
    for step in range(steps):
        errors = subspace.errors()
        active = np.flatnonzero(errors > tolerance(subspace.values))
        if not active.size:
            break
        subspace.expand(active)
        subspace.contract(active, last=step == steps - 1)
    return Eigenpairs(subspace.values, errors, subspace.vectors[: subspace.bands].copy())


class _Subspace:
    """The rows X, P and W, their images under H, and their small matrices."""

    def __init__(self, operator: Operator, start: Array, count: int) -> None:
        self.operator, self.space = operator, operator.space
        shape = (max(len(start), 3 * count), start.shape[1])
        self.vectors = operator.workspace.empty("subspace", shape, start.dtype)
        self.images = operator.workspace.empty("images", shape, start.dtype)
        self.kinetic = operator.kinetic.astype(start.dtype)
        self.weights = error_weights(operator.kinetic).astype(start.dtype)
        self.pencil = pencil_for(self.space, count, rounding_noise(start))

        self.vectors[: len(start)] = start
        self._append(len(start), roughly=False)
        self.values = self.pencil.solve(count)
        self.bands = len(self.values)
        self.pencil.rotate((self.vectors, self.images), 0, np.arange(0))
        kinetic = self.space.norms(self.vectors[: self.bands], self.kinetic)
        self.inverse_scale = (1 / (_KINETIC_FACTOR * kinetic + _KINETIC_FLOOR)).astype(start.dtype)

    def errors(self) -> Array:
        """Those of the bands' values."""
        return self.space.total(lambda c: residual_squares(*self._pairs(c), self.weights[c]))

    def expand(self, active: Array) -> None:
        """Add the preconditioned residuals of the ``active`` bands."""

        def work(c: slice) -> None:
            out = self.vectors[self.rows :, c]
            corrections(*self._pairs(c), active, self.inverse_scale, self.kinetic[c], out)

        self.space.each(work)
        self._append(active.size, roughly=True)

    def contract(self, active: Array, last: bool) -> None:
        """Rayleigh-Ritz: the new X, and unless this is the ``last`` step, the new P."""
        self.values = self.pencil.solve(self.bands)
        if len(self.values) < self.bands:
            raise np.linalg.LinAlgError("the orbitals have become linearly dependent")
        if last:
            self.pencil.rotate((self.vectors,), 0)
        else:
            self.pencil.rotate((self.vectors, self.images), self.bands, active)

    @property
    def rows(self) -> int:
        return self.pencil.rows

    def _pairs(self, c: slice) -> tuple[Array, Array, Array]:
        """Some columns of X and of H X, and the values."""
        values = self.values.astype(self.vectors.dtype)
        return self.vectors[: self.bands, c], self.images[: self.bands, c], values

    def _append(self, count: int, roughly: bool) -> None:
        """Apply H to the next ``count`` rows, and extend the small matrices by them."""
        new = slice(self.rows, self.rows + count)
        self.operator.apply(self.vectors[new], self.images[new], roughly)
        self.pencil.extend(self.vectors, self.images, count)
