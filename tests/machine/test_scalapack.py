"""The distributed subspace gives the serial results, and a wrong library gives no crash."""

from pathlib import Path
from unittest import mock

import pytest
from ase.build import molecule
from launching import MPI4PY, MPIEXEC, SCRIPTS, assert_serial, launch, needs_open_mpi, report

from ase_clusteres import ClusterES, InputError
from ase_clusteres._input.job import make_job
from ase_clusteres._input.system import make_system
from ase_clusteres._machine.scalapack import VARIABLE
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.planning import layout
from ase_clusteres.solver.planning.plan import make_plan

cluster, slow = pytest.mark.cluster, pytest.mark.slow
CASES = ["lobpcg-spin-symmetric-PBE", "chebyshev-paired-plain-LDA", "smeared", "hybrid", "tiny"]
QUICK = [
    "lobpcg-spin-symmetric-PBE:3x1",
    "smeared:2x2",
    "hybrid-plain:1x2",
    "draft:1x3",
    "tiny:1x4",
]
TRYING = """
from mpi4py import MPI
from ase.build import molecule
from ase_clusteres import ClusterES, InputError
ClusterES(accuracy=0.1).get_potential_energy(molecule("H2"))
try:
    ClusterES(subspace="scalapack").get_potential_energy(molecule("H2"))
except InputError as error:
    print(error)
"""


@cluster
@needs_open_mpi
@pytest.mark.parametrize("ranks", [2, 6, pytest.param(3, marks=slow), pytest.param(4, marks=slow)])
def test_the_algebra_is_lapacks(ranks, tmp_path):
    errors = report(ranks, *MPI4PY, SCRIPTS / "algebra.py", folder=tmp_path, open_mpi=True)
    assert errors.pop("held") < 2 / ranks
    assert max(errors.values()) < 1e-9, errors


@cluster
@needs_open_mpi
@pytest.mark.parametrize(
    ("ranks", "subspace", "jobs"),
    [pytest.param(4, "scalapack", QUICK, id="quick")]
    + [
        pytest.param(
            6,
            subspace,
            [f"{case}:{grid}" for case in CASES for grid in ("1x1", "1x2", "3x1", "2x2", "2x3")],
            id=subspace,
            marks=slow,
        )
        for subspace in ("scalapack", "lapack")
    ],
)
def test_grids_give_the_serial_results(ranks, subspace, jobs, tmp_path):
    options = {"folder": tmp_path, "seconds": 30 * len(jobs), "open_mpi": True}
    found = report(ranks, *MPI4PY, SCRIPTS / "grids.py", *jobs, SUBSPACE=subspace, **options)
    assert_serial(found, jobs)


@cluster
@needs_open_mpi
@pytest.mark.parametrize(
    "fault", ["was built for Open MPI", "cannot be loaded", "lacks ScaLAPACK's"]
)
def test_a_library_that_cannot_serve_is_named_and_passed_over(fault, tmp_path):
    if "built" in fault and Path(MPIEXEC).resolve().name == "orterun":
        pytest.skip("needs MPICH as well")
    named = {"cannot be loaded": "libabsent.so", "lacks ScaLAPACK's": "libm.so.6"}.get(fault, "")
    job = launch(2, "-u", "-c", TRYING, folder=tmp_path, **{VARIABLE: named})
    assert job.returncode == 0, job.stderr
    (line,) = (line for line in job.stdout.splitlines() if "LAPACK, since" in line)
    assert fault in line and job.stdout.count(fault) == 3


@cluster
@needs_open_mpi
@slow
@pytest.mark.parametrize("ranks", [2, 4, 8, 16])
def test_the_model_matches_the_counts(ranks):
    command = "-m", "benchmarks.speed.traffic", "counts"
    by_sockets = {"OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
    job = launch(
        ranks, *command, folder=Path(__file__).parents[2], seconds=900, open_mpi=True, **by_sockets
    )
    assert job.returncode == 0, job.stdout + job.stderr


def test_one_process_needs_the_library_only_if_it_is_demanded(monkeypatch):
    monkeypatch.setenv(VARIABLE, "libabsent.so")
    assert ClusterES(accuracy=0.1, txt=None).get_potential_energy(molecule("H2")) < 0
    with pytest.raises(InputError, match=r"libabsent\.so.*subspace='auto'"):
        ClusterES(subspace="scalapack", txt=None).get_potential_energy(molecule("H2"))


def test_many_ranks_get_what_the_model_finds_best():
    parameters = ClusterES(pseudopotentials="oncv", symmetry=False).parameters
    system = make_system(molecule("C60"), parameters)[0]
    plan, free = (
        make_plan(system, make_job(system, parameters).request),
        layout.Freedom(*[True] * 3),
    )

    def chosen(ranks, tuned=True, free=free, memory=lambda grid: 1):
        world, library = mock.Mock(size=ranks, broadcast=lambda x: x), mock.Mock(is_tuned=tuned)
        return layout.best_layout(
            plan, ProcessGrid(world, scalapack=library), "lobpcg", None, free, memory, 1
        )[0]

    assert chosen(256).shells > 1, "there are more ranks than bands"
    assert chosen(32).least_distributed <= 120
    assert not chosen(2, tuned=False).distributes
    assert chosen(32, memory=lambda grid: 1 + 1e-9 * (grid.shells < 16)).shells >= 16
    assert chosen(256, free=layout.Freedom()).shells == 1
