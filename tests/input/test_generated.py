"""``pseudopotentials="oncv"`` as a user meets it: names, the cache, files, advice and forces."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.fd import calculate_numerical_forces

from ase_clusteres import ClusterES
from ase_clusteres._cli.main import main
from ase_clusteres._input.generated import generated_potential
from ase_clusteres._input.pseudopotentials import resolve
from ase_clusteres._output.upf import ESPRESSO_NAMES
from ase_clusteres.solver.pseudo.oncv import generator
from ase_clusteres.solver.pseudo.readers.functionals import from_espresso

K = np.linspace(0.1, 12, 40)


def solved(atoms, pseudopotentials="oncv", **parameters):
    parameters = {"xc": "PBE", "txt": None} | parameters
    atoms.calc = ClusterES(pseudopotentials=pseudopotentials, **parameters)
    atoms.get_potential_energy()
    return atoms


def sodium(magmoms=None):
    return Atoms("Na3", [[0, 0, 0], [0, 0.2, 3.1], [2.9, 0.1, 0.8]], magmoms=magmoms)


def potentials_in(cache):
    return [path for path in cache.iterdir() if not path.match("kernel_*")]


def hydrogen():
    """Its local potential, as a new process would get it."""
    return generated_potential.__wrapped__(1, None, "PBE").local.transform(K)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "ase-clusteres"


def test_names_valences_and_functionals():
    table = resolve({"Na": "ONCV-q1", "H": "gth", "default": "oncv"}, ["Na", "H", "Li"], "LDA")
    assert [p.name for p in table.values()] == ["oncv-q1", "gth-pade-q1", "oncv-q3"]
    other = resolve("oncv-q1", ["Na"], "RPBE")["Na"]
    assert (other.xc, table["Na"].xc) == ("RPBE", "LDA")
    assert other != table["Na"]


@pytest.mark.parametrize(
    ("symbol", "name", "message"),
    [
        ("Ce", "oncv", "no potential for Ce; it has H to La, Lu to Po, Rn.*UPF or psp8 file"),
        ("K", "oncv-q7", "no K with 7 valence electrons. Use 'oncv-q9' or 'oncv-q1', or .* file"),
    ],
)
def test_what_the_table_lacks_is_explained(symbol, name, message):
    with pytest.raises(ValueError, match=message):
        solved(Atoms(symbol), name)


def test_the_cache_spares_the_generator(cache, monkeypatch):
    first = hydrogen()
    monkeypatch.delattr(generator, "construct")
    assert np.array_equal(hydrogen(), first)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data.replace(b"-2.", b"-3.")],
    ids=["empty", "cut", "altered"],
)
def test_a_damaged_cache_is_mended(cache, damage):
    first = hydrogen()
    (file,) = potentials_in(cache)
    whole = file.read_bytes()
    assert damage(whole) != whole
    file.write_bytes(damage(whole))
    assert np.array_equal(hydrogen(), first)
    assert file.read_bytes() == whole


def test_a_cache_that_cannot_be_written_does_no_harm(cache):
    cache.write_text("a file where the folder should be")
    assert np.array_equal(hydrogen(), generated_potential(1, None, "PBE").local.transform(K))


def test_many_writers_share_the_cache(cache):
    with ThreadPoolExecutor(6) as pool:
        first, *others = pool.map(lambda _: hydrogen(), range(6))
    assert all(np.array_equal(other, first) for other in others)
    assert len(potentials_in(cache)) == 1


def test_an_exported_file_gives_the_same_energy(tmp_path, capsys):
    path = tmp_path / "Na.upf"
    assert main(["pseudo", "na", "--valence", "1", "--xc", "revpbe", "-o", str(path)]) == 0
    assert "Na: oncv-q1 for revPBE" in capsys.readouterr().out
    direct, exported = (solved(sodium(), p, xc="revPBE", charge=1) for p in ("oncv-q1", path))
    assert exported.get_potential_energy() == pytest.approx(direct.get_potential_energy(), abs=1e-3)


@pytest.mark.parametrize("xc", ESPRESSO_NAMES)
def test_the_name_of_an_exported_functional_is_read_back(xc):
    assert from_espresso(ESPRESSO_NAMES[xc]) == xc


def test_a_functional_that_espresso_would_misread_is_not_exported(tmp_path, capsys):
    pytest.importorskip("pyscf")
    assert main(["pseudo", "H", "--xc", "OLYP", "-o", str(tmp_path / "H.upf")]) == 1
    assert "no name for OLYP" in capsys.readouterr().err and not (tmp_path / "H.upf").exists()


def test_the_command_refuses_what_is_no_element(capsys):
    assert main(["pseudo", "Xx"]) == 1
    assert "not an element" in capsys.readouterr().err


def test_forces_with_spin_and_after_a_restart(tmp_path):
    atoms = solved(sodium([1, 0, 0]), "oncv-q1", convergence={"density": 1e-6})
    atoms.calc.write(tmp_path / "Na3.ces")
    again = ClusterES(restart=tmp_path / "Na3.ces", txt=None).get_atoms()
    differences = calculate_numerical_forces(again, 0.01, [1], [2], force_consistent=True)
    assert atoms.get_forces()[1, 2] == pytest.approx(differences.item(), abs=1e-3)


def test_the_log_and_the_memory_refusal_point_to_the_table():
    far = Atoms("Na2", [[0, 0, 0], [0, 0, 200]])
    log = io.StringIO()
    with pytest.raises(MemoryError, match=r"pseudopotentials='oncv'.* \d+ times smaller"):
        solved(far, "gth", symmetry=False, txt=log)
    solved(molecule("H2"), "gth", accuracy=0.05, txt=log)
    assert "pseudopotentials='oncv'" in log.getvalue()
    log = io.StringIO()
    solved(molecule("H2"), accuracy=0.05, txt=log)
    assert "pseudopotentials='oncv'" not in log.getvalue()
