"""The ways in which a calculator could be silently wrong, or wear out."""

import gc
import io
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import ase.db
import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, graphene, molecule
from ase.calculators.calculator import PropertyNotPresent, SCFError

from ase_clusteres import ClusterES
from ase_clusteres.scan import fit_bond_length

pytestmark = pytest.mark.filterwarnings("error")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and RLIMIT_AS")


def attach(atoms, **keywords):
    atoms.calc = ClusterES(**{"accuracy": 0.1, "txt": io.StringIO()} | keywords)
    return atoms


def energy_of(atoms, **keywords):
    return attach(atoms.copy(), **keywords).get_potential_energy()


def log_of(atoms):
    return atoms.calc.parameters["txt"].getvalue()


def stretch(atoms):
    atoms.positions[0, 2] += 0.3


@pytest.mark.parametrize(
    "change",
    [
        stretch,
        lambda atoms: atoms.set_initial_charges([0.5, 0.5]),
        lambda atoms: atoms.set_initial_magnetic_moments([1, 1]),
        lambda atoms: atoms.set_atomic_numbers([1, 2]),
        lambda atoms: atoms.pop(),
        lambda atoms: atoms.calc.set(xc="PBE"),
        lambda atoms: atoms.calc.set(charge=1),
        lambda atoms: atoms.calc.set(magmom=2),
        lambda atoms: atoms.calc.set(field=[0, 0, 0.5]),
    ],
    ids=["position", "charges", "moments", "element", "count", "xc", "charge", "magmom", "field"],
)
def test_a_change_gives_a_new_result(change):
    warnings.filterwarnings("ignore", "The number of electrons")
    atoms = attach(Atoms("H2", [[0, 0, 0.9], [0, 0, -0.9]]), accuracy=0.005)
    before = atoms.get_potential_energy()
    change(atoms)
    after = atoms.get_potential_energy()
    assert abs(after - before) > 0.01
    assert after == pytest.approx(energy_of(atoms, **atoms.calc.todict()), abs=0.005)


def test_methods_without_atoms_notice_a_change_in_place():
    atoms = attach(molecule("H2"))
    atoms.get_potential_energy()
    before = atoms.calc.get_eigenvalues()[0]
    stretch(atoms)
    assert atoms.calc.get_eigenvalues()[0] > before + 0.5


def test_what_changes_nothing_runs_no_scf():
    atoms = attach(molecule("H2"), field=(0, 0, 0.1), mixer={"beta": 0.5})
    energy = atoms.get_potential_energy()
    assert not atoms.calc.set(
        xc="lda", accuracy=np.float64(0.1), field=np.array([0, 0, 0.1]), mixer={"beta": 0.5}
    )
    atoms.calc.set(maxiter=50)
    atoms.positions = atoms.get_positions()
    atoms.cell = [3, 4, 5]
    atoms.get_forces()
    atoms.get_charges()
    assert atoms.get_potential_energy() == energy
    assert log_of(atoms).count("Converged") == 1


def test_the_cell_changes_nothing_without_pbc():
    atoms = molecule("H2")
    energy = energy_of(atoms)
    atoms.cell = [0.5, 0.5, 0.5]
    assert energy_of(atoms) == energy


@pytest.mark.parametrize("cell", [[9, 9, 9], [[9, 0, 0], [5, 9, 0], [-3, 2, 9]]])
def test_a_wrapped_molecule_is_put_back_together(cell):
    whole = attach(molecule("SiH4"), accuracy=0.3)
    wrapped = attach(molecule("SiH4", cell=cell, pbc=True), accuracy=0.3)
    wrapped.wrap()
    given = wrapped.get_positions()
    assert np.ptp(given, axis=0).min() > 5
    assert wrapped.get_potential_energy() == pytest.approx(whole.get_potential_energy(), abs=1e-4)
    assert wrapped.get_forces() == pytest.approx(whole.get_forces(), abs=1e-3)
    assert (wrapped.positions == given).all()

    wrapped.positions[1] += 0.01
    wrapped.get_potential_energy()
    assert log_of(wrapped).count("treated as one isolated system") == 1


def test_a_chain_longer_than_half_its_cell_is_put_back_together():
    chain = Atoms("H8", [[0, 0, 0.9 * i - 3] for i in range(8)], cell=[8, 8, 11])
    energy = energy_of(chain)
    chain.pbc = True
    chain.wrap()
    assert energy_of(chain) == pytest.approx(energy, abs=1e-4)


