"""Finding the system's ScaLAPACK. One that was built for another MPI would crash when called."""

import ctypes
import os
import sys
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

VARIABLE = "CLUSTERES_SCALAPACK"
"""The library's name or path, where it is not one of the usual ones."""
_STEMS = "scalapack", "scalapack-openmpi", "scalapack-mpich"
_ENDINGS = ".so", ".so.2.2", ".so.2", ".dylib"
_LONGEST_VERSION = 8192
"""MPICH's ``MPI_MAX_LIBRARY_VERSION_STRING``, which is the largest."""


class Found(NamedTuple):
    name: str
    handle: ctypes.CDLL

    @property
    def is_tuned(self) -> bool:
        """Whether its BLAS is known to be a fast one."""
        marks = "openblas_get_config", "MKL_Get_Version", "bli_init", "flexiblas_get_version"
        return any(hasattr(self.handle, mark) for mark in marks)


def find_library() -> Found | str:
    """One that suits the MPI that mpi4py has loaded, if it has; or why there is none."""
    mpi, named = sys.modules.get("mpi4py.MPI"), os.environ.get(VARIABLE)
    reason = f"{named!r} from {VARIABLE} cannot be loaded" if named else "no ScaLAPACK was found"
    for library in _loadable(named):
        if not all(hasattr(library.handle, name) for name in ("pdsyevd_", "blacs_gridinit_")):
            reason = f"{library.name!r} lacks ScaLAPACK's or BLACS's routines"
        elif mpi and _address(library.handle) != _address(ctypes.CDLL(mpi.__file__)):
            loaded = _shortened(mpi.Get_library_version())
            reason = (
                f"{library.name!r} was built for {mpi_of(library)}, but mpi4py has loaded {loaded}"
            )
        else:
            return library
    return reason


def mpi_of(library: Found) -> str:
    """The MPI that it is linked to. This question may be put before MPI has been started."""
    if not hasattr(library.handle, "MPI_Get_library_version"):
        return "an unknown MPI"
    text = ctypes.create_string_buffer(_LONGEST_VERSION)
    library.handle.MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    return _shortened(text.value.decode(errors="replace"))


def _loadable(named: str | None) -> Iterator[Found]:
    if named:
        yield from filter(None, [_loaded(named)])
        return
    for stem in _STEMS:
        if library := next(filter(None, (_loaded(f"lib{stem}{end}") for end in _ENDINGS)), None):
            yield library


@cache
def _loaded(name: str) -> Found | None:
    try:
        return Found(name, ctypes.CDLL(name))
    except OSError:
        return None


def _address(handle: ctypes.CDLL) -> int | None:
    """Where a library finds MPI among those that it is linked to."""
    routine = getattr(handle, "MPI_Comm_rank", None)
    return routine and ctypes.cast(routine, ctypes.c_void_p).value


def _shortened(version: str) -> str:
    return " ".join(version.partition("\n")[0].partition(",")[0].replace("Version:", "").split())
