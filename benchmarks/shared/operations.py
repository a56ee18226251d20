"""Counting the operations on orbitals, from the sizes that the kernels are given.

Lanes and rows that only fill up a vector or a tile are not counted.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.eigen import dense
from ase_clusteres.solver.transforms.orbitals import OrbitalTransform
from ase_clusteres.solver.transforms.radial import RadialTransform


@contextmanager
def counted(tally: Counter[str]) -> Iterator[None]:
    """Add them to ``tally["operations"]`` meanwhile."""
    latest: list[OrbitalTransform] = []

    def products(left: Array, right: Array, result: Array, diagonal: int) -> float:
        return 2 * left.shape[1] * np.minimum(diagonal + 1 + np.arange(len(left)), len(right)).sum()

    def transform(own: OrbitalTransform, *_: Any) -> float:
        latest[:] = [own]
        return 0

    counts: dict[tuple[Any, str], Callable[..., float]] = {
        (dense, "_products"): products,
        (dense, "_combine"): lambda factors, vectors, *_: 2 * factors.size * vectors.shape[1],
        (OrbitalTransform, "multiply"): transform,
        (OrbitalTransform, "density"): transform,
        (RadialTransform, "forward"): lambda _, bands, *__: len(bands) * _one_way(latest[0]),
        (RadialTransform, "backward"): lambda _, __, bands, ___: len(bands) * _one_way(latest[0]),
    }

    def counting(original: Callable[..., Any], count: Callable[..., float]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            tally["operations"] += int(count(*arguments))
            return original(*arguments)

        return call

    with ExitStack() as stack:
        for (owner, name), count in counts.items():
            patched = counting(getattr(owner, name), count)
            stack.enter_context(mock.patch.object(owner, name, patched))
        yield


def _one_way(transform: Any) -> float:
    """Of one band: the radial, Legendre and Fourier products, and the butterflies."""
    runs, spans = transform.radial._runs, transform.radial._factors.spans
    total = 2 * np.sum((runs[:, 1] - runs[:, 0]) * runs[:, 3] * np.diff(spans).ravel())
    classes = len(transform.grid.octants)
    for group, angular in transform.angular.items():
        factors = angular._factors
        products = factors.to_rings.size / 2 + factors.reach.sum() * group.meridians
        total += group.count * classes * (products + np.log2(classes) * group.angles)
    return total
