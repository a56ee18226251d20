"""Structure files: their charge and spin, their layouts, and files that are cut or altered."""

import gzip
import lzma
import os
import random
import warnings
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr
from pytest import approx

from ase_clusteres import ClusterESWarning, InputError
from ase_clusteres._input.parameters import DEFAULTS
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres._input.system import make_system

pytestmark = pytest.mark.filterwarnings("error")

ROUTE = "%mem=1GB\n#p pbepbe/def2svp opt=modredundant {}\n\n2 1\n\n"
HEADER = "\n  program           {}\n\n"
PDB = (
    "HETATM    1  O   HOH     1       0.000   0.000   0.000  1.00  0.00           O{}\n"
    "HETATM    2  H   HOH     1       0.000   0.000   0.970  1.00  0.00           {}\n"
)
MOL = (
    "  2  1  0  0  0  0  0  0  0  0999 V2000\n"
    "    0.0000    0.0000    0.0000 O   0  {}  0  0  0  0\n"
    "    0.0000    0.0000    0.9700 H   0  0  0  0  0  0\n"
    "  1  2  1  0\n{}M  END\n"
)
V3000 = (
    "  0  0  0  0  0  0  0  0  0  0999 V3000\nM  V30 BEGIN CTAB\nM  V30 COUNTS 2 1 0 0 0\n"
    "M  V30 BEGIN ATOM\nM  V30 1 O 0 0 0 0 -\nM  V30 CHG=-1\nM  V30 2 H 0 0 0.97 0 MASS=2\n"
    "M  V30 END ATOM\nM  V30 BEGIN BOND\nM  V30 1 1 1 2\nM  V30 END BOND\nM  V30 END CTAB\nM  END\n"
)
ANION, RADICAL, CATION = (-1, None), (0, 1), (1, 2)
"""The charge and the fixed moment."""

# Each holds O and H, 0.97 Å apart. The H is deuterium where the name says so.
HYDROXYL = {
    "plain.xyz": ("2\nit's an anion; charge = -1; no spin\nO1 0 0 0\nH_a 0 0 0.97\n", ANION),
    "heavy.xyz": ("2\nmult=2\n8 0 0 0\nD 0 0 0.97\n", RADICAL),
    "columns.extxyz": (
        '2\nProperties=pos:R:3:species:S:1 Lattice="9 0 0 0 9 0 0 0 9" pbc="F F F" charge=1 spin=3'
        "\n0 0 0 O\n0 0 0.97 H\n",
        CATION,
    ),
    "heavy.gjf": (ROUTE.format("") + "1,3 0,1\nO(Fragment=1) 0 0 0\nH(Iso=2) 0 0 0.97\n", CATION),
    "frozen.com": (
        ROUTE.format("") + "-1 1\n8 -1 0. 0. 0.\nH-HO 0 0,0,.97 ! c\n\nB 1 2 F\n",
        ANION,
    ),
    "bohr.gjf": (ROUTE.format("\nUnits(Bohr)") + f"0 2\nO 0 0 0\nH 0 0 {0.97 / Bohr}\n", RADICAL),
    "zmatrix.gjf": (
        ROUTE.format("units=(au,deg)")
        + f"0 2\nO1\nX O1 1.\nH 1 r 2 -a\n\nr={0.97 / Bohr}\na 90.\n",
        RADICAL,
    ),
    "jobs.gjf": (
        ROUTE.format("") + "1 3\nO\nH 1 R\nVariables:\nR 0.97\n\n--Link1--\n# hf\n\nt\n\n0 2\nH\n",
        CATION,
    ),
    "codes.mol": (HEADER.format("3D") + MOL.format(5, ""), ANION),
    "radical.mol": (HEADER.format("3D") + MOL.format(4, ""), RADICAL),
    "heavy.sdf": (
        HEADER.format("3D")
        + MOL.format(5, "M  CHG  1   1   1\nM  RAD  1   1   3\nM  ISO  1   2   2\n")
        + "> <name>\nM  CHG  1   1   2\n\n$$$$\n"
        + HEADER.format("3D")
        + MOL.format(5, ""),
        CATION,
    ),
    "heavy.mol": (HEADER.format("3D") + V3000, ANION),
    "heavy.pdb": (
        f"MODEL 1\n{PDB.format('', 'H')}ENDMDL\nMODEL 2\n{PDB.format('1-', 'D')}ENDMDL\nEND\n",
        ANION,
    ),
    "box.pdb": (
        "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1\n"
        + PDB.format("-1", "H"),
        ANION,
    ),
    "coord": (f"$coord\n0 0 0 o f\n0 0 {0.97 / Bohr} h\n$eht charge=1 unpaired=2\n$end\n", CATION),
    "xtb.tmol": ("$chrg 0\n$spin 1\n$coord angs\n0 0 0 o\n0 0 0.97 h # c\n$end\n", RADICAL),
}
# The formula, the charge, the fixed moment, and the distance from the first atom to the second.
AMMONIUM, TRIPLET, WATER = ("H4N", 1, None, 1.022), ("O2", 0, 2, 1.21), ("H2O", 0, None, 0.969)
BROUGHT = {
    **dict.fromkeys(["nh4_charge.xyz", "nh4.gjf", "nh4.sdf", "nh4.pdb", "nh4.coord"], AMMONIUM),
    **dict.fromkeys(["o2_spin.xyz", "o2.com"], TRIPLET),
    **dict.fromkeys(
        ["bohr.gjf", "numbers.xyz", "labels.xyz", "deuterium.xyz", "cryst1.pdb"], WATER
    ),
}
DEUTERIUM = 2.014


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, text):
    Path(name.partition("@")[0]).write_text(text, encoding="utf-8")
    return read_structure(name)


