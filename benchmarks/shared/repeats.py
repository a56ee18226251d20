"""A short job's time varies by a fifth from run to run, and its first run may compile kernels."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, TypeVar

T = TypeVar("T")

_PATIENCE, _MOST_RUNS = 8.0, 9
"""Jobs are repeated, twice at a time, until they have taken so many seconds or had so many runs."""


def typical(
    *jobs: Callable[[], T], seconds: Callable[[Any], float] = itemgetter("seconds")
) -> list[T]:
    """Each job's run of median time. The jobs take turns, so that a busy spell slows them alike."""
    rounds = [[job() for job in jobs]]
    while len(rounds) < _MOST_RUNS and sum(min(map(seconds, each)) for each in rounds) < _PATIENCE:
        rounds += [[job() for job in jobs] for _ in range(2)]
    return [sorted(runs, key=seconds)[len(runs) // 2] for runs in zip(*rounds, strict=True)]
