"""The collective operations that the solver uses, for one process and for mpi4py."""

from typing import Any, TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array

T = TypeVar("T")


class Communicator:
    """A single process. Subclasses connect several."""

    rank = 0
    size = 1

    def sum(self, values: Array) -> Array:
        """The sum over the ranks, on every rank."""
        return values

    def broadcast(self, value: T, root: int = 0) -> T:
        """The small object that ``root`` passed."""
        return value

    def collect(self, value: T) -> list[T]:
        """The small object that each rank passed, on every rank."""
        return [value]

    def exchange(self, parts: Array) -> Array:
        """Send ``parts[i]`` to rank i; row i of the result is what rank i sent here."""
        return parts

    def stack(self, part: Array) -> Array:
        """Every rank's ``part``, along a new first axis."""
        return part[None]

    def sum_scatter(self, parts: Array) -> Array:
        """The sum over the ranks of ``parts[i]``, on rank i."""
        return parts[0]

    def split(self, color: int) -> "Communicator":
        """The ranks that pass the same ``color``, in their present order."""
        return self


class MPICommunicator(Communicator):
    """An mpi4py communicator. It is only ever handed in, so mpi4py is not imported here."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def sum(self, values: Array) -> Array:
        total = np.empty(values.shape, values.dtype)
        self.comm.Allreduce(np.ascontiguousarray(values), total)
        return total

    def broadcast(self, value: T, root: int = 0) -> T:
        return self.comm.bcast(value, root)

    def collect(self, value: T) -> list[T]:
        return self.comm.allgather(value)

    def exchange(self, parts: Array) -> Array:
        received = np.empty(parts.shape, parts.dtype)
        self.comm.Alltoall(np.ascontiguousarray(parts), received)
        return received

    def stack(self, part: Array) -> Array:
        received = np.empty((self.size, *part.shape), part.dtype)
        self.comm.Allgather(np.ascontiguousarray(part), received)
        return received

    def sum_scatter(self, parts: Array) -> Array:
        received = np.empty(parts.shape[1:], parts.dtype)
        self.comm.Reduce_scatter_block(np.ascontiguousarray(parts), received)
        return received

    def split(self, color: int) -> Communicator:
        part = self.comm.Split(color, self.rank)
        if part.Get_size() > 1:
            return MPICommunicator(part)
        part.Free()
        return Communicator()