def resaved(name, text):
    """The file as it is, and with other line endings, encodings, letter case and packing."""
    for other, data in [
        (name, text.encode()),
        (name, text.replace("\n", "\r\n").encode("utf-16")),
        (name, text.replace("\n", "\r").encode("utf-8-sig")),
        (name, text.replace("\n", "  \n").rstrip().encode("latin-1")),
        (name.upper(), text.upper().encode()),
        (name, text.lower().encode()),
        (f"{name}.gz", gzip.compress(text.encode())),
        (f"{name}.xz", lzma.compress(text.encode(), preset=0)),
    ]:
        Path(other).write_bytes(data)
        yield other


def state(atoms):
    system, remarks = make_system(atoms, DEFAULTS)
    assert not [remark for remark in remarks if isinstance(remark, Warning)]
    return round(system.charges.sum(), 9), system.fixed_moment


def brought(name):
    if not (path := Path(os.environ.get("CLUSTERES_DATA", "absent"), "inputs", name)).exists():
        pytest.skip("needs CLUSTERES_DATA")
    return path.read_text()


@pytest.mark.parametrize("name", HYDROXYL)
def test_layouts(name):
    text, expected = HYDROXYL[name]
    for file in resaved(name, text):
        atoms, description = read_structure(file)
        assert list(atoms.symbols) == ["O", "H"] and not atoms.pbc.any()
        assert atoms.get_distance(0, 1) == approx(0.97)
        assert atoms.get_masses()[1] == approx(DEUTERIUM if "heavy" in name else 1.008, abs=1e-3)
        assert state(atoms) == expected
        assert not expected[0] or f"charge {expected[0]:+d}" in description
        assert bool(atoms.constraints) == (name in ("frozen.com", "coord"))


@pytest.mark.parametrize("name", BROUGHT)
def test_files_as_people_bring_them(name):
    formula, charge, moment, distance = BROUGHT[name]
    for file in resaved(name, brought(name)):
        atoms, _ = read_structure(file)
        assert (atoms.get_chemical_formula(), *state(atoms)) == (formula, charge, moment)
        assert atoms.get_distance(0, 1) == approx(distance, abs=1e-3) and not atoms.pbc.any()
        assert (abs(atoms.get_masses() - DEUTERIUM) < 1e-3).sum() == (name == "deuterium.xyz")


def test_a_drawing_as_people_bring_it_is_refused():
    for file in resaved("ethanol2d.mol", brought("ethanol2d.mol")):
        with pytest.raises(InputError, match=r"flat.*leaves out 6 hydrogens"):
            read_structure(file)


@pytest.mark.parametrize("name", ["a.xyz", "a.com", "a.pdb", "coord", "a.sdf"])
@pytest.mark.parametrize("formula", ["C6H6", "CO2", "C60"])
def test_what_ase_writes_is_read_as_ase_reads_it(name, formula):
    kind = {"a.com": "gaussian-in", "coord": "turbomole"}.get(name)
    if not ase.io.formats.ioformats[kind or ase.io.formats.filetype(name, read=False)].can_write:
        pytest.skip("this ASE cannot write the format")
    ase.io.write(name, molecule(formula), format=kind)
    atoms, theirs = read_structure(name)[0], ase.io.read(name, format=kind)
    assert list(atoms.numbers) == list(theirs.numbers)
    assert atoms.positions == approx(theirs.positions, abs=1e-12)


