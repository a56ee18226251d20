"""Each format gives the potential that was written, however it was saved, or a clear error."""

import gzip
import hashlib
import json
import re
from importlib import resources

import numpy as np
import pseudo_files as files
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pseudo_files import WRITERS, K, assert_same_operator, kernel, save

from ase_clusteres._input.flaws import doubt_about
from ase_clusteres.solver.pseudo.bundled import bundled_gth
from ase_clusteres.solver.pseudo.elements import NUMBERS, ground_occupations
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.readers.detect import read_file
from ase_clusteres.solver.pseudo.readers.functionals import from_abinit, from_cp2k, from_espresso
from ase_clusteres.solver.pseudo.readers.lines import to_floats
from ase_clusteres.solver.pseudo.record import to_record
from ase_clusteres.solver.pseudo.text import SIZE_LIMIT, TextError, decode

R = np.linspace(0, 8, 57)
CLEAN = {name: writer() for name, writer in WRITERS.items()}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "potential"
    return lambda content, number=14, **options: read_file(save(path, content), number, **options)


def content(pseudo):
    return json.dumps(to_record(pseudo) | {"digest": ""}, default=np.ndarray.tolist)


def kernel_in_r(pseudo, l):
    terms = [p for p in pseudo.projectors if p.function.l == l]
    return sum(p.strength * np.outer(p.function(R), p.function(R)) for p in terms)


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN[name] for name in ("upf1", "upf2", "psp8", "pspcod10", "cp2k")),
        files.upf1(j=0.0),
        files.upf2(pseudo_type="SL"),
        files.psp8(lloc=2),
        files.cp2k(spin_orbit=True),
    ],
    ids=["upf1", "upf2", "psp8", "pspcod10", "cp2k", "j = 0", "semilocal", "lloc = 2", "SOC"],
)
def test_formats_give_the_potential_that_was_written(read, text):
    pseudo = read(text)
    assert (pseudo.symbol, pseudo.valence, pseudo.xc) == ("Si", 4, "PBE")
    assert pseudo.digest == hashlib.sha256(text.encode()).hexdigest()
    assert pseudo.local(R) == pytest.approx(files.local(R), abs=1e-6)
    for l, (_, h) in enumerate(files.CHANNELS):
        p = np.array([files.projector(R, l, i + 1) for i in range(len(h))]).reshape(len(h), len(R))
        np.testing.assert_allclose(kernel_in_r(pseudo, l), p.T @ h @ p, rtol=1e-5, atol=1e-5)
    assert_same_operator(pseudo, read(CLEAN["cp2k"]), 1e-6)


@pytest.mark.parametrize("name", ["upf1", "upf2", "psp8", "cp2k"])
def test_core_and_configuration(read, name):
    pseudo = read(CLEAN[name])
    # All were made in s¹ p³, but only CP2K's counts claim to be those of the atom.
    assert pseudo.occupations == ((1, 3) if name == "cp2k" else (2, 2))
    assert pseudo.core(R) == pytest.approx(files.core(R), abs=1e-7)
    charge = files.CORE_PEAK * (2 * np.pi * files.R_CORE**2) ** 1.5
    assert pseudo.core.transform(np.array(0.0)) == pytest.approx(charge)


@pytest.mark.parametrize("name", ["upf1", "upf2", "psp8"])
def test_density_and_orbitals(read, name):
    pseudo = read(CLEAN[name])
    assert pseudo.density(R) == pytest.approx(files.density(R), abs=1e-6)
    assert [orbital.l for orbital in pseudo.orbitals] == ([] if name == "psp8" else [0, 1])
    for orbital in pseudo.orbitals:
        assert orbital(R) == pytest.approx(files.orbital(R, orbital.l), abs=1e-6)


def test_an_ionised_configuration_gives_way_to_the_ground_state(read):
    assert read(CLEAN["upf2"].replace('occupation="3"', 'occupation="2"')).occupations == (2, 2)