@pytest.mark.parametrize(
    "atoms",
    [
        bulk("Si"),
        bulk("Na"),
        bulk("Ar"),
        bulk("Fe"),
        bulk("NaCl", "rocksalt", 5.64),
        bulk("Al", cubic=True) * 3,
        fcc111("Pt", (2, 2, 2), vacuum=8),
        graphene(vacuum=8),
        Atoms("Au", cell=[0, 0, 2.6], pbc=[False, False, True]),
    ],
    ids=lambda atoms: atoms.get_chemical_formula(),
)
def test_a_periodic_structure_is_refused(atoms):
    with pytest.raises(ValueError, match=r"is periodic.*pbc = False"):
        energy_of(atoms)


def test_an_odd_electron_without_a_moment_is_noticed():
    atoms = attach(Atoms("H"))
    with pytest.warns(UserWarning, match="is odd.*multiplicity=2"):
        atoms.get_potential_energy()
    assert "is odd" in log_of(atoms)
    for keywords in {"magmom": 1}, {"spinpol": False}:
        atoms = attach(Atoms("H"), **keywords)
        atoms.get_potential_energy()
        assert "is odd" not in log_of(atoms)


@pytest.mark.parametrize(
    ("keywords", "electrons", "moment"),
    [({"charge": 0, "magmom": 2}, 2, 2), ({"charge": 0}, 2, 0), ({"spinpol": False}, 1, 0)],
    ids=str,
)
def test_a_keyword_overrides_the_atoms(keywords, electrons, moment):
    atoms = attach(molecule("H2", charges=[0.5, 0.5], magmoms=[0.5, 0.5]), **keywords)
    atoms.positions *= 1.5
    assert atoms.get_magnetic_moment() == pytest.approx(moment, abs=1e-3)
    assert atoms.calc.get_number_of_electrons() == electrons
    assert log_of(atoms).count("overrides") == len(keywords)
    assert atoms.get_initial_charges().sum() == atoms.get_initial_magnetic_moments().sum() == 1


def test_an_electron_that_only_the_wall_holds_gives_a_warning():
    atoms = attach(molecule("H2"), charge=-1, spinpol=False)
    with pytest.warns(UserWarning, match="HOMO is positive"):
        atoms.get_potential_energy()
    assert "Warning: The HOMO is positive" in log_of(atoms)


def test_a_cation_does_not_feel_the_wall():
    ion = molecule("NH3")
    ion.symbols[0] = "S"
    ion.positions *= 1.35
    energies = [energy_of(ion, charge=1, accuracy=0.01, vacuum=v) for v in (4, 6, 9, 13)]
    assert np.ptp(energies) < 1e-3


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize("xc", ["LDA", "PBE", "BLYP"])
@pytest.mark.parametrize(("name", "charge", "magmom"), [("H", 0, 1), ("H2", 1, -1), ("H2", 0, 2)])
def test_an_empty_spin_channel(name, charge, magmom, xc, symmetry):
    atoms = attach(molecule(name), charge=charge, magmom=magmom, xc=xc, symmetry=symmetry)
    assert np.isfinite(atoms.get_forces()).all()
    assert atoms.get_magnetic_moments().sum() == pytest.approx(magmom, abs=1e-3)
    assert not atoms.calc.get_occupation_numbers(spin=int(magmom > 0)).any()
    assert np.isfinite([*atoms.calc.get_homo_lumo(), atoms.calc.get_fermi_level()]).all()


@pytest.mark.parametrize("keywords", [{}, {"symmetry": False}, {"xc": "PBE"}, {"spinpol": True}])
@pytest.mark.parametrize("symbol", ["H", "Na"])
def test_no_electrons(symbol, keywords):
    atoms = attach(Atoms(symbol, [[1, 2, 3]]), charge=1, pseudopotentials="gth-q1", **keywords)
    assert atoms.get_potential_energy() == pytest.approx(0, abs=1e-9)
    assert atoms.get_forces() == pytest.approx(np.zeros((1, 3)), abs=1e-9)
    assert atoms.get_dipole_moment() == pytest.approx([1, 2, 3])
    assert atoms.get_charges() == pytest.approx([1])
    if symbol == "H":
        assert atoms.calc.get_eigenvalues()[0] == pytest.approx(-13.606, abs=0.1)
    assert "nan" not in log_of(atoms)


def assert_nothing_stale_and_usable(atoms):
    assert not atoms.calc.results
    with pytest.raises(PropertyNotPresent):
        atoms.calc.get_eigenvalues()
    atoms.calc.set(maxiter=200, txt=None)
    assert atoms.get_potential_energy() == pytest.approx(energy_of(atoms, accuracy=0.01), abs=5e-3)


