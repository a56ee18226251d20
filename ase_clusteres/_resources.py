"""What the machine offers: processes, threads and memory."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.threads import Threads


def communicator(parameters: Mapping[str, Any]) -> Communicator:
    return Communicator()


def process_grid(parameters: Mapping[str, Any], world: Communicator, bands: int) -> ProcessGrid:
    threads = parameters["threads"] or int(os.environ.get("OMP_NUM_THREADS", os.cpu_count() or 1))
    return _serial(threads)


@cache
def _serial(threads: int) -> ProcessGrid:
    return ProcessGrid(Communicator(), Threads(threads))


@contextmanager
def together(world: Communicator) -> Iterator[None]:
    """Collective work: an error on one rank must end them all."""
    yield


def available_memory(world: Communicator) -> float:
    """The bytes that this rank may use."""
    return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
