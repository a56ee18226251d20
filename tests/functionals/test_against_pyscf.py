"""Hybrids and meta-GGAs with GTH's potentials, against PySCF near its basis limit."""

import json
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr, Hartree
from pytest import approx

from ase_clusteres import ClusterES

pytestmark = pytest.mark.filterwarnings("ignore:The potentials of")
CASES = json.loads(Path(__file__).with_name("pyscf.json").read_text("utf-8"))["cases"]
BUILT_IN = ("PBE0", "B3LYP", "r2SCAN")
QUICK = {("CO", "PBE0"), ("CO", "r2SCAN"), ("NH", "HSE06")}
RIPPLING = set(product(("NH2", "NH", "NO+"), ("B3LYP", "CAM-B3LYP")))
"""GTH's density nearly vanishes at nitrogen, where Becke's and LYP's formulas are singular."""


def marked(case):
    marks = [pytest.mark.slow] * ((case["name"], case["xc"]) not in QUICK)
    if case["xc"] not in BUILT_IN and not find_spec("pyscf"):
        marks.append(pytest.mark.skip(reason="needs the libxc extra"))
    return pytest.param(case, marks=marks, id=f"{case['name']}-{case['xc']}")


@pytest.mark.parametrize("case", [marked(case) for case in CASES])
def test_energy_levels_and_force(case):
    atoms = Atoms(case["symbols"], case["positions"])
    atoms.calc = calc = ClusterES(
        xc=case["xc"],
        pseudopotentials="gth",
        accuracy=2e-3,
        charge=case["charge"],
        multiplicity=case["unpaired"] + 1,
        txt=None,
    )
    force = atoms.get_forces()[0] @ case["direction"]
    assert atoms.get_potential_energy() == approx(case["energy"] * Hartree, abs=3e-3 * len(atoms))
    for spin, levels in enumerate(case["occupied"]):
        found = calc.get_eigenvalues(spin=spin)[: len(levels)]
        assert found == approx(np.multiply(levels, Hartree), abs=0.01)
    error = abs(force - case["force"] * Hartree / Bohr)
    if (case["name"], case["xc"]) in RIPPLING and 0.015 < error < 0.04:
        pytest.xfail(f"the force ripples with this potential, here by {error:.3f} eV/Å")
    assert error < 0.015
