"""The ranks of a calculation, and each one's share of the cores and the memory.

All the functions here but ``communicator`` are collective: every rank must call them.
"""

import platform
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from typing import Any

import ase.parallel

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._machine import host
from ase_clusteres._machine.scalapack import Found, find_library
from ase_clusteres.solver.parallel.communicator import Communicator, MPICommunicator
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.scalapack import Library
from ase_clusteres.solver.parallel.threads import Threads


def communicator(parameters: Mapping[str, Any]) -> Communicator:
    """The ranks of the parameter ``comm``, by default those of ASE's ``world``."""
    given = parameters["comm"]
    comm = ase.parallel.world if given is None else given
    if hasattr(comm, "Get_size") and not comm:
        raise InputError("comm is a null communicator: it was freed, or this rank is not in it.")
    if comm.size == 1:
        if given is None and (copies := host.launched_in_job() or 1) > 1:
            _warn_of_copies(copies)
        return Communicator()
    while not hasattr(comm, "Get_size") and hasattr(comm, "comm"):
        comm = comm.comm  # ASE wraps mpi4py's communicator, once or twice.
    if not hasattr(comm, "Get_size"):
        raise InputError(
            f"ClusterES cannot run on a {type(comm).__name__}: give comm an mpi4py communicator, "
            "such as mpi4py.MPI.COMM_WORLD."
        )
    return MPICommunicator.of(comm)


def _launch_command(ranks: int) -> str:
    """``ase parallel`` came with ASE 3.30."""
    runner = "ase parallel" if find_spec("ase.cli.parallel") else "python -m mpi4py"
    return f"mpiexec -n {ranks} {runner} script.py"


@cache
def _warn_of_copies(copies: int) -> None:
    warnings.warn(
        f"This script is running as {copies} separate copies, which repeat each other's work and "
        f"overwrite each other's files. Start it as '{_launch_command(copies)}', "
        "or import mpi4py before ASE.",
        ClusterESWarning,
        stacklevel=3,
    )


def process_grid(parameters: Mapping[str, Any], world: Communicator, bands: int) -> ProcessGrid:
    """The grid that the parameters ask for, or the best one for this many bands."""
    wanted = parameters["threads"] or host.requested_threads()
    share = _share_of_cores(world)
    # The ranks' sums and messages are cut by the number of threads, so all must have the same.
    threads = Threads(min(world.collect(wanted or share)))
    if parameters["process_grid"] is None:
        return ProcessGrid.for_bands(world, threads, bands)
    rows, columns = parameters["process_grid"]
    if rows * columns != world.size:
        raise InputError(
            f"process_grid=({rows}, {columns}) needs {rows * columns} rank(s), and there are "
            f"{world.size}. Start it as '{_launch_command(rows * columns)}', "
            "or leave process_grid out."
        )
    return ProcessGrid(world, threads, rows)


def scalapack(world: Communicator) -> Library | str:
    """The library if every rank has one that suits; else the first reason why not."""
    found = find_library()
    reasons = [reason for reason in world.collect(isinstance(found, str) and found) if reason]
    if isinstance(found, str) or reasons:
        return reasons[0]
    return _library(found)


@cache
def _library(found: Found) -> Library:
    return Library(found.name, found.handle, found.is_tuned)


def available_memory(world: Communicator) -> float:
    """The bytes that a rank may use. It is the least over the ranks, so that all decide alike."""
    neighbours, strangers = _on_this_node(world)
    return min(world.collect(host.memory(len(neighbours) + strangers)))


def _share_of_cores(world: Communicator) -> int:
    """This process's cores, divided among all the processes that may be running on them."""
    neighbours, strangers = _on_this_node(world)
    own = host.cores()
    rivals = sum(not own.isdisjoint(cores) for cores in neighbours) + strangers
    quota = host.core_quota() / (len(neighbours) + strangers)
    return max(int(min(len(own) / rivals, quota)), 1)


def _on_this_node(world: Communicator) -> tuple[list[set[int]], int]:
    """The cores of each of ``world``'s ranks here, and the number of the job's other processes.

    Those outside ``world`` cannot be asked. If the launcher does not say, all are taken to be here.
    """
    node = platform.node()
    neighbours = [own for name, own in world.collect((node, host.cores())) if name == node]
    if here := host.launched_on_node():
        return neighbours, max(here - len(neighbours), 0)
    job = host.mpi_world()
    total = job.size if job else host.launched_in_job() or 1
    return neighbours, max(total - world.size, 0)
