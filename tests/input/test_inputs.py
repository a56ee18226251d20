"""Every parameter and result does what it says, and bad input is refused before any work."""

import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import PropertyNotImplementedError, PropertyNotPresent
from ase.calculators.singlepoint import SinglePointCalculator
from ase.dft import DOS
from ase.dft.bandgap import bandgap

from ase_clusteres import ClusterES

misses_accuracy = pytest.mark.filterwarnings("ignore::ase_clusteres._errors.ClusterESWarning")


def solve(atoms, **keywords):
    atoms.calc = ClusterES(txt=None, **keywords)
    atoms.get_potential_energy()
    return atoms.calc


def hydrogen(**properties):
    return Atoms("H2", [[0, 0, 0], [0, 0, 0.75]], **properties)


@pytest.fixture(scope="module")
def silane():
    return solve(molecule("SiH4"), accuracy=0.05)


@pytest.mark.parametrize(
    ("atoms", "keywords", "cause"),
    [
        (Atoms(), {}, "no atoms"),
        (Atoms("H3", [[0, 0, 1], [0, 0, 0], [0, 0, 1]]), {}, "Atoms 0 and 2 overlap"),
        (Atoms("H2", [[0, 0, 0], [0, 0, np.nan]]), {}, "atom 1.*NaN"),
        (Atoms("H2", [[0, 0, np.inf], [0, 0, 0]]), {}, "atom 0.*finite"),
        (hydrogen(cell=[5, 5, np.nan], pbc=True), {}, "cell"),
        (hydrogen(cell=[[5, 0, 0], [5, 0, 0], [0, 0, 5]], pbc=True), {}, "cell"),
        (hydrogen(charges=[0, np.nan]), {}, "initial charges"),
        (hydrogen(magmoms=[0, np.nan]), {}, "initial magnetic moments"),
        (hydrogen(magmoms=np.eye(3)[:2]), {}, "initial magnetic moments"),
        (hydrogen(magmoms=[5, 0]), {}, "moment of atom 0.*impossible"),
        (Atoms("Og"), {}, "Og"),
        (Atoms("X"), {}, "'X' is not an element"),
        (Atoms("O"), {"pseudopotentials": "ec"}, r"\bO\b"),
        (hydrogen(), {"radius": 3, "center": [0, 0, -2.5]}, "Atom 1 lies outside"),
        (hydrogen(), {"radius": 0.2}, "lies outside"),
        (hydrogen(), {"charge": 3}, "charge of 3 is impossible"),
        (hydrogen(), {"charge": -100}, "charge of -100 is impossible"),
        (hydrogen(), {"magmom": 3}, "moment of 3 is impossible"),
        (hydrogen(), {"ecut": 0.1, "radius": 5}, "basis is too small"),
        (Atoms("Si"), {"lmax": 0, "nradial": 1}, "basis is too small"),
    ],
)
def test_bad_input_is_refused_before_the_scf(atoms, keywords, cause):
    log = io.StringIO()
    with pytest.raises(ValueError, match=cause):
        ClusterES(txt=log, **keywords).get_potential_energy(atoms)
    assert "density error" not in log.getvalue()