def test_a_z_matrix_has_its_angles():
    rows = "0 1\nO\nO 1 1.45\nH 1 oh 2 100.\nH 2 oh 1 100. 3 -d 0\n\noh = 0.97\nd = 240.\n"
    atoms, _ = read("peroxide.gjf", ROUTE.format("") + rows)
    assert (atoms.get_angle(2, 0, 1), atoms.get_dihedral(2, 0, 1, 3)) == approx((100, 120))


def test_gaussian_output():
    rule = " " + "-" * 69 + "\n"
    text = (
        " Entering Gaussian System\n Charge = -1 Multiplicity = 1\n"
        f"   Input orientation:\n{rule} Center Atomic Atomic\n Number Number Type\n{rule}"
        f"  1  8  0  0.0 0.0 0.0\n  2  1  0  0.0 0.0 0.97\n{rule}"
    )
    assert state(read("a.log", text)[0]) == ANION


def test_a_frame_is_selected_and_named():
    atoms, description = read("a.sdf@1", HYDROXYL["heavy.sdf"][0])
    assert state(atoms) == ANION and "structure @1 of 2" in description
    assert "charge" not in read("a.pdb@0", HYDROXYL["heavy.pdb"][0])[0].info


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xyz", "1\n\nQq 0 0 0\n", "'Qq' is not an element"),
        ("a.xyz", "1\n\nH 0 0\n", "three coordinates"),
        ("a.xyz", "1\n\n@H 0 0 0\n", "no counterpoise"),
        ("a.xyz", "1\nProperties=species:S:1:pos:R:99999999999\nH 0 0 0\n", "name:type:columns"),
        ("a.gjf", ROUTE.format("") + "0 1\nH-Bq 0 0 0\n", "no counterpoise"),
        ("a.gjf", ROUTE.format("geom=check") + "0 1\n", "followed by atoms"),
        ("a.gjf", ROUTE.format("") + "0 1\nH\nH 1 r\n", "'R' .* has no value"),
        ("a.mol", HEADER.format("2D") + MOL.format(0, "").replace("0.9700", "0.0000"), "flat"),
        ("a.mol", HEADER.format("3D") + MOL.format(0, "M  CHG  1   3   1\n"), "refers to atom 3"),
        ("a.mol", HEADER.format("3D") + MOL[:90], "ends before"),
        ("a.pdb", PDB[:50], "fixed columns"),
        ("coord", "$coord\n0 0 0 h\n$periodic 3\n$end\n", "periodic"),
        ("coord", "$coord\n0 0 0 h\n$eht charge=one\n$end\n", "not a number"),
        ("a.sdf", "", "empty"),
    ],
    ids=lambda value: value[:12],
)
def test_a_refusal_names_its_cause(name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xyz", "1\n1 2\nHe 0 0 0\n", "may give a charge"),
        ("a.xyz", "1\ncharge: 1\nHe 0 0 0\n", "may give a charge"),
        ("a.mol", HEADER.format("3D") + MOL.format(0, "").replace(" H ", " C "), "imply 4"),
        ("a.mol", HEADER.format("2D") + MOL.format(5, "").replace("0.9700", "0.0000"), "flat"),
        ("a.mol", HEADER.format("3D") + MOL.format(5, "")[:-7], "cut off"),
        ("coord", "$coord\n0 0 0 h\n", "cut off"),
    ],
    ids=lambda value: value[:12],
)
def test_a_doubtful_file_gets_a_warning(name, text, message):
    with pytest.warns(ClusterESWarning, match=message):
        read(name, text)


def altered(text, rng):
    """Cut short, or with a line or a word lost, doubled or replaced."""
    junk = ["", "-", "0", "-1", "999999999999", "1e999", "nan", "X", "$", "(", '"', "\n", "é", "\0"]
    if rng.random() < 0.25:
        return text[: rng.randrange(len(text))]
    separator = rng.choice(["\n", " ", " ", ":", "="])
    parts = text.split(separator)
    where = rng.choice([i for i, part in enumerate(parts) if part])
    part = parts[where]
    parts[where : where + 1] = rng.choice(
        [[], [part] * 2, [part * 3000], *([word] for word in junk)]
    )
    return separator.join(parts)


@pytest.mark.parametrize("trials", [30, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", HYDROXYL)
def test_a_cut_or_altered_file_gives_a_system_or_our_error(name, trials):
    warnings.simplefilter("ignore")
    rng, outcomes = random.Random(name), set()
    for _ in range(trials):
        try:
            system, _ = make_system(read(name, altered(HYDROXYL[name][0], rng))[0], DEFAULTS)
        except InputError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
        else:
            assert np.isfinite(system.positions).all() and system.electrons >= 0
            outcomes.add("read")
    assert outcomes == {"refused", "read"}
