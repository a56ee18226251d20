"""Errors under MPI. A rank that fails alone would leave the others waiting for it for ever."""

import atexit
import sys
import time
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ase_clusteres._machine.host import mpi_world
from ase_clusteres.solver.parallel.communicator import Communicator, MPICommunicator

_PATIENCE = 5.0
"""The seconds that a rank with an error waits for the others to meet the same one."""
_FLUSH = 0.3
"""The seconds that the launcher gets to pass a message on before the job is ended."""


@contextmanager
def together(world: Communicator) -> Iterator[None]:
    """Collective work. An error that all the ranks meet is raised; any other ends the job."""
    if (job := mpi_world()) and job.size > 1:
        _watch_exit()
    if not isinstance(world, MPICommunicator):
        yield
        return
    channel = world.side_channel
    try:
        yield
    except BaseException as error:
        if not _all_agree(channel, 1 + zlib.crc32(type(error).__name__.encode()), _PATIENCE):
            _abort("".join(traceback.format_exception(error)))
        raise
    if not _all_agree(channel, 0):
        # The rank that failed is about to end the job, with its own message.
        time.sleep(_PATIENCE)
        _abort("Another rank has failed.\n")


def _all_agree(channel: Any, outcome: int, patience: float | None = None) -> bool:
    """Whether every rank reports this ``outcome`` within ``patience`` seconds."""
    own, outcomes = np.array([outcome], np.int64), np.empty(channel.size, np.int64)
    request = channel.Iallgather(own, outcomes)
    if patience is None:
        request.Wait()
    else:
        deadline = time.monotonic() + patience
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(1e-3)
    return bool(np.all(outcomes == outcome))


def _abort(message: str) -> None:
    job = mpi_world()
    try:
        sys.stderr.write(f"{message}ClusterES: an error on rank {job.rank} ends all the ranks.\n")
        sys.stderr.flush()
        sys.stdout.flush()
        time.sleep(_FLUSH)
    finally:
        job.Abort(1)


@cache
def _watch_exit() -> None:
    """From now on, end the job if this rank's script dies: others may be waiting for it."""
    atexit.register(_abort_if_dead)
    # `ase parallel` would swallow the script's exception, unless it was started as `ase -T`.
    for frame, _ in traceback.walk_stack(None):
        if frame.f_globals.get("__name__") == "ase.cli.main":
            options: Any = frame.f_locals.get("args")
            if hasattr(options, "traceback"):
                options.traceback = True


def _abort_if_dead() -> None:
    if hasattr(sys, "last_value") and mpi_world():
        _abort("")
