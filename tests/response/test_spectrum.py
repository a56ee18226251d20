"""The absorption spectrum against the excitations and the sum rules, and from the command line."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree
from pytest import approx

from ase_clusteres import ClusterES, ClusterESWarning, response
from ase_clusteres._cli.main import main
from ase_clusteres._protocol import linear_response_of
from ase_clusteres.solver import linear_response

SODIUM = {"xc": "PBE", "pseudopotentials": "oncv-q1", "txt": None}


def cation(**parameters):
    atoms = Atoms("Na3", [[0, 0, 0], [3.3, 0, 0], [1.2, 2.9, 0]])
    atoms.calc = ClusterES(**SODIUM | {"charge": 1} | parameters)
    return atoms


@pytest.mark.parametrize("xc", ["PBE", pytest.param("PBE0", marks=pytest.mark.slow)])
def test_the_peaks_are_the_excitations(xc):
    log = io.StringIO()
    atoms = cation(xc=xc, txt=log)
    states, spectrum = response.excitations(atoms, 8), response.absorption(atoms, 4.0, 0.05)
    assert states.energies[-1] > 4.3 and "error/tolerance" in log.getvalue()
    peaks = np.exp(-(((spectrum.energies[:, None] - states.energies) / 0.05) ** 2) / 2)
    expected = peaks @ states.strengths / (np.sqrt(2 * np.pi) * 0.05)
    assert spectrum.strength == approx(expected, abs=0.01 * expected.max())


@pytest.mark.parametrize(
    "parameters", [{}, {"charge": 0, "multiplicity": 2, "xc": "BLYP"}], ids=["paired", "spin"]
)
def test_the_poles_keep_the_sum_rules_of_a_local_potential(parameters):
    atoms = cation(pseudopotentials="ec", **parameters)
    with linear_response_of(atoms.calc, atoms) as found:
        poles = found.spectrum(3 / Hartree, 0.2 / Hartree).poles
    assert poles.strengths.sum() == approx(atoms.calc.get_number_of_electrons(), rel=0.01)
    static = atoms.calc.get_polarizability().trace() / 3 * Hartree / Bohr**2
    assert np.sum(poles.strengths / poles.squares) == approx(static, rel=0.01)


@pytest.mark.slow
def test_a_long_spectrum_holds_all_the_electrons():
    atoms = cation(pseudopotentials="ec")
    with pytest.warns(ClusterESWarning, match="above the ionization threshold"):
        spectrum = response.absorption(atoms, 100.0)
    assert np.trapezoid(spectrum.strength, spectrum.energies) == approx(2, rel=0.01)


@pytest.mark.filterwarnings("ignore:The spectrum reaches")
def test_neither_symmetry_nor_a_small_subspace_changes_it(monkeypatch):
    atoms = Atoms("Na4", 1.2 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    atoms.calc = ClusterES(**SODIUM, smearing=0.2, accuracy=0.02)
    expected = response.absorption(atoms, 3.5, 0.15).strength
    assert atoms.calc.get_point_group() == "Td"
    atoms.calc.set(symmetry=False)
    monkeypatch.setattr(linear_response, "_VECTORS_PER_FREQUENCY", (0, 0))
    found = response.absorption(atoms, 3.5, 0.15).strength
    assert found == approx(expected, abs=0.02 * expected.max())


def test_the_command_takes_a_file_to_a_table_and_a_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    molecule("Na2").write("Na2.xyz")
    command = ["spectrum", "Na2.xyz", "-n", "3", "--emax", "3", "-p", "pseudopotentials=oncv-q1"]
    assert main([*command, "-o", "Na2.what"]) == main([*command, "--width", "0"]) == 1
    assert main(command) == 0
    (first,) = (line for line in capsys.readouterr().out.splitlines() if "sigmau+" in line)
    energies, strength = np.loadtxt("Na2-spectrum.csv", delimiter=",", skiprows=1).T
    lowest = energies < 2.3
    assert energies[strength[lowest].argmax()] == approx(float(first.split()[1]), abs=0.01)
    assert plt.imread("Na2-spectrum.png").std() > 0
    assert len(list(Path().iterdir())) == 3
