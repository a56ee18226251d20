"""Block LOBPCG (Knyazev, SIAM J. Sci. Comput. 23, 517 (2001)), with soft locking.

Each step takes the best vectors in the span of the current ones X, the last step's directions P
and the preconditioned residuals W. Converged bands stay in X, and so keep improving for free, but
add no P or W. The three are not orthogonalized against each other: the small eigenproblem drops
whatever is linearly dependent, which also recovers from a singular subspace.

H is applied exactly only to the start. An error in H W is one in the correction, which vanishes
with the residual, so a call that takes few steps may use a rough operator there. If that acts only
on the long waves, P and W have no others. On the short waves H is nearly its diagonal, and one step
of Jacobi's method serves them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen.distributed import DistributedPencil, pencil_for
from ase_clusteres.solver.eigen.pencil import Pencil
from ase_clusteres.solver.eigen.residuals import (
    corrections,
    jacobi_step,
    put_columns,
    residual_squares,
    take_columns,
)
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
    count, rough = len(start) if count is None else count, operator.rough if steps else None
    if rough and rough.columns is not None:
        whole = _Subspace.of(operator, start, count, len(start))
        return _on_two_levels(whole, rough.operator, rough.columns, tolerance, steps)
    subspace = _Subspace.of(operator, start, count, max(len(start), 3 * count * bool(steps)))
    subspace.operator = rough.operator if rough else operator
    errors = subspace.iterate(tolerance, steps)
    return Eigenpairs(subspace.values, errors, subspace.vectors[: subspace.bands].copy())


def _on_two_levels(
    whole: "_Subspace", rough: Operator, columns: Array, tolerance: Tolerance, steps: int
) -> Eigenpairs:
    """Iterate on the long waves, which are these ``columns``, and correct the short ones once."""
    errors, vectors, space = whole.errors(), whole.vectors[: whole.bands], whole.operator.space
    if np.all(errors <= tolerance(whole.values)):
        return Eigenpairs(whole.values, errors, vectors.copy())
    long, pencil = whole.within(rough, columns)
    short = np.maximum(errors - long.errors(), 0)
    errors = long.iterate(tolerance, steps) + short

    kinetic = whole.kinetic.copy()
    kinetic[columns] = np.inf
    space.each(lambda c: jacobi_step(*whole.pairs(c), kinetic[c]))
    # The short waves turn with the long ones. What their step did to the overlaps is then undone.
    shares, unit = pencil.shares[: long.bands], np.eye(long.bands)
    norms, turn = np.linalg.eigh(unit + shares @ (space.gram(vectors, vectors) - unit) @ shares.T)
    nearest, parts = turn / np.sqrt(norms) @ turn.T, long.vectors[: long.bands]
    result = space.combine(nearest @ shares, vectors)
    rough.space.combine(nearest, parts, parts)
    rough.space.each(lambda c: put_columns(parts[:, c], columns[c], result))
    return Eigenpairs(long.values, errors, result)


@dataclass(eq=False)
class _Subspace:
    """The rows X, P and W, their images under H, and their small matrices."""

    operator: Operator
    vectors: Array
    images: Array
    pencil: Pencil | DistributedPencil
    values: Array
    inverse_scale: Array
    """Of each band's preconditioner."""

    def __post_init__(self) -> None:
        self.kinetic = self.operator.kinetic.astype(self.vectors.dtype)
        self.weights = error_weights(self.kinetic)

    @classmethod
    def of(cls, operator: Operator, start: Array, count: int, room: int) -> Self:
        """The best ``count`` vectors in the span of ``start``, with ``room`` for so many rows."""
        space, dtype, new = operator.space, start.dtype, slice(len(start))
        vectors, images = (
            operator.workspace.empty(name, (room, start.shape[1]), dtype)
            for name in ("subspace", "images")
        )
        space.each(lambda c: np.copyto(vectors[new, c], start[:, c]))
        operator.apply(vectors[new], images[new])
        pencil = pencil_for(space, count, rounding_noise(start))
        pencil.extend(vectors, images, len(start))
        values = pencil.solve(count)
        pencil.rotate((vectors, images), 0, np.arange(0))
        kinetic = space.norms(vectors[: values.size], operator.kinetic)
        inverse_scale = (1 / (_KINETIC_FACTOR * kinetic + _KINETIC_FLOOR)).astype(dtype)
        return cls(operator, vectors, images, pencil, values, inverse_scale)

    def within(self, operator: Operator, columns: Array) -> tuple[Self, Pencil]:
        """The same X for corrections on some ``columns`` alone, and its pencil."""
        shape, dtype = (3 * self.bands, columns.size), self.vectors.dtype
        vectors, images = (
            operator.workspace.empty(n, shape, dtype) for n in ("long", "its images")
        )

        def work(c: slice) -> None:
            for whole, part in (self.vectors, vectors), (self.images, images):
                take_columns(whole, columns[c], part[: self.bands, c])

        operator.space.each(work)
        pencil = Pencil.solved(operator.space, rounding_noise(vectors), self.values)
        return replace(
            self, operator=operator, vectors=vectors, images=images, pencil=pencil
        ), pencil

    @property
    def bands(self) -> int:
        return self.values.size

    def iterate(self, tolerance: Tolerance, steps: int) -> Array:
        """Take the steps, and return the errors."""
        errors = np.full(self.bands, np.inf)
        for step in range(steps):
            errors = self.errors()
            active = np.flatnonzero(errors > tolerance(self.values))
            if not active.size:
                break
            self._expand(active)
            self._contract(active, last=step == steps - 1)
        return errors

    def errors(self) -> Array:
        """Those of the bands' values."""
        space = self.operator.space
        return space.total(lambda c: residual_squares(*self.pairs(c), self.weights[c]))

    def pairs(self, c: slice) -> tuple[Array, Array, Array]:
        """Some columns of X and of H X, and the values."""
        values = self.values.astype(self.vectors.dtype)
        return self.vectors[: self.bands, c], self.images[: self.bands, c], values

    def _expand(self, active: Array) -> None:
        """Add the preconditioned residuals of the ``active`` bands."""
        new = slice(self.pencil.rows, self.pencil.rows + active.size)

        def work(c: slice) -> None:
            out = self.vectors[new, c]
            corrections(*self.pairs(c), active, self.inverse_scale, self.kinetic[c], out)

        self.operator.space.each(work)
        self.operator.apply(self.vectors[new], self.images[new])
        self.pencil.extend(self.vectors, self.images, active.size)

    def _contract(self, active: Array, last: bool) -> None:
        """Rayleigh-Ritz: the new X, and unless this is the ``last`` step, the new P."""
        bands, self.values = self.bands, self.pencil.solve(self.bands)
        if self.bands < bands:
            raise np.linalg.LinAlgError("the orbitals have become linearly dependent")
        if last:
            self.pencil.rotate((self.vectors,), 0)
        else:
            self.pencil.rotate((self.vectors, self.images), bands, active)
