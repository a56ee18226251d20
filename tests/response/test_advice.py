"""What a response that fails tells the user, and what the command keeps."""

from pathlib import Path

import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import CalculationFailed

from ase_clusteres import ClusterES, response
from ase_clusteres._cli.main import main
from ase_clusteres._machine import resources
from ase_clusteres.solver.response import driven, excitations

CALLS = {
    "differences of the dipole": lambda atoms: atoms.calc.get_polarizability(),
    "photon energy": lambda atoms: atoms.calc.get_polarizability(1.0),
    "fewer states": response.excitations,
    "broader spectrum": lambda atoms: response.absorption(atoms, 2.5),
}


@pytest.mark.parametrize("advice", CALLS)
def test_the_advice_fits_the_call(advice, monkeypatch):
    atoms = molecule("Na2")
    atoms.calc = ClusterES(pseudopotentials="ec", accuracy=0.05, txt=None)
    for module in driven, excitations:
        monkeypatch.setattr(module, "MOST_SWEEPS", 1)
    with pytest.raises(CalculationFailed, match="did not converge") as slow:
        CALLS[advice](atoms)
    monkeypatch.setattr(resources, "available_memory", lambda world: 1e6)
    with pytest.raises(MemoryError, match="This response needs") as large:
        CALLS[advice](atoms)
    assert {each for each in CALLS if each in str(slow.value)} == {advice}
    assert {each for each in CALLS if each in str(large.value)} == {advice} - {"photon energy"}


def test_the_command_saves_the_spectrum_if_the_excitations_fail(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Atoms("Na2", [[0, 0, 0], [0, 0, 7]]).write("Na2.xyz")
    options = ["--triplet", "--emax", "2", "-p", "pseudopotentials=ec,accuracy=0.05"]
    assert main(["spectrum", "Na2.xyz", *options]) == 1
    out, err = capsys.readouterr()
    assert "No excitations are listed. The ground state is unstable" in out and "is saved" in err
    assert Path("Na2-spectrum.csv").exists() and Path("Na2-spectrum.png").exists()


@pytest.mark.slow
def test_the_command_lists_the_excitations_if_the_spectrum_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(driven, "MOST_SWEEPS", 1)
    Atoms("Al").write("Al.xyz")
    options = ["-n", "1", "--emax", "3", "-p", "xc=PBE,pseudopotentials=oncv,multiplicity=2"]
    assert main(["spectrum", "Al.xyz", *options]) == 1
    out, err = capsys.readouterr()
    assert "sigmau+" in out and out.count("Left out: 2 transitions only turn") == 1
    assert "There is no spectrum" in err and [p.name for p in Path().iterdir()] == ["Al.xyz"]
