"""Several ranks and threads give the results of one. The ranks run the scripts in ``mpi/``."""

from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from ase.build import molecule
from launching import ASE_PARALLEL, MPI4PY, SCRIPTS, assert_serial, launch, needs_mpi, report

from ase_clusteres import ClusterES
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.shells import divide_shells, shell_work
from ase_clusteres.solver.parallel.processes import share_out

GRIDS = ("1x2", "2x1", "2x2", "1x3", "3x1")
CHOICES = [("lobpcg", "chebyshev"), ("paired", "spin"), ("symmetric", "plain"), ("LDA", "PBE")]
QUICK = [
    "lobpcg-spin-symmetric-PBE:1x2",
    "lobpcg-spin-symmetric-PBE:3x1",
    "chebyshev-paired-plain-LDA:2x1",
    "chebyshev-paired-plain-LDA:2x2",
    "chebyshev-paired-plain-LDA:1x3",
    "draft:2x2",
    "charges:2x2",
    "charges:1x3",
    "hybrid:1x2",
    "meta:2x1",
    "contracted:2x1",
    "tiny:1x4",
    "tiny:4x1",
]
COSTLY = ("hybrid", "hybrid-plain", "meta", "contracted", "competing")
THOROUGH = [f"{'-'.join(choice)}:{grid}" for choice in product(*CHOICES) for grid in GRIDS] + [
    f"{case}:{grid}"
    for case in ("linear", "field", "metal", "atom", "tiny", "open", "open-plain", *COSTLY)
    for grid in ("2x2", "1x3", "4x1")
]
THOROUGH += ["non-local:2x2", "non-local:1x3"] * bool(find_spec("pyscf"))
HABITS = [
    "default_world",
    "own_structures",
    "moved_atoms",
    "restart_on_other_grids",
    "samples",
    "shared_errors",
    "no_leak",
    "default_threads",
    "threads_and_ranks",
]


@needs_mpi
@pytest.mark.parametrize(
    "jobs",
    [pytest.param(QUICK, id="quick"), pytest.param(THOROUGH, id="all", marks=pytest.mark.slow)],
)
def test_grids_give_the_serial_results(jobs, tmp_path):
    script, seconds = SCRIPTS / "grids.py", 30 * len(jobs)
    assert_serial(report(4, *ASE_PARALLEL, script, *jobs, folder=tmp_path, seconds=seconds), jobs)


@needs_mpi
def test_the_launcher_for_any_ase(tmp_path):
    """Before 3.30, ASE has no ``ase parallel``."""
    found = report(2, *MPI4PY, SCRIPTS / "habits.py", "default_world", folder=tmp_path)
    assert found == {"default_world": ["passed", "passed"]}


@needs_mpi
def test_habits_of_parallel_scripts(tmp_path):
    found = report(4, SCRIPTS / "habits.py", *HABITS, folder=tmp_path)
    assert list(found) == HABITS
    failures = [outcome for ranks in found.values() for outcome in ranks if outcome != "passed"]
    assert not failures, "\n".join(dict.fromkeys(failures))


@needs_mpi
@pytest.mark.slow
def test_responses_are_the_serial_ones(tmp_path):
    assert report(3, SCRIPTS / "habits.py", "light", folder=tmp_path) == {"light": ["passed"] * 3}


@needs_mpi
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("file-on-one", "hydrogen-1.gth"),
        ("scf", "did not converge"),
        ("exception", "only this rank fails"),
        pytest.param("file", "hydrogen-", marks=pytest.mark.slow),
        pytest.param("log", "log.txt", marks=pytest.mark.slow),
        pytest.param("scf-in-part", "did not converge", marks=pytest.mark.slow),
        pytest.param("script", "only this rank fails", marks=pytest.mark.slow),
    ],
)
def test_a_fault_ends_the_job(fault, cause, tmp_path):
    job = launch(2, *ASE_PARALLEL, SCRIPTS / "faults.py", fault, folder=tmp_path, seconds=60)
    assert job.returncode != 0
    assert cause in job.stderr
    assert "The job went on" not in job.stdout


@needs_mpi
def test_copies_warn_once_and_never_import_mpi4py(tmp_path):
    script = (
        "import sys; from ase.build import molecule; from ase_clusteres import ClusterES\n"
        "for _ in range(2): ClusterES(ecut=60, txt=None).get_potential_energy(molecule('H2'))\n"
        "assert 'mpi4py' not in sys.modules"
    )
    job = launch(2, "-W", "always", "-c", script, folder=tmp_path)
    assert job.returncode == 0, job.stderr
    assert job.stderr.count("running as 2 separate copies") == 2


def results(name, **parameters):
    atoms = molecule(name)
    basis = {"ecut": 150, "lmax": 12, "radius": 4, "oversampling": 1.5, "xc": "PBE"}
    tight = {"energy": 1e-9, "density": 1e-7}
    atoms.calc = ClusterES(txt=None, convergence=tight, **basis | parameters)
    return atoms.get_potential_energy(), atoms.get_forces()


@pytest.mark.filterwarnings("ignore:The estimated error")
@pytest.mark.parametrize(("name", "symmetry"), [("SiH3", True), ("SiH4", False)])
def test_threads_give_the_serial_results(name, symmetry):
    """The threaded calculations run at once, so they must not share pools or scratch memory."""
    energy, forces = results(name, symmetry=symmetry, threads=1)
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(results, name, symmetry=symmetry, threads=n) for n in (2, 2, 3)]
    for run in runs:
        assert run.result()[0] == pytest.approx(energy, abs=1e-6)
        assert run.result()[1] == pytest.approx(forces, abs=1e-4)


@pytest.mark.parametrize("rows", [1, 2, 3, 7, 100])
def test_shells_are_divided_by_work_and_keep_their_points(rows):
    def shells(grid):
        return [(g.orbital_lmax, g.size) for g in grid.groups for _ in range(g.count)]

    whole = Resolution(20.0, 40, 10.0, None, 1.5, "midpoint", 12.0, 1e-3).grid()
    divided, runs = divide_shells(whole, rows)
    assert shells(divided) == shells(whole)
    order = [s for run in runs for group in run for s in range(whole.r.size)[group.shells]]
    assert order == list(range(whole.r.size))
    work = shell_work(whole)
    loads = np.array([sum(work[group.shells].sum() for group in run) for run in runs])
    assert abs(loads - loads.mean()).max() <= work.max()


def test_blocks_are_shared_by_cost():
    assert share_out([1, 3, 1, 2, 1], 2) == ([1, 0, 0, 1, 1], 1.0)
    assert share_out([3, 1], 2) == ([0, 1], 1.5)
