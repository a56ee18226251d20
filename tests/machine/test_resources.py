"""A calculation's share of the machine, and the memory that it is predicted to need."""

import math
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from ase import Atoms
from threadpoolctl import threadpool_info, threadpool_limits

from ase_clusteres import ClusterES
from ase_clusteres._machine import host, resources
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.threads import Threads

GB = 2**30
DEFAULTS = {"threads": None, "process_grid": None, "comm": None}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sixteen cores and 64 GB, with no launcher and no limits. Call it to add files."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    monkeypatch.setattr(host, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(host, "_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(host, "cores", lambda: set(range(16)))
    monkeypatch.setattr(host, "_limit_room", lambda status: [])
    for name in ("OMP_NUM_THREADS", *host._IN_JOB, *host._ON_NODE):
        monkeypatch.delenv(name, raising=False)
    write({"proc/meminfo": f"MemFree: 1 kB\nMemAvailable: {64 * GB // 1024} kB\n"})
    return write


def grid(**parameters):
    return resources.process_grid(DEFAULTS | parameters, Communicator(), 10)


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 16),
        ({"OMP_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": ""}, 16),
        ({"OMP_NUM_THREADS": "0"}, 16),
        ({"PMI_SIZE": "8"}, 2),
        ({"PMI_SIZE": "8", "MPI_LOCALNRANKS": "4"}, 4),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "32"}, 1),
        ({"SLURM_STEP_TASKS_PER_NODE": "5(x12),3"}, 3),
    ],
)
def test_default_threads(machine, monkeypatch, variables, threads):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert grid().threads.count == threads
    assert grid(threads=7).threads.count == 7


def test_limits_of_cgroups_v2(machine, monkeypatch):
    machine(
        {
            "proc/self/cgroup": "0::/job/step\n",
            "cgroup/job/cpu.max": "450000 100000\n",
            "cgroup/job/step/cpu.max": "max 100000\n",
            "cgroup/job/memory.max": 8 * GB,
            "cgroup/job/memory.current": 5 * GB,
            "cgroup/job/memory.stat": f"anon 1\ninactive_file {2 * GB}\nactive_file {GB}\n",
            "cgroup/job/step/memory.max": "max\n",
        }
    )
    assert (grid().threads.count, resources.available_memory(Communicator())) == (4, 6 * GB)
    monkeypatch.setenv("MPI_LOCALNRANKS", "2")
    assert (grid().threads.count, resources.available_memory(Communicator())) == (2, 3 * GB)


def test_limits_of_cgroups_v1_in_a_container(machine):
    machine(
        {
            "proc/self/cgroup": "4:memory:/docker/unseen\n2:cpu,cpuacct:/docker/unseen\n0::/\n",
            "proc/self/status": f"RssAnon:\t {GB // 1024} kB\n",
            "cgroup/cpu/cpu.cfs_quota_us": "300000\n",
            "cgroup/cpu/cpu.cfs_period_us": "100000\n",
            "cgroup/memory/memory.limit_in_bytes": 4 * GB,
            "cgroup/memory/memory.usage_in_bytes": 3 * GB,
        }
    )
    # One is free, and one is this process's own.
    assert (grid().threads.count, resources.available_memory(Communicator())) == (3, 2 * GB)
    machine({"cgroup/cpu/cpu.cfs_quota_us": -1, "cgroup/memory/memory.limit_in_bytes": 2**63})
    assert (grid().threads.count, resources.available_memory(Communicator())) == (16, 65 * GB)


def test_a_system_that_tells_nothing_refuses_nothing(machine, monkeypatch):
    machine({"proc/meminfo": ""})
    monkeypatch.delattr("os.sysconf", raising=False)
    assert resources.available_memory(Communicator()) == math.inf


@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_ulimit(monkeypatch, kind, used):
    resource = pytest.importorskip("resource")
    limits = {getattr(resource, kind): 3 * GB}
    monkeypatch.setattr(resource, "getrlimit", lambda k: [limits.get(k, resource.RLIM_INFINITY)])
    assert list(host._limit_room(f"{used}:\t{GB // 1024} kB\n")) == [2 * GB]


def test_equal_settings_give_equal_grids():
    assert grid(threads=2) == grid(threads=2, process_grid=(1, 1)) != grid(threads=3)
    with pytest.raises(ValueError, match="needs 4 rank"):
        grid(process_grid=(2, 2))


@pytest.mark.parametrize(
    ("ranks", "bands", "shape"), [(4, 100, (1, 4)), (4, 9, (2, 2)), (7, 4, (7, 1))]
)
def test_bands_come_first(ranks, bands, shape):
    chosen = ProcessGrid.for_bands(SimpleNamespace(size=ranks), Threads(), bands)
    assert (chosen.shells, chosen.bands) == shape


def test_a_foreign_communicator_is_refused():
    with pytest.raises(ValueError, match="mpi4py communicator"):
        resources.communicator({"comm": SimpleNamespace(rank=0, size=2)})


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_restored_after_an_error_and_after_overlapping_calculations():
    def outlast():
        with Threads(2).running():
            entered.set()
            released.wait(30)

    entered, released, other = (
        threading.Event(),
        threading.Event(),
        threading.Thread(target=outlast),
    )
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError), Threads(2).running():
            other.start()
            entered.wait(30)
            during = blas_threads()
            Threads(2).map(lambda x: 1 / x, [1, 0])
        released.set()
        other.join()
        assert during <= {1}
        assert blas_threads() == before


def test_blas_stays_limited_from_the_symmetry_to_the_results():
    seen = {}

    def write(text):
        seen.update(dict.fromkeys(text.split()[:1], blas_threads()))

    log = SimpleNamespace(write=write)
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 0.75)], calculator=ClusterES(threads=1, txt=log))
    with threadpool_limits(2):
        atoms.get_potential_energy()
    assert seen["point"] | seen["Converged"] <= {1}


def test_an_absurd_job_is_refused():
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 1000)], calculator=ClusterES(txt=None))
    with pytest.raises(MemoryError, match="belong together"):
        atoms.get_potential_energy()


MEASURE = r"""
import re, sys
from ase.cluster import Octahedron
from ase_clusteres import ClusterES
from ase_clusteres.solver import job

needed, predicted = job.memory_needed, []
job.memory_needed = lambda *sizes: predicted.append(needed(*sizes)) or predicted[-1]
atoms = Octahedron("Al", int(sys.argv[1]), latticeconstant=4.05)
atoms.calc = ClusterES(ecut=300, symmetry=sys.argv[2] == "True", smearing=0.1, txt=None)
atoms.get_forces()
peak = re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1]
print(predicted[0] / (1024 * int(peak)))
"""


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads the peak from /proc")
@pytest.mark.parametrize(("edge", "symmetry"), [(5, False), (10, True)])
def test_the_predicted_memory_is_near_the_peak(edge, symmetry):
    command = [sys.executable, "-c", MEASURE, str(edge), str(symmetry)]
    ratio = subprocess.run(command, capture_output=True, text=True, timeout=1200, check=True).stdout
    assert 0.7 < float(ratio) < 1.3
