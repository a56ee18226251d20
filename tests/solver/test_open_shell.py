"""A partly filled degenerate level gets whole occupations where they lower the energy."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import SCFError
from ase.optimize import BFGS
from ase.units import Hartree, _amu, _e, _hbar, invcm
from ase.vibrations import Vibrations
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES, ClusterESWarning, InputError
from ase_clusteres._restart import checkpoint
from ase_clusteres.scan import fit_bond_length
from ase_clusteres.solver import job

PYSCF = json.loads((Path(__file__).parents[1] / "open_shells" / "pyscf.json").read_text("utf-8"))
TRIAL = "trying whole occupations"


def lowest(name, xc):
    cases = [case for case in PYSCF["cases"] if (case["name"], case["xc"]) == (name, xc)]
    return min(cases, key=lambda case: case["energy"])


def attached(atoms, **parameters):
    """Turned and moved off the origin, with a log that ``said`` reads."""
    atoms.positions = Rotation.random(random_state=2).apply(atoms.positions) + 0.3
    atoms.calc = ClusterES(**{"xc": "PBE", "magmom": 1, "txt": io.StringIO()} | parameters)
    return atoms


def said(atoms):
    return atoms.calc.parameters["txt"].getvalue()


def radical(**parameters):
    """SH has OH's open level, and costs much less."""
    return attached(Atoms("SH", [(0, 0, 0), (0, 0, 1.4)]), **{"accuracy": 0.05} | parameters)


def is_whole(calc):
    numbers = np.concatenate([calc.get_occupation_numbers(spin=spin) for spin in (0, 1)])
    return numbers == approx(np.rint(numbers), abs=1e-3)


QUICK = [("O", "PBE", True), ("B", "LDA", False), ("Cl", "LDA", True), ("CH", "LDA", True)]
EVERY = dict.fromkeys((c["name"], c["xc"], on) for c in PYSCF["cases"] for on in (True, False))


@pytest.mark.parametrize(
    ("name", "xc", "symmetry"),
    [pytest.param(*case, marks=() if case in QUICK else pytest.mark.slow) for case in EVERY],
)
def test_the_energy_is_the_lowest_that_pyscf_finds(name, xc, symmetry):
    case = lowest(name, xc)
    atoms = attached(Atoms(name, case["positions"]), xc=xc, symmetry=symmetry)
    atoms.calc.set(magmom=case["unpaired"])
    assert atoms.get_potential_energy() == approx(case["energy"] * Hartree, abs=0.015 * len(atoms))


def test_the_labels_are_the_subgroups_and_the_log_names_it():
    atoms = radical()
    atoms.get_potential_energy()
    assert is_whole(atoms.calc)
    assert atoms.calc.get_point_group() == "Cinfv"
    assert sorted(atoms.calc.get_irreps(1)[:4]) == ["a1", "a1", "b1", "b2"]
    assert "lowers the symmetry from Cinfv to C2v" in said(atoms)