def test_an_unusual_core_is_taken_from_the_file():
    """Lutetium with 4f, 5d and 6s in the valence, and 5s and 5p in the core."""
    assert ground_occupations(71, 17, [(3, 14), (2, 1), (0, 2)]) == (2, 0, 1, 14)


def test_the_rest_of_a_projectors_last_line_is_ignored(read):
    padded = CLEAN["upf1"].replace("\n1 1\n</PP_BETA>", " 0.0 0.0\n</PP_BETA>")
    assert padded != CLEAN["upf1"]
    assert content(read(padded)) == content(read(CLEAN["upf1"]))


def test_a_functionals_only_entry_needs_no_name(read):
    text = "".join(files.cp2k(f"GTH-{xc}-q4") for xc in ("PBE0", "PBE", "SCAN"))
    assert read(text, family="pbe").name.endswith(":GTH-PBE-q4")
    for ambiguous, family in (text + files.cp2k("GTH-PBE-q4-old"), "pbe"), (text, "pade"):
        with pytest.raises(PseudopotentialError, match="Choose among"):
            read(ambiguous, family=family)


def test_an_unbound_orbital_is_left_out(read):
    pseudo = read(CLEAN["upf2"].replace('occupation="3"', 'occupation="-1"'))
    assert [orbital.l for orbital in pseudo.orbitals] == [0]


def test_pspcod2_has_uncoupled_projectors(read):
    p = np.array([files.projector(R, 0, i) for i in (1, 2)])
    pseudo = read(CLEAN["pspcod2"])
    assert kernel_in_r(pseudo, 0) == pytest.approx(p.T @ np.diag([5.9, 3.2]) @ p)
    assert kernel(pseudo, 1) == pytest.approx(kernel(read(CLEAN["cp2k"]), 1))


@pytest.mark.parametrize(("symbol", "valence"), [("Fe", 8), ("Y", 3), ("Au", 1), ("La", 11)])
def test_pspcod3_restores_the_off_diagonal_terms(read, symbol, valence):
    table = resources.files("ase_clusteres.solver.pseudo").joinpath("gth.txt").read_text()
    line = re.search(f"pade {symbol} {valence} .*", table)[0]
    local, *channels = ([float(x) for x in field.split()] for field in line.split("|")[2:])
    positions = {1: [0], 3: [0, 2], 6: [0, 3, 5]}
    diagonals = [[r, *(h[i] for i in positions[len(h)]), 0, 0][:4] for r, *h in channels]
    text = files.pspcod3([*local, 0, 0, 0, 0][:5], diagonals)
    pseudo = read(text.replace("14.0 4.0", f"{NUMBERS[symbol]} {valence}"), NUMBERS[symbol])
    assert_same_operator(pseudo, bundled_gth(NUMBERS[symbol], "pade", valence), 1e-6)


def test_cp2k_entries(read):
    text = files.cp2k("GTH-PBE-q4_old") + CLEAN["cp2k"] + files.cp2k("GTH-BLYP-q4 GTH-BLYP")
    assert read(text, family="pbe").name == "potential:GTH-PBE-q4"
    assert read(text, family="pbe", name="gth-blyp").xc == "BLYP"
    with pytest.raises(PseudopotentialError, match="GTH-PBE-q4_old, GTH-PBE-q4, GTH-BLYP-q4"):
        read(text, family="pade")
    with pytest.raises(PseudopotentialError, match="Only CP2K"):
        read(CLEAN["psp8"], name="GTH-PBE")


@pytest.mark.parametrize(
    ("translate", "names"),
    [
        (
            from_espresso,
            {
                "SLA PZ NOGX NOGC": "LDA",
                "SLA PW NOGX NOGC": "PW92",
                "SLA-PW-PBE-PBE": "PBE",
                "sla+pw+psx+psc": "PBEsol",
                "SLA PW REVX PBC": "revPBE",
                "SLA LYP B88 BLYP": "BLYP",
                "XC-000I-000I-117L-130L-000I-000I": "RPBE",
                "SLA PW GGX GGC": "PW91",
                "SLA PW WCX PBC": "SLA PW WCX PBC",
                "": None,
            },
        ),
        (from_abinit, {1: "LDA", -1012: "PW92", -116133: "PBEsol", 23: "ABINIT's ixc 23", 0: None}),
        (from_cp2k, {"GTH-PADE-q4": "LDA", "GTH-NLCC-PBE": "PBE", "GTH-BP": "BP", "GTH-q4": None}),
    ],
)
def test_functional_names(translate, names):
    assert {name: translate(name) for name in names} == names


