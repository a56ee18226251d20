"""The charge and the spin: from keywords, from initial values and from ``atoms.info``."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import SCFError
from pytest import approx

from ase_clusteres import ClusterES, ClusterESWarning, InputError
from ase_clusteres._input.parameters import DEFAULTS, checked
from ase_clusteres._input.system import make_system
from ase_clusteres.scan import fit_bond_length

RELEASE_1 = Path(__file__).parents[1] / "release1" / "data" / "ignored-info.ces"
SOFT = {"pseudopotentials": "ec", "accuracy": 0.05, "txt": None}


def state(name, info=None, charges=None, magmoms=None, **keywords):
    """The charge, the number of spins and the fixed moment; then the notes and the warnings."""
    plain = molecule(name)
    atoms = Atoms(plain.numbers, plain.positions, info=info, charges=charges, magmoms=magmoms)
    system, remarks = make_system(atoms, DEFAULTS | checked(DEFAULTS, keywords))
    notes = " ".join(remark for remark in remarks if isinstance(remark, str))
    warned = " ".join(str(remark) for remark in remarks if isinstance(remark, Warning))
    return (round(system.charges.sum(), 9), system.spins, system.fixed_moment), notes, warned


def sodium(**info):
    return Atoms("Na2", [(0, 0, 0), (0, 0, 3.2)], info=info)


@pytest.mark.parametrize(
    ("name", "info", "expected"),
    [
        ("OH", {"charge": -1}, (-1, 1, None)),
        ("H2O", {"charge": np.int64(1), "multiplicity": np.array(2.0)}, (1, 2, 1)),
        ("H2O", {"multiplicity": 1}, (0, 1, None)),
        ("O2", {"spin_multiplicity": 3}, (0, 2, 2)),
        ("O2", {"mult": 3, "spin": 2, 7: "other"}, (0, 2, 2)),
        ("O2", {"CHARGE": -1, "Multiplicity": 2}, (-1, 2, 1)),
        ("O2", {"spin": 3}, (0, 2, 2)),
        ("O2", {"spin": 2}, (0, 2, 2)),
        ("H2O", {"spin": 0}, (0, 1, None)),
        ("H2O", {"spin": 1}, (0, 1, None)),
        ("CH3", {"spin": 1}, (0, 2, 1)),
        ("CH3", {"spin": 2, "charge": None}, (0, 2, 1)),
        ("CH3", {"spin": 1, "charge": 1}, (1, 1, None)),
    ],
)
def test_info_is_read_and_named(name, info, expected):
    found, notes, warned = state(name, info)
    assert found == expected and "in atoms.info" in notes and not warned


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("charge", x) for x in ("one", True, np.nan, [1, 2], np.ones(3), 9, -99, 10**400, 1j)],
        *[("multiplicity", x) for x in ("triplet", 0, -1, 2, 1.5, 11, np.inf)],
        *[("spin", x) for x in (0.5, -2, 12, "high\nspin")],
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_value_in_info_is_left_out_with_a_warning(key, value):
    found, _, warned = state("H2O", {key: value})
    assert found == (0, 1, None)
    assert f"{key}=" in warned and "left out" in warned and "\n" not in warned


def test_keywords_come_before_initial_values_and_those_before_info():
    info = {"charge": 2, "multiplicity": 5}
    assert state("O2", info, [0, 0], [0, 0])[0] == (2, 2, 4)
    found, notes, _ = state("O2", info, [-1, -1], [1, 1])
    assert found == (-2, 2, None) and notes.count("override") == 2
    assert state("O2", info, [-1, -1], [1, 1], charge=0, multiplicity=1)[0] == (0, 1, None)
    assert state("O2", info, charge=0)[0] == (0, 2, 4)
    assert state("O2", info, magmom=2)[0] == (2, 2, 2)
    assert state("O2", info, spinpol=False)[0] == (2, 1, None)
    assert state("O2", info, spinpol=True)[0] == (2, 2, 4)


def test_the_spin_of_the_neutral_molecule_is_not_given_to_its_ion():
    found, _, warned = state("O2", {"charge": 0, "spin": 3}, charge=1)
    assert found == (1, 1, None) and "left out" in warned and "multiplicity=2" in warned


def test_keys_that_disagree_get_a_warning():
    found, _, warned = state("O2", {"multiplicity": 3, "spin": 1})
    assert found == (0, 2, 2) and "spin=1" in warned


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"multiplicity": 1}, (1, None)),
        ({"multiplicity": 1, "spinpol": True}, (2, 0)),
        ({"multiplicity": 3}, (2, 2)),
        ({"mult": 3}, (2, 2)),
        ({"mult": 3, "multiplicity": 3, "magmom": -2}, (2, -2)),
    ],
)
def test_multiplicity(keywords, expected):
    assert state("O2", **keywords) == ((0, *expected), "", "")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"multiplicity": 3, "magmom": 3}, "means magmom=2"),
        ({"multiplicity": 3, "mult": 1}, "second name"),
        ({"mult": 3, "spinpol": False}, "needs spin"),
        ({"multiplicity": 0}, "at least 1"),
        ({"mult": 2.5}, "whole number"),
        ({"multiplicity": 15}, "impossible"),
    ],
)
def test_a_spin_that_cannot_be_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        state("O2", **keywords)


@pytest.mark.parametrize(
    ("name", "keywords", "expected", "meant"),
    [
        ("H2O", {"magmom": 1}, (0, 2, 1), "multiplicity=1 "),
        ("O2", {"magmom": 3}, (0, 2, 3), "multiplicity=3 "),
        ("O2", {"magmom": 1.6}, (0, 2, 1.6), "multiplicity=3."),
        ("O2", {"multiplicity": 2}, (0, 2, 1), "multiplicity=1 or multiplicity=3."),
        ("CH3", {}, (0, 1, None), "multiplicity=2."),
        ("CH3", {"magmom": 2}, (0, 2, 2), "multiplicity=2 "),
        ("CH3", {"magmom": 0}, (0, 2, 0), "multiplicity=2."),
        ("CH3", {"multiplicity": 1}, (0, 1, None), "multiplicity=2."),
        ("H2O", {"charge": 1}, (1, 1, None), "multiplicity=2."),
    ],
)
def test_a_moment_of_the_wrong_parity_is_kept_with_a_warning(name, keywords, expected, meant):
    found, _, warned = state(name, **keywords)
    assert found == expected and f"probably mean {meant}" in warned


@pytest.mark.parametrize(
    "keywords", [{"magmom": -1}, {"spinpol": True}, {"spinpol": False}, {"charge": 0.5}]
)
def test_no_warning_of_parity_without_cause(keywords):
    assert not state("CH3", **keywords)[2]


def test_a_free_moment_that_splits_an_electron_gets_a_warning():
    atoms = Atoms("Na", magmoms=[0.01], calculator=ClusterES(smearing=0.5, **SOFT))
    with pytest.warns(ClusterESWarning, match="settled at 0.00.*multiplicity=2"):
        atoms.get_potential_energy()


def test_a_change_of_info_discards_the_results_and_the_log_says_what_was_read():
    atoms, log = sodium(), io.StringIO()
    atoms.calc = calc = ClusterES(**SOFT | {"txt": log})
    neutral = atoms.get_potential_energy()
    atoms.info["name"] = "dimer"
    assert not calc.calculation_required(atoms, ["energy"])
    atoms.info.update(charge=1, spin=2)
    assert calc.get_number_of_electrons() == 1
    assert atoms.get_magnetic_moment() == approx(1)
    assert "charge=1 in atoms.info" in log.getvalue() and "spin=2 in atoms.info" in log.getvalue()
    by_keywords = ClusterES(charge=1, mult=2, **SOFT)
    assert by_keywords.todict()["multiplicity"] == 2
    assert atoms.get_potential_energy() == approx(
        by_keywords.get_potential_energy(sodium()), abs=0.01
    )
    atoms.info.clear()
    assert atoms.get_potential_energy() == approx(neutral, abs=0.01)


def test_info_holds_in_files_copies_and_scans(tmp_path):
    atoms = sodium(charge=1, multiplicity=2)
    atoms.calc = ClusterES(checkpoint=tmp_path / "ion.ces", **SOFT)
    atoms.get_potential_energy()
    twins = copy.deepcopy(atoms.calc), pickle.loads(pickle.dumps(atoms.calc))
    for calc in ClusterES(restart=tmp_path / "ion.ces", txt=None), *twins:
        moved = calc.get_atoms()
        assert not calc.calculation_required(moved, ["energy"])
        moved.positions[1, 2] += 0.02
        assert moved.get_charges().sum() == approx(1, abs=1e-4)
    # With one electron in the bond it is longer than the 3 Å of the neutral molecule.
    assert fit_bond_length(atoms, 0, 1, [3.3, 3.6, 3.9]).minimum > 3.3


def test_a_file_of_release_1_ignores_its_info_until_that_is_changed(tmp_path):
    log, halfway = io.StringIO(), tmp_path / "halfway.ces"
    atoms = ClusterES(restart=RELEASE_1, txt=log, checkpoint=halfway, maxiter=1).get_atoms()
    assert atoms.info == {"charge": 1, "multiplicity": 2}
    atoms.positions[1, 2] += 0.1
    with pytest.raises(SCFError):
        atoms.get_potential_energy()
    assert "stay unused" in log.getvalue()

    calc = ClusterES(restart=halfway, txt=None, maxiter=99)
    atoms = pickle.loads(pickle.dumps(calc)).get_atoms()
    assert atoms.get_charges().sum() == approx(0, abs=1e-4)
    atoms.calc.write(tmp_path / "again.ces")
    atoms = ClusterES(restart=tmp_path / "again.ces", txt=None).get_atoms()
    atoms.positions[1, 2] += 0.02
    assert atoms.get_charges().sum() == approx(0, abs=1e-4)

    atoms.info = {"charge": 0}
    assert atoms.get_charges().sum() == approx(0, abs=1e-4)
    atoms.info = {"charge": 1, "multiplicity": 2}
    assert atoms.get_charges().sum() == approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("keyword", "answer"),
    {
        "hund": "multiplicity=3",
        "mode": "accuracy",
        "h": "accuracy",
        "kpts": "no k-points",
        "occupations": "smearing",
        "setups": "pseudopotentials",
        "basis": "No basis set is needed",
        "spin": "multiplicity, which is 2S",
        "ENCUT": "ecut, in eV",
        "ghost": "no counterpoise",
    }.items(),
)
def test_a_keyword_of_another_code_gets_our_equivalent(keyword, answer):
    with pytest.raises(InputError, match=f"'{keyword}' is not a parameter.*{answer}"):
        ClusterES(**{keyword: 1})


def test_ghost_atoms_are_not_needed():
    with pytest.raises(InputError, match=r"atom 1: .*no counterpoise"):
        ClusterES(txt=None).get_potential_energy(Atoms("HX", [(0, 0, 0), (0, 0, 1)]))
