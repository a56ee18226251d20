"""Anderson's acceleration of a fixed-point iteration (J. ACM 12, 547 (1965))."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ase_clusteres.solver.arrays import TINY, Array

Parts = dict[str, Array]
"""A vector that is made of several named arrays."""

_NOISE = 0.03
"""The relative error of a difference, from inexact bands and from the curvature of the map."""
Dot = Callable[[Parts, Parts], float]
"""In place of ``dot``, where the ranks share some of the parts."""


def dot(first: Parts, second: Parts) -> float:
    return sum(float(np.vdot(part, second[name])) for name, part in first.items())


@dataclass(frozen=True, eq=False)
class Anderson:
    """The differences between the last few inputs, and between their residuals."""

    length: int
    """How many differences are kept."""
    steps: tuple[Parts, ...] = ()
    """The differences between inputs."""
    changes: tuple[Parts, ...] = ()
    """The differences between residuals."""
    overlap: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Of the changes, in the metric."""
    last: tuple[Parts, ...] = ()
    """The newest input, its residual, and the residual times the metric."""

    def after(self, inputs: Parts, residual: Parts, measured: Parts, dot: Dot = dot) -> Self:
        """With one more input. ``measured`` is its residual times the metric."""
        last = inputs, residual, measured
        if not self.last:
            return replace(self, last=last)
        step, change, weighted = map(difference, last, self.last)
        changes, overlap = (*self.changes, change), np.pad(self.overlap, (0, 1))
        overlap[-1] = overlap[:, -1] = [dot(old, weighted) for old in changes]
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

    def best(self, dot: Dot = dot) -> tuple[Parts, Parts]:
        """The input with the least residual that the history predicts, and that residual."""
        inputs, residual, measured = self.last
        scale = 1 / np.sqrt(np.maximum(self.overlap.diagonal(), TINY))
        target = scale * [dot(change, measured) for change in self.changes]
        normalized = self.overlap * scale * scale[:, None] + _NOISE**2 * np.eye(scale.size)
        factors = scale * np.linalg.solve(normalized, target)
        return _less(inputs, factors, self.steps), _less(residual, factors, self.changes)


def difference(first: Parts, second: Parts) -> Parts:
    return {name: part - second[name] for name, part in first.items()}


def moved(start: Parts, factor: float, direction: Parts) -> Parts:
    """start + factor direction."""
    return {name: part + factor * direction[name] for name, part in start.items()}


def _less(start: Parts, factors: Array, directions: tuple[Parts, ...]) -> Parts:
    """start - Σ factor direction."""
    result = {name: part.copy() for name, part in start.items()}
    for factor, direction in zip(factors, directions, strict=True):
        for name, part in result.items():
            part -= factor * direction[name]
    return result
