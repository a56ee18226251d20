"""Anderson's acceleration of a fixed-point iteration (J. ACM 12, 547 (1965))."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import Array

Parts = list[Array]
"""A vector that is made of several arrays."""

_NOISE = 0.03
"""The relative error of a difference, from inexact bands and from the curvature of the map."""


@dataclass(frozen=True, eq=False)
class Anderson:
    """The differences between the last few inputs, and between their residuals."""

    length: int
    """How many differences are kept."""
    steps: tuple[Parts, ...] = ()
    changes: tuple[Parts, ...] = ()
    overlap: Array = field(default_factory=lambda: np.empty((0, 0)))
    last: tuple[Parts, ...] = ()
    """The newest input, its residual, and the residual times the metric."""

    def after(self, given: Parts, residual: Parts, measured: Parts) -> Self:
        """With one more input. Residuals are to be least in the metric that gives ``measured``."""
        last = given, residual, measured
        if not self.last:
            return replace(self, last=last)
        step, change, weighted = (
            [a - b for a, b in zip(new, old, strict=True)]
            for new, old in zip(last, self.last, strict=True)
        )
        changes, overlap = (*self.changes, change), np.pad(self.overlap, (0, 1))
        overlap[-1] = overlap[:, -1] = [_dot(old, weighted) for old in changes]
        longer = replace(self, steps=(*self.steps, step), changes=changes, overlap=overlap)
        return replace(longer.newest(self.length), last=last)

    def newest(self, count: int) -> Self:
        """Only the last ``count`` differences. They also hold for a nearby problem."""
        keep = slice(max(len(self.steps) - count, 0), None)
        return type(self)(
            self.length, self.steps[keep], self.changes[keep], self.overlap[keep, keep]
        )

    def mapped(self, function: Callable[[Parts], Parts]) -> Self:
        """After a change of basis that keeps lengths."""
        steps, changes, last = (
            tuple(map(function, x)) for x in (self.steps, self.changes, self.last)
        )
        return replace(self, steps=steps, changes=changes, last=last)

    def best(self) -> tuple[Parts, Parts]:
        """The input with the least residual that the history predicts, and that residual."""
        given, residual = ([part.copy() for part in parts] for parts in self.last[:2])
        scale = 1 / np.sqrt(np.maximum(self.overlap.diagonal(), 1e-300))
        target = scale * [_dot(change, self.last[2]) for change in self.changes]
        normalized = self.overlap * scale * scale[:, None] + _NOISE**2 * np.eye(scale.size)
        factors = scale * np.linalg.solve(normalized, target)
        for factor, step, change in zip(factors, self.steps, self.changes, strict=True):
            for total, part in zip(given + residual, step + change, strict=True):
                total -= factor * part
        return given, residual


def _dot(first: Parts, second: Parts) -> float:
    return sum(float(np.vdot(a, b)) for a, b in zip(first, second, strict=True))
