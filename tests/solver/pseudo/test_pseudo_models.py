"""Form factors against direct integration, the bundled table, configurations and records."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from ase.data import chemical_symbols
from hypothesis import given, settings
from hypothesis import strategies as st
from pseudo_files import K, assert_same_operator, cp2k, kernel, save, upf2
from scipy.special import roots_legendre, spherical_jn

from ase_clusteres.solver.pseudo.bundled import FAMILIES, bundled_gth, gth_valences
from ase_clusteres.solver.pseudo.elements import NUMBERS, SYMBOLS, valence_occupations
from ase_clusteres.solver.pseudo.evanescent import PARAMETERS, evanescent_core
from ase_clusteres.solver.pseudo.gth import Channel, Gaussian, GaussianIon, gth_pseudopotential
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.nucleus import bare_nucleus
from ase_clusteres.solver.pseudo.readers.detect import read_file
from ase_clusteres.solver.pseudo.record import from_record, to_record
from ase_clusteres.solver.pseudo.tabulated import Table, TabulatedIon

_NODES, _WEIGHTS = roots_legendre(500)
R, W = 12 * (_NODES + 1), 12 * _WEIGHTS


def integrate(values, l, k):
    return 4 * np.pi * spherical_jn(l, np.outer(k, R)) @ (W * R**2 * values)


def entries(family, last=118):
    return [(z, q) for z in range(1, last + 1) for q in gth_valences(z, family)]


@pytest.mark.parametrize("l", range(4))
def test_gaussian_transform(l):
    function = Gaussian(l, 0.6, (1.3, -0.7, 0.2, 0.05))
    k = np.append(0, K)
    assert function.transform(k) == pytest.approx(integrate(function(R), l, k), abs=1e-10)


@pytest.mark.parametrize("local", [bundled_gth(3, "pade").local, *PARAMETERS.values()])
def test_local_transform(local):
    expected = integrate(local(R) + local.charge / R, 0, K) - 4 * np.pi * local.charge / K**2
    assert local.transform(K) == pytest.approx(expected, abs=1e-9)
    # Both kinds are flat at the origin.
    assert local(np.array(0.0)) == pytest.approx(local(np.array(1e-5)), abs=1e-7)


def test_bare_nucleus():
    pseudo = bare_nucleus(4)
    assert pseudo.bare and pseudo.kmax == math.inf and pseudo.occupations == (4,)
    assert list(pseudo.local(np.array([0.0, 2.0]))) == [-math.inf, -2]
    assert pseudo.local.transform(np.array(2.0)) == pytest.approx(-4 * np.pi)


@pytest.mark.parametrize("l", range(4))
@pytest.mark.parametrize("radius", [0.12, 2.0])
def test_table_reproduces_a_gaussian(l, radius):
    exact = Gaussian(l, radius, (1.0, -0.3))
    table = Table(l, 0.01, exact(0.01 * np.arange(round(900 * radius))))
    k = np.append([0, 500], np.geomspace(1e-3, 80, 298)).reshape(3, -1)
    scale = abs(exact.transform(k)).max()
    np.testing.assert_allclose(table.transform(k), exact.transform(k), rtol=0, atol=1e-7 * scale)
    # A cubic spline is of fourth order.
    assert table(R) == pytest.approx(exact(R), abs=(0.01 / radius) ** 4)


def test_short_local_table_continues_as_a_point_charge():
    exact = GaussianIon(1.0, 0.3, (-4.0, 0.7))
    table = TabulatedIon(1.0, 0.01, exact(0.01 * np.arange(250)))
    assert table.transform(K) == pytest.approx(exact.transform(K), abs=1e-7)
    assert table(R) == pytest.approx(exact(R), abs=1e-6)


def test_gth_projectors_are_normalised():
    for l in range(4):
        for triangle in ([1.0], [0, 0, 1.0], [0, 0, 0, 0, 0, 1.0]):
            (projector,) = Channel(0.5, triangle).projectors(l)
            assert W @ (R * projector.function(R)) ** 2 == pytest.approx(1)


def pyscf_database(family):
    """PySCF's reading of each entry, by atomic number and valence."""
    pyscf = pytest.importorskip("pyscf.pbc.gto.pseudo")
    text = Path(pyscf.__file__).with_name("GTH_POTENTIALS").read_text()
    blocks = {tuple(block.split()[:2]): block for block in re.split(r"\n(?=\w+ GTH)", text)}
    name = f"GTH-{family.upper()}-q"
    blocks["Na", f"{name}9"] = blocks["Na", f"{name}9_old"]
    return {
        (NUMBERS[symbol], int(match[1])): pyscf.parse(block)
        for (symbol, own), block in blocks.items()
        if (match := re.fullmatch(rf"{name}(\d+)", own))
    }