def test_fortran_numbers():
    assert list(to_floats(["1.5D-01", "-.5d2", "1.25-101", "3."], "")) == [0.15, -50, 1.25e-101, 3]


def commented(text, comment):
    return text.replace("Made up for tests", comment)


SAVED_AS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 LE, no BOM": lambda text: text.encode("utf-16-le"),
    "UTF-16 BE, no BOM": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: commented(text, "Padé\x85 Ångström").encode("latin-1"),
    "non-breaking spaces": lambda text: text.replace(" ", "\xa0"),
    "Latin-1 non-breaking spaces": lambda text: text.replace(" ", "\xa0").encode("latin-1"),
    "D exponents": lambda text: re.sub(r"(?<=\d)E(?=[-+])", "D", text),
    "tabs": lambda text: text.replace(" ", "\t"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last newline": str.rstrip,
    "no title": lambda text: commented(text, ""),
    "markup in free text": lambda text: commented(text, "A & B, r < 2 > 1, <PP_R> &x; it's"),
    "gzip": lambda text: gzip.compress(text.encode(), 1),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_as_people_save_them(read, name):
    expected = content(read(CLEAN[name]))
    for variant, change in SAVED_AS.items():
        assert content(read(change(CLEAN[name]))) == expected, variant


def test_entities_are_not_expanded(read):
    declaration = '<?xml version="1.0"?>\n<!DOCTYPE UPF [<!ENTITY four "4.0">]>\n'
    assert read(declaration + CLEAN["upf2"]).valence == 4
    with pytest.raises(PseudopotentialError, match="found '&four;'"):
        read(declaration + files.upf2(z_valence="&four;"))


REFUSED = {
    "Ultrasoft.*PseudoDojo": [
        files.upf1("US"),
        files.upf2(is_ultrasoft="T"),
        "7 3 6 1 1 2026\nsilicon 14.0 4.0 5.0\n2 899 -7.5\n",
    ],
    "PAW.*PseudoDojo": [
        files.upf2(is_paw="T", is_ultrasoft="T"),
        "\n".join(files.abinit_header(7, 1)),
        '<?xml version="1.0"?>\n<paw_setup version="0.6">',
        "PAW_PBE Si 05Jan2001\n4.0\nparameters from PSCTR are:",
    ],
    "scalar-relativistic": [files.upf1(j=0.5), files.upf2(has_so="T"), files.psp8(extension=3)],
    "'ae'": [files.upf1("1/r"), "Si ALLELECTRON ALL\n6 8 0\n0.44 0\n"],
    "web page": ["\n<!DOCTYPE html>\n<html><pre>" + CLEAN["upf2"]],
    "git lfs pull": ["version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n"],
    "pspcod 6": ["\n".join(files.abinit_header(6, 1))],
    "PSML": ['<psml version="1.1">'],
    "empty": ["", " \n"],
    "binary": [b"PK\x03\x04\x14\0\0\0\x08\0" * 9],
    "supported format": ["2\n\nSi 0 0 0\nSi 0 0 2.2\n"],
    "gzip data is truncated": [gzip.compress(CLEAN["upf2"].encode())[:-100]],
    "charge of 4, but the valence is 3": [files.upf2(z_valence=3)],
    "cannot have 40 valence": [files.upf2(z_valence=40)],
    "NaN": [CLEAN["pspcod10"].replace("-7.0", "NaN")],
    "extensions": [CLEAN["cp2k"].replace("NLCC", "LPOT")],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    for text in REFUSED[message]:
        with pytest.raises(PseudopotentialError, match=f"potential: .*{message}"):
            read(text)


@pytest.mark.parametrize("name", WRITERS)
def test_another_element_is_refused(read, name):
    with pytest.raises(PseudopotentialError, match="for Si"):
        read(CLEAN[name], number=6)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(read, name):
    lines = CLEAN[name].partition("<INPUT>")[0].splitlines()
    for kept in np.unique(np.linspace(4, len(lines) - 1, 12, dtype=int)):
        with pytest.raises(PseudopotentialError, match="truncated"):
            read("\n".join(lines[:kept]))


def test_size_limit(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(SIZE_LIMIT + 1)
    with pytest.raises(PseudopotentialError, match="limit of 32 MiB"):
        read_file(tmp_path / "huge", 14)
    with pytest.raises(TextError, match="limit"):
        decode(gzip.compress(b" " * 2000), limit=1000)


WRONG_WORDS = ["", "nan", "-inf", "1e400", "1e14", "1e-300", "0", "-1", "7", "2.5", "x", "<", '"']


@st.composite
def damaged(draw, text):
    lines = text.split("\n")
    # Most lines are rows of tables; give the few that steer the reader an even chance.
    steering = [i for i, line in enumerate(lines) if line.count("E") < 2]
    for _ in range(draw(st.integers(1, 2))):
        i = draw(st.sampled_from(steering) | st.integers(0, len(lines) - 1))
        words = re.split('([ "])', lines[i])
        words[2 * draw(st.integers(0, len(words) // 2))] = draw(st.sampled_from(WRONG_WORDS))
        lines[i] = draw(st.sampled_from(["".join(words)] * 3 + ["", f"{lines[i]}\n{lines[i]}"]))
    return "\n".join(lines)


@st.composite
def mangled(draw, data):
    """The bytes, perhaps gzipped or in UTF-16, with a stretch lost, doubled or replaced."""
    data = draw(
        st.sampled_from([data] * 4 + [gzip.compress(data, 1), data.decode().encode("utf-16")])
    )
    # Headers are short, and steer the reader.
    start = draw(st.integers(0, min(600, len(data))) | st.integers(0, len(data)))
    end = start + draw(st.sampled_from([0, 1, 3, 80, 5000]))
    middle = draw(st.sampled_from([b"", 2 * data[start:end]]) | st.binary(max_size=4))
    return data[:start] + middle + draw(st.sampled_from([data[end:]] * 3 + [b""]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(data=st.data())
def test_a_damaged_file_is_refused_or_finite(read, name, data):
    check_outcome(read, data.draw(damaged(CLEAN[name]) | mangled(CLEAN[name].encode())), 14)


@pytest.mark.slow
@files.needs_shared
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("troublesome/Zn.tm.upf", 30),
        ("troublesome/POTENTIAL_UZH_C", 6),
        ("troublesome/O_US.van", 8),
        ("upf1/C.UPF", 6),
        ("upf2_dojo_pbe/O.upf", 8),
        ("psp8_dojo_pbe/Na.psp8", 11),
        ("abinit_gth_pspcod2/01h.pspgth", 1),
        ("abinit_hgh_pspcod3/79au.11.hgh", 79),
        ("abinit_gth_pspcod10/pbe/Si-q4", 14),
    ],
)
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(data=st.data())
def test_a_damaged_published_file_is_refused_or_finite(read, name, number, data):
    text = (files.SHARED / name).read_text(encoding="utf-8")
    check_outcome(read, data.draw(damaged(text) | mangled(text.encode())), number)


def check_outcome(read, content, number):
    """Reading and checking give our own error, or a potential that can be used."""
    try:
        pseudo = read(content, number, family="pbe")
        doubt_about(pseudo, "PBE")
    except PseudopotentialError as error:
        assert str(error).isprintable()
        return
    assert sum(pseudo.occupations) == pytest.approx(pseudo.valence)
    assert 0 < pseudo.kmax < np.inf
    parts = [pseudo.local, pseudo.core, pseudo.density, *(p.function for p in pseudo.projectors)]
    for part in filter(None, parts):
        assert np.isfinite(part(R)).all() and np.isfinite(part.transform(K)).all()
