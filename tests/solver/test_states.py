"""Hybrids and r2SCAN find the lowest state, from a cold start and from a warm one."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from pytest import approx
from scipy.spatial.transform import Rotation

from ase_clusteres import ClusterES
from ase_clusteres._protocol import ground_state_of
from ase_clusteres._restart import checkpoint

slow = pytest.mark.slow
PYSCF = json.loads((Path(__file__).parents[1] / "open_shells" / "states.json").read_text("utf-8"))
SEARCH = "Levels compete for the last electrons"


def attached(atoms, **parameters):
    atoms.calc = ClusterES(**{"pseudopotentials": "oncv", "txt": io.StringIO()} | parameters)
    return atoms


def diatomic(name, length, **keywords):
    return Atoms(name, [(0, 0, 0), (0, 0, length)], **keywords)


def said(atoms):
    return atoms.calc.parameters["txt"].getvalue()


def configuration(calc):
    """The π and δ electrons of spin up, and of spin down."""
    orbitals, counts = ground_state_of(calc).state.orbitals, np.zeros((2, 100))
    for block, electrons in zip(
        orbitals.blocks, orbitals.of_block(orbitals.electrons), strict=True
    ):
        orders = block.basis.harmonics.orders[block.basis.own_indices.channel]
        counts[block.spin] += np.bincount(orders, electrons @ block.vectors**2, 100)
    return np.rint(counts[:, 1:3]).ravel().tolist()


@slow
@pytest.mark.parametrize("name", PYSCF["metals"])
def test_a_cold_start_has_the_configuration_that_pyscf_finds_lowest(name):
    case = PYSCF["metals"][name]
    atoms = attached(diatomic(name, case["length"]), xc=case["xc"], magmom=case["unpaired"])
    atoms.get_potential_energy()
    assert configuration(atoms.calc) == case["lowest"]


@slow
@pytest.mark.parametrize(("name", "xc", "magmom"), [("VH", "PBE0", 4), ("TiH", "r2SCAN", 3)])
def test_every_route_leads_to_one_energy(name, xc, magmom):
    atoms = diatomic(name, 1.75)
    atoms.positions = Rotation.random(random_state=0).apply(atoms.positions)
    cold = attached(atoms, xc=xc, magmom=magmom, accuracy=0.05).get_potential_energy()
    assert "partly filled" not in said(atoms)
    attached(atoms, xc="PBE", magmom=magmom, accuracy=0.05).get_potential_energy()
    atoms.calc.set(xc=xc)
    assert atoms.get_potential_energy() == approx(cold, abs=0.01)


@slow
def test_pi_and_delta_mix_where_both_pairs_give_one_state():
    """σδ² and σπ² are both ⁴Σ⁻, so neither is a minimum once a three-fold axis lets them mix."""
    atoms = attached(diatomic("TiH", 1.78), xc="PBE0", magmom=3, accuracy=0.05)
    atoms.get_potential_energy()
    assert "from Cinfv to C3v" in said(atoms)
    assert configuration(atoms.calc)[:2] == [3, 1]
    assert abs(atoms.get_forces()[:, :2]).max() < 1e-9


@slow
def test_pi_and_delta_mix_in_an_atom():
    """With r2SCAN the cubic filling of the d level is a saddle point, as symmetry=False shows."""
    atoms = attached(Atoms("Ti"), xc="r2SCAN", magmom=2)
    atoms.get_potential_energy()
    assert "from Kh to D3d" in said(atoms)


@slow
def test_a_move_that_changes_the_group_keeps_the_configuration():
    """PBE orders the levels of this state otherwise, so no step with PBE may come between."""
    atoms = Atoms("NiCl2", np.outer([0, 2.06, -2.06], [0, 0, 1]))
    attached(atoms, xc="B3LYP", magmom=2, accuracy=0.05)
    energy, trials = atoms.get_potential_energy(), said(atoms).count(SEARCH)
    atoms.positions[0, 0] += 0.05
    assert atoms.get_potential_energy() == approx(energy, abs=0.02)
    assert said(atoms).count(SEARCH) == trials > 1


@slow
def test_a_search_that_was_stopped_is_made_again(tmp_path, monkeypatch):
    """The first configuration of TiH is not its lowest."""

    class Stopping(io.StringIO):
        def write(self, text):
            if "   3 " in text and SEARCH in self.getvalue():
                raise KeyboardInterrupt
            return super().write(text)

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    path, parameters = tmp_path / "stopped.ces", {"xc": "PBE0", "magmom": 3, "accuracy": 0.05}
    stopped = attached(diatomic("TiH", 1.78), checkpoint=path, txt=Stopping(), **parameters)
    with pytest.raises(KeyboardInterrupt):
        stopped.get_potential_energy()
    whole = attached(diatomic("TiH", 1.78), **parameters).get_potential_energy()
    resumed = ClusterES(restart=path, txt=None).get_atoms()
    assert resumed.get_potential_energy() == approx(whole, abs=2e-3)


@pytest.mark.parametrize("name", ["H2O", "CH3"])
def test_a_wide_gap_needs_no_search(name):
    atoms = attached(molecule(name), xc="PBE0", accuracy=0.1)
    atoms.get_potential_energy()
    assert "trying whole occupations" not in said(atoms)


def twisted_ethylene(angle):
    atoms = molecule("C2H4")
    atoms.positions[2:4] = Rotation.from_euler("z", angle, degrees=True).apply(atoms.positions[2:4])
    atoms.set_initial_magnetic_moments([1, -1, 0, 0, 0, 0])
    return atoms


PATHS = {
    "H2": [diatomic("H2", d, magmoms=[1, -1]) for d in np.arange(1.0, 2.1, 0.2)],
    "LiH": [diatomic("LiH", d, magmoms=[1, -1]) for d in np.arange(2.6, 3.9, 0.3)],
    "C2H4": [twisted_ethylene(angle) for angle in (45, 60, 75, 85)],
}


@pytest.mark.parametrize(
    ("name", "xc"),
    [
        pytest.param(name, xc, marks=() if (name, xc) == ("H2", "PBE0") else slow)
        for name in PATHS
        for xc in ("PBE0", "B3LYP", "r2SCAN")
        if name == "H2" or xc != "B3LYP"
    ],
)
def test_opposed_spins_part_on_the_way_as_they_do_from_a_cold_start(name, xc):
    warm = attached(PATHS[name][0].copy(), xc=xc, accuracy=0.05)
    for image in PATHS[name]:
        warm.positions = image.positions
        warm.get_potential_energy()
    cold = attached(image.copy(), xc=xc, accuracy=0.05)
    assert warm.get_potential_energy() == approx(cold.get_potential_energy(), abs=0.02)
    assert warm.calc.get_spin_squared() > 0.6
    assert "heavily contaminated" in said(warm)


@pytest.mark.parametrize("xc", ["PBE0", pytest.param("r2SCAN", marks=slow)])
def test_spins_part_where_pbe_would_still_pair_them(xc):
    atoms = attached(diatomic("H2", 1.6, magmoms=[1, -1]), xc=xc)
    atoms.get_potential_energy()
    assert atoms.calc.get_spin_squared() == approx(PYSCF["stretched"][xc]["1.6"], abs=0.02)


def test_singlet_oxygen_has_whole_pairs_with_exact_exchange_only():
    atoms = attached(diatomic("O2", 1.208), xc="B3LYP", multiplicity=3)
    triplet = atoms.get_potential_energy()
    atoms.calc.set(multiplicity=1)
    assert atoms.get_potential_energy() - triplet == approx(PYSCF["singlet_oxygen"], abs=0.08)
    assert atoms.calc.get_spin_squared() == 0
    assert "partly filled" not in said(atoms)
    for change in {"open_shell": "shared"}, {"open_shell": "lowest", "xc": "PBE"}:
        atoms.calc.set(txt=io.StringIO(), **change)
        atoms.get_potential_energy()
        assert atoms.calc.get_occupation_numbers()[5:7] == approx(1, abs=0.01)
        assert "partly filled" in said(atoms)


def test_the_log_tells_of_a_shared_level_at_each_geometry_and_without_symmetry():
    atoms = attached(diatomic("S2", 1.9), xc="PBE", symmetry=False, accuracy=0.1)
    for _ in range(2):
        atoms.positions[1, 2] += 0.1
        atoms.get_potential_energy()
    assert said(atoms).count("partly filled") == 2


@pytest.mark.parametrize(
    "name",
    [name if name == "NH2" else pytest.param(name, marks=slow) for name in PYSCF["radicals"]],
)
def test_spin_squared_is_pyscfs(name):
    atoms, case = molecule(name), PYSCF["radicals"][name]
    atoms.rattle(0.02, seed=0)
    attached(atoms, xc=case["xc"], multiplicity=2).get_potential_energy()
    assert atoms.calc.get_spin_squared() == approx(case["spin_squared"], abs=0.005)
    assert f"<S^2> {atoms.calc.get_spin_squared():.4f}" in said(atoms)


def test_spin_squared_counts_every_partner_of_a_level():
    on, off = (
        attached(diatomic("S2", 1.9), xc="PBE", magmom=2, symmetry=symmetry, accuracy=0.1)
        for symmetry in (True, False)
    )
    on.get_potential_energy(), off.get_potential_energy()
    assert 2 < on.calc.get_spin_squared() < 2.02
    assert on.calc.get_spin_squared() == approx(off.calc.get_spin_squared(), abs=2e-4)
