"""What the operating system and the job's launcher say about cores, memory and other processes."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_IN_JOB = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_ON_NODE = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)
"""For cgroups v2 and v1: the limit, the use, and the parts of it that the kernel can drop."""
_UNLIMITED = 2**60


def mpi_world() -> Any:
    """mpi4py's ``COMM_WORLD`` if the program has started MPI, else None. It imports nothing."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def launched_in_job() -> int | None:
    """How many processes mpiexec or srun has started, if either has."""
    return _launched(_IN_JOB)


def launched_on_node() -> int | None:
    """The same for this node."""
    return _launched(_ON_NODE)


def _launched(names: tuple[str, ...]) -> int | None:
    for name in names:
        # Slurm lists every node, as in "4(x2),3": take the fullest.
        if counts := re.findall(r"(?:^|,)([1-9][0-9]*)", os.environ.get(name, "")):
            return max(map(int, counts))
    return None


def requested_threads() -> int | None:
    """OMP_NUM_THREADS, or the outermost level of a list such as "4,2"."""
    first = re.fullmatch(r"\s*([1-9][0-9]*)\s*(,.*)?", os.environ.get("OMP_NUM_THREADS", ""))
    return int(first[1]) if first else None


def cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """How many cores' worth of time its control groups allow."""
    quota = math.inf
    for folder in _control_groups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(_read(folder / name) for name in names).split()
        if len(words) == 2 and all(word.isdigit() for word in words):
            quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def memory(sharers: int) -> float:
    """The bytes that this process may grow to, if ``sharers`` processes divide what is free."""
    status = _read(_PROC / "self/status")
    shared = min([_free_memory(), *_control_group_room()]) / sharers
    return max(min([shared, *_limit_room(status)]), 0) + 1024 * _entry(status, "RssAnon")


def _free_memory() -> float:
    """Free and reclaimable memory on Linux; elsewhere all there is, if that is known."""
    if available := _entry(_read(_PROC / "meminfo"), "MemAvailable"):
        return 1024.0 * available
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
        return float(pages * os.sysconf("SC_PAGE_SIZE")) if pages > 0 else math.inf
    except (AttributeError, OSError, ValueError):
        return math.inf


def _control_group_room() -> Iterator[float]:
    for folder in _control_groups("memory"):
        for limit_file, use_file, caches in _MEMORY_FILES:
            limit = _read(folder / limit_file).strip()
            if limit.isdigit() and int(limit) < _UNLIMITED:
                use, details = int(_read(folder / use_file) or 0), _read(folder / "memory.stat")
                yield int(limit) - max(use - sum(_entry(details, name) for name in caches), 0)


def _limit_room(status: str) -> Iterator[float]:
    """What is left of ``ulimit -v`` and ``ulimit -d``."""
    if sys.platform == "win32":
        return
    import resource

    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - 1024 * _entry(status, used)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its parents. A container shows only the last."""
    for line in _read(_PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            root = _CGROUPS / controller if controllers else _CGROUPS
            yield from (root / part for part in (group, *group.parents))


def _entry(table: str, name: str) -> int:
    """The number on the line that starts with ``name``, or zero."""
    found = re.search(rf"^{name}:?\s+(\d+)", table, re.MULTILINE)
    return int(found[1]) if found else 0


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode(errors="replace")
    except OSError:
        return ""