@pytest.mark.parametrize("symmetry", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_shared_is_the_way_back_also_from_a_warm_start(symmetry):
    atoms = attached(Atoms("Al"), symmetry=symmetry)
    whole = atoms.get_potential_energy()
    atoms.calc.set(open_shell="shared")
    assert atoms.get_potential_energy() > whole + 0.1
    assert atoms.calc.get_occupation_numbers()[1:4] == approx(1 / 3, abs=0.01)
    atoms.calc.set(open_shell="lowest")
    assert atoms.get_potential_energy() == approx(whole, abs=1e-3)
    with pytest.raises(InputError, match="'lowest', 'shared'"):
        atoms.calc.set(open_shell="whole")


@pytest.mark.parametrize(
    ("symbol", "parameters"),
    [("P", {"magmom": 3}), ("Si", {"magmom": None, "spinpol": False}), ("Al", {"smearing": 0.5})],
    ids=["full level", "paired spins", "hot"],
)
def test_no_search_where_nothing_can_be_gained(symbol, parameters):
    atoms = attached(Atoms(symbol), **parameters)
    atoms.get_potential_energy()
    assert TRIAL not in said(atoms)


@pytest.mark.slow
def test_each_spin_may_choose_its_own_axis():
    """Hund's first rule: with no net moment, two p electrons still keep to different orbitals."""
    atoms = attached(Atoms("Si"), magmom=0, spinpol=True)
    atoms.get_potential_energy()
    assert is_whole(atoms.calc)
    assert atoms.calc.get_irreps(0)[1] != atoms.calc.get_irreps(1)[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_an_atom_gets_the_harmonics_that_a_tight_accuracy_needs():
    atoms = attached(Atoms("O"), magmom=2, accuracy=3e-5)
    energy = atoms.get_potential_energy()
    finer = attached(Atoms("O"), magmom=2, accuracy=3e-5, lmax=18)
    assert energy == approx(finer.get_potential_energy(), abs=3e-5)


def test_the_next_geometry_continues_and_its_forces_are_the_slope():
    atoms = radical(convergence={"energy": 1e-6})
    forces, start = atoms.get_forces(), atoms.get_positions()
    move = np.random.default_rng(0).normal(size=(2, 3))

    def energy(step):
        atoms.positions = start + step * move
        return atoms.get_potential_energy(force_consistent=True)

    assert (energy(-0.003) - energy(0.003)) / 0.006 == approx(np.vdot(forces, move), abs=3e-3)
    assert is_whole(atoms.calc)
    assert said(atoms).count(TRIAL) == 1


def test_a_file_keeps_the_state_and_both_groups(tmp_path):
    atoms = attached(Atoms("Al"))
    energy, points = atoms.get_potential_energy(), np.eye(3) + 0.3
    atoms.calc.write(tmp_path / "Al.ces")
    opened = ClusterES(restart=tmp_path / "Al.ces", txt=None)
    for calc in opened, pickle.loads(pickle.dumps(opened)):
        assert calc.get_point_group() == "Kh"
        assert calc.get_irreps() == atoms.calc.get_irreps()
        assert calc.get_density_at(points) == approx(atoms.calc.get_density_at(points))
    again = opened.get_atoms()
    again.calc.set(txt=io.StringIO(), smearing=0.005)
    assert again.get_potential_energy() == approx(energy, abs=1e-3)
    assert TRIAL not in said(again)


@pytest.mark.parametrize(
    ("symbol", "several"), [("Al", False), pytest.param("Y", True, marks=pytest.mark.slow)]
)
def test_a_run_that_is_stopped_in_a_trial_resumes_to_the_same_state(
    symbol, several, tmp_path, monkeypatch
):
    """A lone trial goes on. One of several cannot, since it need not lead to the lowest state."""

    class Stopping(io.StringIO):
        def write(self, text):
            if "   3 " in text and TRIAL in self.getvalue():
                raise KeyboardInterrupt
            return super().write(text)

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    path = tmp_path / "stopped.ces"
    with pytest.raises(KeyboardInterrupt):
        attached(Atoms(symbol), checkpoint=path, txt=Stopping()).get_potential_energy()
    atoms = ClusterES(restart=path, txt=io.StringIO()).get_atoms()
    whole = attached(Atoms(symbol)).get_potential_energy()
    assert atoms.get_potential_energy() == approx(whole, abs=1e-3)
    assert (TRIAL in said(atoms)) == several


def test_a_file_of_release_1_keeps_its_shares_until_told_otherwise():
    path = Path(__file__).parents[1] / "release1" / "data" / "shared-shell.ces"
    calc = ClusterES(restart=path, txt=None)
    assert calc.parameters["open_shell"] == "shared"
    shared = calc.get_atoms().get_potential_energy()
    atoms = ClusterES(restart=path, open_shell="lowest", txt=None).get_atoms()
    assert atoms.get_potential_energy() < shared - 0.02
    assert is_whole(atoms.calc)


def test_a_lower_state_that_does_not_converge_is_warned_of():
    atoms = attached(Atoms("Al"), open_shell="shared")
    shared = atoms.get_potential_energy()
    steps = atoms.calc.get_number_of_iterations()
    atoms.calc = ClusterES(xc="PBE", magmom=1, txt=None, maxiter=steps - 1)
    with pytest.raises(SCFError):
        atoms.get_potential_energy()
    atoms.calc = ClusterES(xc="PBE", magmom=1, txt=None, maxiter=steps)
    with pytest.warns(ClusterESWarning, match="at least 0.1.* eV lower"):
        assert atoms.get_potential_energy() == approx(shared, abs=1e-6)


def test_a_subgroup_that_needs_too_much_memory_is_warned_of(monkeypatch):
    monkeypatch.setattr(job, "memory_needed", lambda plan, *_: 1e15 if plan.unbroken else 1)
    with pytest.warns(ClusterESWarning, match="in Dinfh would take about"):
        attached(Atoms("Al")).get_potential_energy()


@pytest.mark.slow
@pytest.mark.parametrize("xc", ["LDA", "PBE"])
def test_hydroxyl_relaxes_and_vibrates(xc, tmp_path):
    atoms = attached(Atoms("OH", [(0, 0, 0), (0, 0, 1.05)]), xc=xc)
    assert BFGS(atoms, logfile=None).run(fmax=0.005, steps=12)
    vibrations = Vibrations(atoms, name=str(tmp_path / "vib"))
    vibrations.run()
    *others, stretch = abs(vibrations.get_frequencies())
    assert said(atoms).count(TRIAL) == 1
    # A fit to energies, from a cold start, must find what the forces did.
    length = atoms.get_distance(0, 1)
    cold = attached(Atoms("OH", [(0, 0, 0), (0, 0, length)]), xc=xc)
    fit = fit_bond_length(cold, 0, 1, length + np.linspace(-0.04, 0.04, 5))
    assert length == approx(fit.minimum, abs=2e-3)
    reduced = 1 / np.sum(1 / atoms.get_masses())
    quantum = _hbar * 1e10 * np.sqrt(fit.curvature / reduced / (_e * _amu))
    assert stretch == approx(quantum / invcm, rel=0.01)
    assert max(others) < 0.05 * stretch


@pytest.mark.slow
@pytest.mark.parametrize(("name", "subgroup"), [("SiH4", "D2d"), ("C3H6_D3h", "C2v")])
def test_a_jahn_teller_ion_is_pushed_out_of_its_group(name, subgroup):
    atoms = attached(molecule(name), charge=1, accuracy=0.05)
    shared = attached(molecule(name), charge=1, accuracy=0.05, open_shell="shared")
    assert atoms.get_potential_energy() < shared.get_potential_energy() - 0.03
    assert f"to {subgroup}, whose labels" in said(atoms)
    BFGS(atoms, logfile=None).run(steps=2)
    assert atoms.calc.get_point_group() == subgroup
    assert is_whole(atoms.calc)


@pytest.mark.slow
@pytest.mark.parametrize(
    "atoms",
    [
        Atoms("Ti", magmoms=[2]),
        Atoms("Fe", magmoms=[4]),
        Atoms("Fe2", np.eye(2, 3) * 1.42, magmoms=[3, 3]),
    ],
    ids=str,
)
def test_transition_metals_end_no_higher_than_with_equal_shares(atoms):
    whole, shared = (
        attached(atoms.copy(), magmom=None, accuracy=0.05, open_shell=choice).get_potential_energy()
        for choice in ("lowest", "shared")
    )
    assert whole <= shared + 1e-3
