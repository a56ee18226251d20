"""Calculations with published pseudopotential files, which are not part of the package."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree
from references import ESPRESSO, PSEUDO_FILES, atoms_and_keywords

from ase_clusteres import ClusterES

pytestmark = pytest.mark.skipif(not PSEUDO_FILES.is_dir(), reason="no pseudopotential files")
slow = pytest.mark.slow
too_few_digits = pytest.mark.xfail(
    reason="the file rounds the table's eight decimals to six, which moves this energy by 5e-5 Ha",
    raises=AssertionError,
    strict=True,
)
TIGHT = {"energy": 1e-8, "density": 1e-6}


def energies(atoms, tables, **keywords):
    """The energy with each table of pseudopotentials, in the basis that the first one gets."""
    found = []
    for table in tables:
        atoms.calc = ClusterES(pseudopotentials=table, convergence=TIGHT, txt=None, **keywords)
        found.append(atoms.get_potential_energy())
        keywords |= atoms.calc.get_discretization()
    return found


@pytest.mark.filterwarnings("ignore:The estimated error")
@pytest.mark.parametrize("case", ESPRESSO, ids=lambda case: case["name"])
def test_against_quantum_espresso(case):
    atoms, keywords = atoms_and_keywords(case)
    atoms.calc = ClusterES(accuracy=2e-3, txt=None, **keywords)
    energy = pytest.approx(case["energy"] * Hartree, abs=3e-3 * len(atoms))
    assert atoms.get_potential_energy() == energy
    forces = np.array(case["forces"]) * Hartree / Bohr
    assert atoms.get_forces() == pytest.approx(forces, abs=0.015)


@pytest.mark.parametrize(
    ("name", "valences"), [("H2O", {"H": 1, "O": 6}), ("Si", {"Si": 4}), ("Au", {"Au": 11})]
)
@pytest.mark.parametrize(
    ("xc", "family"), [("LDA", "pade"), pytest.param("PBE", "pbe", marks=slow)]
)
def test_gth_in_every_format(name, valences, xc, family):
    atoms = molecule(name) if len(valences) > 1 else Atoms(name)
    pspcod10 = {
        symbol: PSEUDO_FILES / "abinit_gth_pspcod10" / family / f"{symbol}-q{valence}"
        for symbol, valence in valences.items()
    }
    cp2k = {
        symbol: {"file": PSEUDO_FILES / "cp2k/GTH_POTENTIALS", "name": f"GTH-{family.upper()}-q{q}"}
        for symbol, q in valences.items()
    }
    bundled, *others = energies(atoms, ["gth", pspcod10, cp2k], xc=xc, accuracy=0.3)
    assert others == pytest.approx([bundled] * 2, abs=1e-7 * Hartree)


@pytest.mark.parametrize(
    "file",
    ["1h.1", "6c.4", "8o.6", "11na.1", "13al.3", "14si.4"]
    + [pytest.param(file, marks=too_few_digits) for file in ("11na.9", "79au.11")],
)
def test_gth_from_its_diagonal_coefficients(file):
    element, valence = file.split(".")
    atoms = Atoms(element.lstrip("0123456789").capitalize())
    tables = [f"gth-q{valence}", PSEUDO_FILES / "abinit_hgh_pspcod3" / f"{file}.hgh"]
    bundled, read = energies(atoms, tables)
    assert read == pytest.approx(bundled, abs=1e-5 * Hartree)


@pytest.mark.parametrize("name", ["H2O", "C", "Na", "Al", "Si", "Au"])
@pytest.mark.parametrize(
    ("xc", "family"), [pytest.param("PW92", "lda", marks=slow), ("PBE", "pbe")]
)
def test_psp8_equals_upf(name, xc, family):
    atoms = molecule(name) if name == "H2O" else Atoms(name)
    tables = [PSEUDO_FILES / f"{form}_dojo_{family}" for form in ("psp8", "upf2")]
    psp8, upf = energies(atoms, tables, xc=xc)
    assert psp8 == pytest.approx(upf, abs=1e-3 * len(atoms))


@pytest.mark.filterwarnings("ignore:The estimated error")
def test_mixed_kinds_add_up_when_far_apart():
    table = {"Mg": "ec", "Ca": "gth-q2", "H": PSEUDO_FILES / "upf1/H.pz-vbc.UPF"}
    parts = [Atoms("Mg", [[0, 0, 8]]), Atoms("Ca", [[0, 0, -9]]), molecule("H2")]
    found = []
    for atoms in [*parts, sum(parts, Atoms())]:
        atoms.calc = ClusterES(pseudopotentials=table, ecut=800, txt=None)
        found.append(atoms.get_potential_energy())
    assert found[-1] == pytest.approx(sum(found[:-1]), abs=0.02)


@slow
def test_tetrahedral_au20_from_the_defaults():
    steps = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) * 2.75 / np.sqrt(2)
    atoms = Atoms("Au20", [site @ steps for site in np.ndindex(4, 4, 4) if sum(site) < 4])
    atoms.calc = calc = ClusterES(xc="PBE", pseudopotentials=PSEUDO_FILES / "upf2_dojo_pbe")
    atoms.get_potential_energy()
    assert calc.get_point_group() == "Td"
    # Twenty 6s electrons close a shell.
    assert calc.get_occupation_numbers()[189:191] == pytest.approx([2, 0], abs=1e-6)
    assert calc.get_error_estimate()["total"] < 0.01 * len(atoms)
