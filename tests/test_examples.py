"""Each example runs, and prints figures that are known from elsewhere."""

import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.tip3p import TIP3P
from ase.constraints import FixBondLengths
from ase.data.cccbdb_ip import IP
from ase.io import read
from ase.optimize import BFGS
from ase.units import Bohr, Hartree
from pytest import approx
from references import PYSCF

from ase_clusteres import ClusterES

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def figures(text):
    """The number after the colon, for each line such as ``Bond length: 1.1 Å``."""
    return {name: float(x) for name, x in re.findall(r"^(.+?): (-?[\d.]+)", text, re.MULTILINE)}


@pytest.fixture
def printed(request, tmp_path, monkeypatch, capsys):
    """The figures from the example that the test is named after, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    runpy.run_path(str(EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"))
    yield figures(capsys.readouterr().out)
    plt.close("all")


def test_every_example_is_tested_and_documented():
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text(encoding="utf-8")
    for path in EXAMPLES.glob("*.py"):
        assert f"test_{path.stem}" in globals()
        assert path.name in page


def test_single_point(tmp_path):
    """In a new interpreter, which must import no optional package."""
    code = (
        "import runpy, sys; runpy.run_path(sys.argv[1]); "
        "assert not {'mpi4py', 'shtns', 'pyscf'} & set(sys.modules)"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", code, EXAMPLES / "single_point.py"]
    printed = figures(subprocess.check_output(command, cwd=tmp_path, text=True))
    # All-electron PBE in aug-pc-2, from PySCF 2.15. The wall raises the diffuse LUMO.
    assert printed["Dipole moment"] == approx(1.811, abs=0.02)
    assert 0 < printed["HOMO-LUMO gap"] - 6.27 < 0.5
    assert not list(tmp_path.iterdir())


def test_relaxation(printed):
    # All-electron PBE in pc-2, relaxed with PySCF 2.15.
    assert printed["N-H length"] == approx(1.021, abs=0.0026)
    assert printed["H-N-H angle"] == approx(106.5, abs=0.5)
    assert abs(read("NH3.traj").get_forces()).max() < 0.01


def test_atomization(printed):
    # All-electron PBE in pc-3, as in benchmarks/shared/all_electron.py.
    # Equal shares would add 0.6 eV.
    expected = -2041.25653 + 2 * -13.60544 + 2078.63528
    assert printed["Atomization energy"] == approx(expected, abs=3 * 0.04)
    assert "from Kh to Dinfh" in Path("O.txt").read_text("utf-8")


def test_bond_scan(printed):
    # The length is that of Banerjee, Elliott and James; the frequency is measured.
    assert printed["Bond length"] / Bohr == approx(2.128, abs=0.005)
    assert printed["Harmonic frequency"] == approx(2170, rel=0.02)
    assert plt.imread("CO.png").std() > 0


@pytest.mark.slow
def test_infrared(printed):
    # PBE's soft bonds make up for most of the anharmonicity of the measured fundamentals,
    # which are those of the NIST Chemistry WebBook.
    assert list(printed.values()) == approx([1595, 3657, 3756], rel=0.04)


def test_ionization(printed):
    # LDA overbinds by some tenths of an eV.
    assert 0 < printed["Ionization energy"] - IP["H2O"][0] < 0.6
    water = next(case for case in PYSCF if case["name"] == "H2O")
    assert printed["Minus the HOMO"] == approx(-water["occupied"][0][-1] * Hartree, abs=0.02)


def test_ion_from_file(printed):
    assert (printed["Net charge"], printed["Valence electrons"]) == (1, 8)
    # All-electron PBE in def2-TZVPP, from a parabola through three energies of PySCF 2.15.
    assert printed["N-H length"] == approx(1.031, abs=0.005)


@pytest.mark.slow
def test_structure_search(printed):
    """From random starts it must do as well as the best of three symmetric guesses."""
    ring = [(2.9 * np.cos(a), 2.9 * np.sin(a), 0) for a in 2 * np.pi * np.arange(5) / 5]
    triangle = np.array([(np.cos(a), np.sin(a), 0) for a in 2 * np.pi * np.arange(3) / 3])
    octahedron, energies = 2.4 * np.kron(np.eye(3), [[1], [-1]]), []
    for shape in [*ring, (0, 0, 1.8)], [*4 * triangle, *-2 * triangle], octahedron:
        atoms = Atoms("Na6", shape)
        atoms.calc = ClusterES(pseudopotentials="ec", accuracy=0.003, smearing=0.05, txt=None)
        BFGS(atoms, alpha=3, logfile=None).run(fmax=0.003)
        energies.append(atoms.get_potential_energy())
    assert printed["Energy of the best"] == approx(min(energies), abs=0.01)


def test_polarizability(printed):
    # All-electron LDA with MRChem: github.com/Andersmb/static_polarizability_analysis.
    assert printed["Polarizability"] == approx(2.630, rel=0.02)


def test_superatom(printed):
    # The jellium model's 1S² 1P⁶ 1D¹⁰ 2S² 1F¹⁴ 2P⁶.
    assert [printed[f"{shell} electrons"] for shell in "SPDF"] == [4, 12, 10, 14]
    assert printed["HOMO-LUMO gap"] > 1


def test_molecular_dynamics(printed):
    # The measured 159 cm⁻¹, for a local pseudopotential and a period read to 5 fs.
    assert printed["Period"] == approx(210, rel=0.1)
    assert printed["Spread of the total energy"] < 0.2


@pytest.mark.slow
def test_qmmm(printed):
    """TIP3P is fitted to water's own electrostatics, so alone it gives a similar dimer. The
    quantum half also polarizes, which binds it more tightly."""
    dimer = Atoms("OH2OH2", read("dimer.traj", 0).positions, calculator=TIP3P(rc=9))
    rigid = [(first + i, first + (i + 1) % 3) for first in (0, 3) for i in range(3)]
    dimer.constraints = FixBondLengths(rigid)
    BFGS(dimer, logfile=None).run(fmax=0.005)
    assert 0.9 < printed["O-O distance"] / dimer.get_distance(0, 3) < 1
    assert 1 < printed["Interaction"] / dimer.get_potential_energy() < 1.5
    assert printed["Spread of the total energy"] < printed["Kinetic energy"] / 100


@pytest.mark.slow
def test_reaction_barrier(printed):
    # The saddle is planar by symmetry, so a relaxation that starts in the plane finds it too.
    flat = molecule("NH3", calculator=ClusterES(txt=None))
    flat.positions[:, 2] = 0
    BFGS(flat, logfile=None).run(fmax=0.01)
    barrier = flat.get_potential_energy() - read("inversion.traj", 0).get_potential_energy()
    assert printed["Barrier"] == approx(barrier, abs=0.005)
    assert printed["H-N-H angle at the top"] == approx(120, abs=0.1)


def test_restart(printed):
    assert printed["Stored energy"] == printed["Computed energy"]
    assert printed["Steps from the stored orbitals"] < printed["Steps from scratch"]
    assert read("SiH4.ces").get_potential_energy() == approx(printed["Stored energy"], abs=1e-6)


@pytest.mark.slow
def test_pictures(printed):
    # Banerjee, Elliott and James have 1.64 eV, for bond lengths that they do not give.
    assert printed["HOMO-LUMO gap"] == approx(1.64, abs=0.1)
    assert plt.imread("C60.png").std() > 0


@pytest.mark.slow
def test_hybrid_barrier(printed):
    # All-electron PBE0 in def2-QZVPPD gives 13.34 kcal/mol: DBH24_2 of GSCDB.
    assert printed["Barrier with PBE0"] == approx(0.578, abs=0.03)
    assert printed["Barrier with PBE"] < printed["Barrier with PBE0"] - 0.08


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("dftd4"), reason="needs the dispersion extra")
def test_dispersion_dimer(printed):
    # All-electron PBE0, and the best estimate of the true value: S22_8 of GSCDB.
    assert printed["Binding energy with PBE0"] == approx(1.7, abs=3)
    assert printed["Binding energy with PBE0-D4"] == approx(22.9, abs=4)


@pytest.mark.slow
def test_raman(printed):
    # All-electron PBE in aug-cc-pVTZ, from finite fields in PySCF 2.15, along the same modes.
    assert list(printed.values()) == approx([1.0, 107.2, 26.4], rel=0.08, abs=0.4)


@pytest.mark.slow
def test_plasmon(printed):
    # A sphere of bulk sodium has Mie's plasmon at 3.4 eV. Electrons that spill out lower it.
    assert 0.65 * 3.4 < printed["Plasmon"] < 3.4
    assert 4 < printed["Strength below 3 eV"] < 8
    assert plt.imread("Na8.png").std() > 0