@pytest.mark.parametrize("keywords", [{"ecut": 1e9}, {"lmax": 10**5}, {"radius": 1e4}])
def test_a_job_too_large_for_memory_is_refused(keywords):
    with pytest.raises(MemoryError, match=r"needs about .* GB"):
        solve(hydrogen(), **keywords)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"acuracy": 0.1}, "Did you mean 'accuracy'"),
        ({"Ecut": 300}, "Did you mean 'ecut'"),
        ({"kpts": (2, 2, 2)}, "'kpts' is not a parameter"),
        ({"mixer": {"betta": 0.1}}, "Did you mean 'beta'"),
        ({"xc": "PEB"}, "PEB.*PBE"),
        ({"ecut": 300, "nradial": 20}, "not both"),
        ({"vacuum": 4, "radius": 5}, "not both"),
        ({"spinpol": False, "magmom": 1}, "needs spin"),
    ],
)
def test_bad_keywords_name_the_cure(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        ClusterES(**keywords)


BAD_VALUES = {
    "accuracy": [0, -1, np.nan, "high", None],
    "ecut": [0, np.inf, True, "300", 10**400],
    "lmax": [-1, 2.5, np.nan],
    "nradial": [0],
    "vacuum": [-1],
    "radius": [0],
    "center": [0, [0, 0], [0, 0, np.nan]],
    "oversampling": [0.9],
    "quadrature": ["simpson"],
    "charge": [np.nan, "1", 1j],
    "spinpol": ["yes", 2],
    "magmom": [[1, 1]],
    "smearing": [-0.1],
    "nbands": [0],
    "field": [0.1, "xyz"],
    "symmetry": ["off", -1],
    "eigensolver": ["davidson"],
    "mixer": [0.3, {"beta": 0}, {"history": 0}, {"quantity": "spin"}],
    "convergence": [1e-6, {"density": 0}],
    "maxiter": [0],
    "transform": ["fft"],
    "threads": [0],
    "comm": [4],
    "process_grid": [2, (0, 1)],
    "checkpoint": [True],
    "txt": [3, "", "a\0b", io.BytesIO()],
}


@pytest.mark.parametrize("name", BAD_VALUES)
def test_a_bad_value_is_named_and_changes_nothing(name):
    calc = ClusterES()
    for value in BAD_VALUES[name]:
        with pytest.raises(ValueError, match=name):
            calc.set(xc="PBE", **{name: value})
    assert calc.todict() == {}


@misses_accuracy
@pytest.mark.parametrize(
    "keywords",
    [
        {"lmax": 0},
        {"lmax": 1},
        {"nradial": 1},
        {"oversampling": 1},
        {"oversampling": 4},
        {"accuracy": 1},
        {"accuracy": 100},
        {"vacuum": 0.5},
        {"nbands": 1},
        {"smearing": 0.3},
        {"smearing": 1e-12},
        {"charge": 0.5},
        {"magmom": 0},
        {"magmom": -0.5},
        {"spinpol": True},
        {"center": [0.5, 0.3, 0]},
        {"quadrature": "gauss-jacobi"},
        {"mixer": {"beta": 0.3, "history": 1}},
        {"xc": "pbesol"},
    ],
    ids=str,
)
@pytest.mark.parametrize("symmetry", [True, False])
def test_odd_values_work(keywords, symmetry):
    atoms = hydrogen()
    calc = solve(atoms, symmetry=symmetry, **{"accuracy": 0.1} | keywords)
    spins = range(calc.get_number_of_spins())
    electrons = sum(calc.get_occupation_numbers(spin=spin).sum() for spin in spins)
    assert electrons == pytest.approx(2 - keywords.get("charge", 0), abs=1e-3)
    assert atoms.get_magnetic_moment() == pytest.approx(keywords.get("magmom", 0), abs=1e-3)
    assert np.isfinite(atoms.get_forces()).all()
    assert np.isfinite([*calc.get_error_estimate().values(), calc.get_fermi_level()]).all()
    for name in keywords.keys() & calc.get_discretization().keys():
        assert calc.get_discretization()[name] == pytest.approx(keywords[name])


@misses_accuracy
def test_the_uniform_basis_converges_from_above():
    limit = solve(hydrogen(), accuracy=1e-3).get_potential_energy()
    basis = {"radius": 4.5, "lmax": 10, "oversampling": 2}
    found = [solve(hydrogen(), nradial=n, **basis).get_potential_energy() for n in (10, 20, 50)]
    assert found[0] > found[1] > found[2] == pytest.approx(limit, abs=3e-3)


@misses_accuracy
@pytest.mark.parametrize("keywords", [{}, {"nradial": 20}, {"symmetry": False}], ids=str)
def test_the_discretization_passed_back_repeats_the_calculation(keywords):
    atoms = molecule("LiH")
    atoms.translate([1, 2, 3])
    keywords = keywords | {"pseudopotentials": {"Li": "ec"}, "convergence": {"density": 1e-6}}
    first = solve(atoms.copy(), **keywords)
    basis = first.get_discretization()
    cut = set() if keywords.get("symmetry", True) else {"mmax", "axis"}
    assert basis.keys() - {"ecut", "nradial"} == cut | {
        "lmax",
        "radius",
        "center",
        "oversampling",
        "quadrature",
    }
    second = solve(atoms.copy(), **keywords | basis)
    for name, value in basis.items():
        assert second.get_discretization()[name] == pytest.approx(value)
    assert second.results["energy"] == pytest.approx(first.results["energy"], abs=1e-6)


def test_vacuum_is_rounded_up():
    radius = solve(hydrogen(), vacuum=5).get_discretization()["radius"]
    assert 5.375 <= radius < 5.7


def test_settings_that_miss_the_accuracy_name_the_parameter():
    for name, value in {"ecut": 200, "lmax": 1, "vacuum": 1.5}.items():
        with pytest.warns(UserWarning, match=f"Raise {name}"):
            solve(hydrogen(), **{name: value})


def test_nbands():
    calc = solve(hydrogen(), nbands=12)
    assert calc.get_number_of_bands() == len(calc.get_eigenvalues()) == 12
    assert (np.diff(calc.get_eigenvalues()) >= 0).all()


def test_too_few_bands_are_added_to():
    calc = solve(Atoms("Si"), nbands=1)
    assert calc.get_occupation_numbers().sum() == pytest.approx(4)


def test_a_field_polarizes_and_lowers_the_energy():
    """To second order the energy changes by -μ·E/2, with μ the induced dipole."""
    # Without symmetry both calculations have one grid, whose error cancels.
    field, tight = np.array([0.06, 0, 0.08]), {"symmetry": False, "convergence": {"density": 1e-6}}
    polarized = solve(hydrogen(), field=field, **tight)
    free = solve(hydrogen(), **polarized.get_discretization(), **tight)
    work = polarized.results["dipole"] @ field
    assert work > 0
    assert polarized.get_energy_terms()["field"] == pytest.approx(-work, rel=1e-4)
    assert polarized.results["energy"] - free.results["energy"] == pytest.approx(
        -work / 2, rel=0.01
    )


def test_the_energy_follows_the_level_as_charge_is_removed():
    """Janak's theorem."""
    basis = solve(hydrogen()).get_discretization()
    less, middle, more = (solve(hydrogen(), charge=q, **basis) for q in (0.35, 0.3, 0.25))
    slope = (more.results["energy"] - less.results["energy"]) / 0.1
    assert slope == pytest.approx(middle.get_eigenvalues()[0], abs=5e-3)
    assert middle.get_number_of_electrons() == pytest.approx(1.7)


def test_energy_is_that_of_zero_smearing():
    cold, warm = (
        solve(Atoms("O", magmoms=[2]), smearing=width, open_shell="shared") for width in (0, 0.01)
    )
    assert cold.get_occupation_numbers(spin=1)[:4] == pytest.approx([1, 1 / 3, 1 / 3, 1 / 3])
    assert cold.results["free_energy"] == pytest.approx(cold.results["energy"], abs=1e-9)
    assert warm.results["energy"] == pytest.approx(cold.results["energy"], abs=2e-4)
    entropy = -np.log(1 / 3) - 2 * np.log(2 / 3)
    assert warm.results["energy"] - warm.results["free_energy"] == pytest.approx(0.01 * entropy)


def test_energy_terms_add_up_to_the_free_energy():
    calc = solve(molecule("Si2"), field=[0, 0, 0.2], smearing=0.2, accuracy=0.1)
    terms = calc.get_energy_terms()
    names = {"kinetic", "local", "nonlocal", "hartree", "xc", "ion_ion", "field", "entropy"}
    assert terms.keys() == names
    assert all(terms.values())
    assert sum(terms.values()) == pytest.approx(calc.results["free_energy"], abs=1e-9)


def test_the_methods_of_a_dft_calculator(silane):
    homo, lumo = silane.get_homo_lumo()
    assert (homo, lumo) == pytest.approx(silane.get_eigenvalues()[3:5])
    assert homo < silane.get_fermi_level() < lumo
    assert (silane.get_number_of_spins(), silane.get_spin_polarized()) == (1, False)
    assert silane.get_number_of_electrons() == 8
    assert silane.get_xc_functional() == "LDA"
    assert silane.get_ibz_k_points().tolist() == [[0, 0, 0]]
    assert silane.get_k_point_weights().tolist() == [1]
    for keywords in {"spin": 1}, {"spin": -1}, {"kpt": 1}:
        with pytest.raises(ValueError, match="must be 0"):
            silane.get_eigenvalues(**keywords)


def test_bandgap_and_dos(silane):
    homo, lumo = silane.get_homo_lumo()
    assert bandgap(silane)[0] == pytest.approx(lumo - homo)
    dos = DOS(silane, width=0.2, npts=2001)
    below = dos.get_energies() < 0
    electrons = np.trapezoid(dos.get_dos()[below], dos.get_energies()[below])
    assert electrons == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize("magmom", [None, 1])
def test_bandgap_with_spin(magmom):
    calc = solve(molecule("SiH3"), magmom=magmom, accuracy=0.3)
    homo, lumo = calc.get_homo_lumo()
    assert bandgap(calc)[0] == pytest.approx(lumo - homo)


def test_results_suit_a_single_point_calculator(silane):
    for name in silane.implemented_properties:
        silane.get_property(name)
    assert SinglePointCalculator(silane.atoms, **silane.results).results.keys() == {
        *silane.implemented_properties
    }
    with pytest.raises(PropertyNotImplementedError):
        silane.get_stress()


def test_results_need_a_calculation():
    with pytest.raises(PropertyNotPresent, match="get_potential_energy"):
        ClusterES().get_eigenvalues()


def test_label_directory_and_atoms(tmp_path):
    for place in {"directory": tmp_path / "a"}, {"label": f"{tmp_path}/b/run"}:
        atoms = hydrogen()
        calc = ClusterES(atoms=atoms, txt="log.txt", accuracy=0.3, **place)
        assert atoms.calc is calc
        assert calc.get_potential_energy() == atoms.get_potential_energy()
    assert calc.prefix == "run"
    assert sorted(tmp_path.glob("*/*")) == [tmp_path / "a/log.txt", tmp_path / "b/log.txt"]