def test_after_an_scf_error():
    atoms = attach(molecule("H2"), accuracy=0.01)
    atoms.get_potential_energy()
    atoms.calc.set(maxiter=1)
    stretch(atoms)
    for _ in range(2):
        with pytest.raises(SCFError, match=r"maxiter=1.*Try"):
            atoms.get_potential_energy()
    assert_nothing_stale_and_usable(atoms)


@pytest.mark.parametrize("moment", ["Discretization", "   2 ", "Converged", "Time"])
def test_after_ctrl_c(moment):
    class Interrupting(io.StringIO):
        def write(self, text):
            if text.startswith(moment):
                raise KeyboardInterrupt

    atoms = attach(molecule("H2"), accuracy=0.01)
    atoms.get_potential_energy()
    atoms.calc.set(txt=Interrupting())
    stretch(atoms)
    with pytest.raises(KeyboardInterrupt):
        atoms.get_potential_energy()
    assert_nothing_stale_and_usable(atoms)


@pytest.mark.parametrize("opened", [True, False])
def test_parameters_survive_trajectories_and_databases(tmp_path, opened):
    with (tmp_path / "open.txt").open("w") as log:
        atoms = attach(
            molecule("H2"),
            txt=log if opened else tmp_path / "log.txt",
            checkpoint=tmp_path / "h2.ces",
            accuracy=np.float32(0.125),
            nbands=np.int64(3),
            spinpol=np.False_,
            field=np.array([0, 0, 0.1]),
            mixer={"beta": np.float64(0.5)},
        )
        energy = atoms.get_potential_energy()
        ase.io.write(tmp_path / "h2.traj", atoms)
        with ase.db.connect(tmp_path / "h2.db") as database:
            database.write(atoms)
    read, row = ase.io.read(tmp_path / "h2.traj"), ase.db.connect(tmp_path / "h2.db").get(1)
    assert read.get_potential_energy() == row.energy == energy
    for stored in read.calc.parameters, row.calculator_parameters:
        assert ClusterES(**stored).todict() == atoms.calc.todict()


@linux_only
@pytest.mark.slow
def test_memory_and_open_files_stay_level(tmp_path):
    calc = ClusterES(accuracy=1, txt=tmp_path / "log.txt")
    rng, levels = np.random.default_rng(0), []
    tracemalloc.start()
    try:
        for _ in range(4):
            for length in rng.uniform(0.7, 2.0, 25):
                # A new cutoff makes new tables, which no cache may keep for ever.
                calc.set(ecut=rng.uniform(200, 250))
                calc.get_forces(Atoms("H2", [[0, 0, 0], [0, 0, length]]))
            gc.collect()
            files = len(list(Path("/proc/self/fd").iterdir()))
            levels.append((tracemalloc.get_traced_memory()[0], files))
    finally:
        tracemalloc.stop()
    memory, files = zip(*levels, strict=True)
    assert memory[-1] - memory[1] < 1e6
    assert len(set(files)) == 1


ABSURD_JOBS = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

from ase import Atoms
from ase.build import molecule
from ase_clusteres import ClusterES

in_picometres = molecule("C6H6")
in_picometres.positions *= 100
for atoms in Atoms("CO", [[0, 0, 0], [0, 0, 1000]]), in_picometres:
    try:
        ClusterES(txt=None).get_potential_energy(atoms)
    except MemoryError as error:
        print(error)
"""


@linux_only
def test_absurd_distances_are_refused_under_a_memory_cap():
    command = [sys.executable, "-c", ABSURD_JOBS]
    output = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert output.count("This job needs about") == output.count("positions are in") == 2


def test_a_calculator_answers_for_the_atoms_it_was_last_given():
    first, second = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]]), Atoms("He")
    first.calc = calc = ClusterES(accuracy=0.05, txt=None)
    first.get_potential_energy()
    second.calc = calc
    assert calc.get_point_group() == "Kh"


def test_the_discretization_can_be_set_where_a_vacuum_was_given():
    atoms = Atoms("He", calculator=ClusterES(accuracy=0.05, vacuum=3.5, txt=None))
    energy = atoms.get_potential_energy()
    atoms.calc.set(**atoms.calc.get_discretization())
    assert atoms.calc.parameters["vacuum"] is None
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-4)


def test_a_scan_leaves_the_checkpoint_alone(tmp_path):
    atoms, path = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]]), tmp_path / "H2.ces"
    atoms.calc = ClusterES(accuracy=0.05, checkpoint=path, txt=None)
    atoms.get_potential_energy()
    before = path.read_bytes()
    fit_bond_length(atoms, 0, 1, np.linspace(0.7, 0.85, 4))
    assert path.read_bytes() == before
