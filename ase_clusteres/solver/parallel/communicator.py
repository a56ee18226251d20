"""The collective operations that the solver uses, for one process and for mpi4py."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from ase_clusteres.solver.arrays import Array

T = TypeVar("T")


class Communicator:
    """A single process. Subclasses connect several."""

    rank = 0
    size = 1

    def __eq__(self, other: object) -> bool:
        return self is other or type(self) is type(other) is Communicator

    def __hash__(self) -> int:
        return self.size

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

    def split(self, colors: Iterable[int]) -> "Communicator":
        """The ranks that have this one's color, in their order; ``colors`` lists every rank's."""
        return self


class MPICommunicator(Communicator):
    """An mpi4py communicator. It is only ever handed in, so mpi4py is not imported here."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._parts: dict[tuple[int, ...], MPICommunicator] = {}
        self.dependants: dict[object, Any] = {}
        """What a library has derived from it. Each has a method ``free``."""

    @staticmethod
    def of(comm: Any) -> "MPICommunicator":
        """The one wrapper of ``comm``. MPI has room for few communicators, so calculators share
        those that are derived from it, and MPI frees them when it frees ``comm``.
        """
        key = _attribute_key(type(comm).Create_keyval)
        if comm.Get_attr(key) is None:
            comm.Set_attr(key, MPICommunicator(comm))
        return comm.Get_attr(key)

    @cached_property
    def side_channel(self) -> Any:
        """A duplicate of ``comm``, usable while other ranks are waiting in a collective."""
        return self.comm.Dup()

    def free(self) -> None:
        """Free the communicators that were derived from this one."""
        if "side_channel" in vars(self):
            vars(self).pop("side_channel").Free()
        while self.dependants:
            self.dependants.popitem()[1].free()
        while self._parts:
            _, part = self._parts.popitem()
            part.free()
            part.comm.Free()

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

    def split(self, colors: Iterable[int]) -> Communicator:
        key = tuple(colors)
        if len(set(key)) == 1:
            return self
        if len(set(key)) == self.size:
            return Communicator()
        if key not in self._parts:
            self._parts[key] = type(self)(self.comm.Split(key[self.rank], self.rank))
        return self._parts[key]


@cache
def _attribute_key(create: Any) -> int:
    return create(delete_fn=lambda comm, key, wrapper: wrapper.free())
