"""The ``pseudopotentials`` parameter."""

from pathlib import Path

import pytest
from ase.units import Bohr
from pseudo_files import assert_same_operator, cp2k, psp8, pspcod10, save, upf2

from ase_clusteres._input.pseudopotentials import notes, resolve, validate


def names(spec, symbols, xc="LDA"):
    return [pseudo.name for pseudo in resolve(spec, symbols, xc).values()]


@pytest.mark.parametrize(
    ("xc", "family"),
    [("LDA", "pade"), ("VWN", "pade"), ("PBEsol", "pbe"), ("RPBE", "pbe"), ("BLYP", "blyp")],
)
def test_gth_follows_the_functional(xc, family):
    assert names("GTH", ["O", "H", "H"], xc) == [f"gth-{family}-q6", f"gth-{family}-q1"]


def test_kinds_can_be_mixed(tmp_path):
    save(tmp_path / "Si.psp8", psp8(xc=2, extension=0))
    spec = {"Na": "GTH-q1", "Al": "EC", "H": "ae", "O": "gth-pbe-q6", "default": tmp_path}
    expected = ["gth-pade-q1", "ec", "ae", "gth-pbe-q6", "Si.psp8"]
    assert names(spec, ["Na", "Al", "H", "O", "Si"]) == expected


def test_elements_left_out_get_gth():
    assert names({"Na": "ec"}, ["Na", "Cl"]) == ["ec", "gth-pade-q7"]


def test_own_evanescent_core_is_in_angstrom():
    own = resolve({"Na": {"z": 1, "alpha": 3.499, "radius": 0.494 * Bohr}}, ["Na"], "LDA")
    assert_same_operator(own["Na"], resolve("ec", ["Na"], "LDA")["Na"], 1e-10)


def test_entry_of_a_cp2k_file(tmp_path):
    path = save(tmp_path / "POTENTIALS", cp2k("GTH-PBE-q4_old") + cp2k())
    assert names(str(path), ["Si"], "PBE") == ["POTENTIALS:GTH-PBE-q4"]
    entry = {"file": path, "name": "GTH-PBE-q4_old"}
    for spec in (entry, {"Si": entry}):
        assert names(spec, ["Si"], "PBE") == ["POTENTIALS:GTH-PBE-q4_old"]


@pytest.mark.parametrize(
    "name",
    [
        "Si.psp8",
        "Si-sp.psp8",
        "Si_ONCV_PBE-1.2.upf",
        "si.pbe-rrkj.UPF",
        "SI.UPF.gz",
        "14_Si_4_1.9_1.9_pbe_n_v1.0.psp8",
        "14si.4.hgh",
        "Si",
    ],
)
def test_directory_search(tmp_path, name):
    for decoy in ["S.upf", "SiC.upf", "Si2.upf", "6si.hgh", "._Si.upf", name]:
        save(tmp_path / decoy, pspcod10())
    save(tmp_path / "Si.djrepo", '{"hints": {}}')
    assert names(str(tmp_path), ["Si"], "PBE") == [name]


def test_directory_errors_list_what_was_found(tmp_path):
    save(tmp_path / "Si.upf", upf2())
    save(tmp_path / "Si.psp8", psp8())
    with pytest.raises(ValueError, match=r"several files for Si: Si\.psp8, Si\.upf"):
        resolve(tmp_path, ["Si"], "PBE")
    with pytest.raises(ValueError, match=r"no file named for S; it holds Si\.psp8, Si\.upf"):
        resolve(tmp_path, ["S"], "PBE")


@pytest.mark.filterwarnings("error")
def test_a_file_for_another_functional_warns(tmp_path):
    path = save(tmp_path / "Si.psp8", psp8(xc=-1012, extension=0))
    resolve({"Si": path}, ["Si", "H"], "PW92")
    with pytest.warns(UserWarning, match="made for PW92, but xc is LDA"):
        resolve(path, ["Si"], "LDA")


def test_notes(tmp_path):
    path = save(tmp_path / "Si\nx.upf", psp8(extension=0))
    pseudos = resolve({"Si": path, "Al": "ec"}, ["Na", "O", "Al", "Si"], "PBE")
    sodium, oxygen, aluminium, silicon = (notes(pseudo, "PBE") for pseudo in pseudos.values())
    assert "{'Na': 'gth-q1'}" in sodium[0]
    assert oxygen == aluminium == []
    assert silicon == [f"Si?x.upf has SHA-256 {pseudos['Si'].digest}"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (None, "not a pseudopotential"),
        ("", "not a pseudopotential"),
        (["gth"], "not a pseudopotential"),
        ({"NA": "gth"}, "Did you mean 'Na'"),
        ({"Na": 1}, "not a pseudopotential"),
        ({"Na": {"name": "GTH-PBE"}}, "not a pseudopotential"),
        ({"Na": {"file": "x", "nmae": "y"}}, "not a pseudopotential"),
        ({"Na": {"z": 1, "alpha": 3.5}}, "'radius'"),
        ({"Na": {"z": 1, "alpha": 1, "radius": 0.3}}, "alpha between"),
        ({"Na": {"z": 1, "alpha": 3, "radius": float("nan")}}, "radius"),
    ],
)
def test_malformed_parameters(spec, message):
    with pytest.raises(ValueError, match=message):
        validate(spec)


def test_only_resolving_looks_for_files(tmp_path):
    for spec in (tmp_path / "absent", "ght", Path("gth")):
        validate(spec)
        with pytest.raises(FileNotFoundError, match="Use 'oncv', 'gth'"):
            resolve(spec, ["H"], "LDA")


@pytest.mark.parametrize(
    ("spec", "symbol", "xc", "message"),
    [
        ("gth-q3", "Na", "LDA", "Use 'gth-q9' or 'gth-q1'"),
        ("gth", "Fr", "LDA", "no pseudopotential for Fr"),
        ("gth", "Pt", "BLYP", "'gth-pbe'"),
        ("ec", "O", "LDA", "only for Li, Na, Mg, Al, Ba"),
        ("ae", "X", "LDA", "not an element"),
        ({"Li": {"z": 5, "alpha": 3, "radius": 0.2}}, "Li", "LDA", "cannot have 5"),
    ],
)
def test_missing_potentials(spec, symbol, xc, message):
    with pytest.raises(ValueError, match=message):
        resolve(spec, [symbol], xc)
