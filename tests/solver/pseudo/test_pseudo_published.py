"""Published files, where a folder of them lies beside the repository."""

import re

import numpy as np
import pytest
from pseudo_files import SHARED, K, assert_same_operator, needs_shared

from ase_clusteres.solver.pseudo.bundled import bundled_gth
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.readers.cp2k import find_entries
from ase_clusteres.solver.pseudo.readers.detect import read_file
from ase_clusteres.solver.pseudo.readers.lines import Lines
from ase_clusteres.solver.pseudo.search import find_file
from ase_clusteres.solver.pseudo.text import read_text

pytestmark = needs_shared


def published(pattern):
    paths = (path for path in sorted(SHARED.glob(pattern)) if path.is_file())
    return [pytest.param(path, id=f"{path.parent.name}/{path.name}") for path in paths]


def read(path):
    return read_file(path, NUMBERS[re.search("[A-Za-z]+", path.name)[0].capitalize()])


@pytest.mark.parametrize("path", published("upf*/*") + published("psp8*/*") + published("blps/*"))
def test_tabulated_files_load(path):
    pseudo = read(path)
    assert pseudo.xc in ("LDA", "PW92", "PBE", "BLYP")
    assert sum(pseudo.occupations) == pytest.approx(pseudo.valence)
    assert pseudo.local(np.array(9.0)) == pytest.approx(-pseudo.valence / 9, rel=1e-3)
    if pseudo.density:
        assert pseudo.density.transform(np.array(0.0)) == pytest.approx(pseudo.valence, rel=0.02)


@pytest.mark.parametrize("path", published("refuse/*"))
def test_unsupported_files_are_refused(path):
    with pytest.raises(PseudopotentialError, match=r"(Ultrasoft|PAW|relativistic).* Use "):
        read(path)


@pytest.mark.parametrize("path", published("psp8_dojo_*/*"))
def test_psp8_equals_upf(path):
    psp8 = read(path)
    upf = read(find_file(SHARED / path.parent.name.replace("psp8", "upf2"), psp8.number))
    assert (psp8.xc, psp8.occupations) == (upf.xc, upf.occupations)
    # The UPF's mesh is longer, so its local potential has more of a noisy tail.
    r = np.linspace(0, 10, 200)
    assert psp8.local(r) == pytest.approx(upf.local(r), abs=1e-5)
    # It also cuts the projectors a few points earlier, where they have fallen to 1e-4.
    for a, b in zip(psp8.projectors, upf.projectors, strict=True):
        inside = 0.01 * np.arange(1, len(b.function.values) - 1)
        assert a.strength == pytest.approx(b.strength, rel=1e-8)
        assert a.function(inside) == pytest.approx(b.function(inside), abs=1e-7)
        assert a.function(r) == pytest.approx(b.function(r), abs=1e-3)
    if upf.core:
        assert psp8.core.transform(K) == pytest.approx(upf.core.transform(K), abs=1e-6)


@pytest.mark.parametrize("path", published("abinit_gth_pspcod10/*/*"))
def test_pspcod10_equals_cp2k_and_the_bundled_table(path):
    pseudo, family = read(path), path.parent.name
    for database in ("GTH_POTENTIALS", "GTH_SOC_POTENTIALS"):
        entry = read_file(SHARED / "cp2k" / database, pseudo.number, family=family)
        assert_same_operator(pseudo, entry, 1e-12)
    if pseudo.symbol != "Na":  # These hold the later, unpublished fit.
        assert_same_operator(pseudo, bundled_gth(pseudo.number, family), 1e-12)


@pytest.mark.parametrize("path", published("abinit_hgh_pspcod3/*"))
def test_pspcod3_equals_the_bundled_table(path):
    pseudo = read(path)
    # The files have six decimals.
    assert_same_operator(pseudo, bundled_gth(pseudo.number, "pade", int(pseudo.valence)), 1e-4)


@pytest.mark.parametrize("path", published("abinit_gth_pspcod2/*"))
def test_pspcod2_holds_the_parameters_of_1996(path):
    assert read(path).local.coefficients == (-4.0663326, 0.6778322, 0, 0)


@pytest.mark.parametrize(
    "name",
    [
        "NLCC_POTENTIALS",
        pytest.param("GTH_POTENTIALS", marks=pytest.mark.slow),
        pytest.param("GTH_SOC_POTENTIALS", marks=pytest.mark.slow),
    ],
)
def test_every_cp2k_entry_loads(name):
    path = SHARED / "cp2k" / name
    entries = find_entries(Lines(read_text(path)))
    assert len(entries) == len(re.findall(r"(?m)^\w+ GTH-", path.read_text()))
    for entry in entries:
        pseudo = read_file(path, NUMBERS[entry.symbol], entry.names[0])
        assert pseudo.valence == int(re.search(r"-q(\d+)", entry.names[0])[1])
        assert (pseudo.core is not None) == ("NLCC" in name and entry.symbol != "H")