@pytest.mark.parametrize("family", FAMILIES)
def test_bundled_table_equals_pyscf(family):
    database = pyscf_database(family)
    assert set(entries(family)) == set(database)
    for (number, valence), (electrons, radius, _, coefficients, _, *channels) in database.items():
        expected = gth_pseudopotential(
            number,
            GaussianIon(sum(electrons), radius, tuple(coefficients)),
            [Channel(r, np.array(h).reshape(n, n)[np.triu_indices(n)]) for r, n, h in channels],
            name="",
            digest="",
            xc=None,
        )
        pseudo = bundled_gth(number, family, valence)
        assert pseudo.local == expected.local
        assert pseudo.occupations == tuple(np.trim_zeros(electrons, "b"))
        assert [(p.strength, p.function) for p in pseudo.projectors] == [
            (p.strength, p.function) for p in expected.projectors
        ]


@pytest.mark.parametrize("family", FAMILIES)
def test_default_valences_equal_pyscf(family):
    pyscf = pytest.importorskip("pyscf.pbc.gto.pseudo")
    text = Path(pyscf.__file__).with_name("GTH_POTENTIALS").read_text()
    defaults = re.findall(rf"(?m)^(\w+) GTH-\w+-q(\d+).* GTH-{family.upper()}(?!-)", text)
    assert len(defaults) > 50
    for symbol, valence in defaults:
        assert bundled_gth(NUMBERS[symbol], family).valence == int(valence)


def test_sodium_is_the_published_fit():
    """The radius is that in ABINIT's file 11na.9.hgh."""
    assert bundled_gth(11, "pade").local.radius == pytest.approx(0.246318, abs=1e-6)


def test_symbols_equal_ases():
    assert list(SYMBOLS) == chemical_symbols


def test_configurations_equal_those_of_the_gth_table():
    # The table has its own, excited, configurations for these.
    for number, valence in entries("pade", last=86):
        if SYMBOLS[number] not in ("Tc", "Gd"):
            expected = bundled_gth(number, "pade", valence).occupations
            assert valence_occupations(number, valence) == expected, SYMBOLS[number]


@pytest.mark.parametrize(
    ("symbol", "valence", "expected"),
    [("Pr", 11, (4, 6, 1)), ("C", 5, (2, 3)), ("H", 0.75, (0.75,)), ("H", 1.5, (1.5,))],
    ids=["f in the core", "core hole", "light hydrogen", "heavy hydrogen"],
)
def test_unusual_valences(symbol, valence, expected):
    assert valence_occupations(NUMBERS[symbol], valence) == expected


def test_equality_goes_by_content():
    assert len({bundled_gth(8, "pade"), bundled_gth(8, "pade"), bundled_gth(8, "pbe")}) == 2
    assert evanescent_core(11) != evanescent_core(11, PARAMETERS["Li"])


def as_json(record):
    return json.dumps(record, default=np.ndarray.tolist, allow_nan=False)


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    files = [read_file(save(folder / w.__name__, w()), 14) for w in (upf2, cp2k)]
    return [bundled_gth(58, "pbe"), evanescent_core(13), bare_nucleus(2), *files]


def test_records_round_trip_exactly(every_kind):
    for pseudo in every_kind:
        text = as_json(to_record(pseudo))
        copy = from_record(json.loads(text))
        assert copy == pseudo and (copy.kmax, copy.bare) == (pseudo.kmax, pseudo.bare)
        assert as_json(to_record(copy)) == text
        assert_same_operator(copy, pseudo, 0)


def test_a_stored_record_stays_readable():
    table = {"kind": "table", "l": 0, "step": 0.5, "values": [1.0, 0.5, 0.1, 0.0]}
    gaussian = {"kind": "gaussian", "l": 1, "radius": 0.5, "coefficients": [2.0]}
    record = {
        "number": 3,
        "name": "example",
        "digest": "00",
        "valence": 1.0,
        "occupations": [1.0],
        "xc": None,
        "kmax": 10.0,
        "projectors": [{"strength": -1.0, "function": gaussian}],
        "core": table,
        "density": None,
        "orbitals": [table],
    }
    for local in [
        {"kind": "coulomb"},
        {"kind": "evanescent-core", "alpha": 4.0, "radius": 0.3},
        {"kind": "gaussian", "radius": 0.5, "coefficients": [1.0]},
        {"kind": "table", "step": 0.5, "values": [-1.2, -1.1, -1.0, -2 / 3]},
    ]:
        pseudo = from_record(record | {"local": local | {"charge": 1.0}})
        assert pseudo.local(np.array(10.0)) == pytest.approx(-0.1)
        assert pseudo.core(np.array(0.5)) == pytest.approx(0.5)
        assert pseudo.projectors[0].function(np.array(0.5)) == pytest.approx(2 * math.exp(-0.5))


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(data=st.data())
def test_a_damaged_record_is_refused_or_finite(every_kind, data):
    record = parent = to_record(data.draw(st.sampled_from(every_kind)))
    while True:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        key = data.draw(st.sampled_from(keys))
        child = parent[key]
        if not (isinstance(child, dict | list) and child and data.draw(st.booleans())):
            break
        parent = child
    parent[key] = data.draw(st.sampled_from([None, "x\n", -1, 0, 10**400, math.nan, 1e300, [], {}]))
    try:
        pseudo = from_record(record)
    except PseudopotentialError as error:
        assert "damaged" in str(error)
    else:
        assert np.isfinite(pseudo.local.transform(K)).all()
        assert all(np.isfinite(kernel(pseudo, l)).all() for l in range(4))
