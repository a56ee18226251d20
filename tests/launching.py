"""Starting the scripts of ``tests/mpi`` under an MPI launcher."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parent / "mpi"
MPIEXEC = shutil.which(
    os.environ.get("MPIEXEC", "mpiexec"),
    path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
)
MPI4PY = ("-m", "mpi4py")
ASE_PARALLEL = ("-m", "ase", "parallel") if find_spec("ase.cli.parallel") else MPI4PY
CROWDED = {
    "OMP_NUM_THREADS": "1",
    # There may be more ranks than cores, so a waiting rank must give way.
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py")), reason="needs mpi4py and mpiexec"
)

OPEN_MPI = shutil.which("mpiexec.openmpi")
"""Debian's, which its ScaLAPACK was built for. mpi4py's wheel can load it in place of another."""
WITH_OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}
needs_open_mpi = pytest.mark.skipif(
    not (OPEN_MPI and find_spec("mpi4py")), reason="needs mpi4py and Debian's openmpi-bin"
)


def run(command, folder, seconds=240, environment=None):
    """A deadlock fails the test, and the launcher is told to end its ranks."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment, command = os.environ | CROWDED | (environment or {}), list(map(str, command))
    with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as job:
        try:
            output, errors = job.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            job.terminate()
            pytest.fail(f"still running after {seconds} s: {job.communicate()}")
    return subprocess.CompletedProcess(command, job.returncode, output, errors)


def launch(ranks, *arguments, folder, seconds=240, open_mpi=False, **environment):
    """Run Python under mpiexec."""
    command = [OPEN_MPI if open_mpi else MPIEXEC, "-n", ranks, sys.executable, *arguments]
    return run(command, folder, seconds, (WITH_OPEN_MPI if open_mpi else {}) | environment)


def last_line(job):
    assert job.returncode == 0, job.stdout + job.stderr
    return json.loads(job.stdout.splitlines()[-1])


def report(ranks, *arguments, **options):
    return last_line(launch(ranks, *arguments, **options))


def assert_serial(found, jobs):
    """For the report of ``grids.py``."""
    assert list(found) == jobs
    for job, errors in found.items():
        assert errors["energy"] < 1e-6, job
        assert errors["forces"] < 1e-4, job
        assert errors["others"] < 1e-4, job
        assert errors["identical"], job
