"""The log: what it says, when, and where it goes."""

import io
import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from ase_clusteres import ClusterES

STEP = re.compile(r"^ *(\d+) +\d+\.\d\d +(-?\d+\.\d{6}) +\S+ +\S+$", re.MULTILINE)


def run(txt, atoms=None, **keywords):
    atoms = molecule("H2") if atoms is None else atoms
    atoms.calc = ClusterES(txt=txt, **{"accuracy": 0.1} | keywords)
    atoms.get_potential_energy()
    return atoms


def log_of(atoms=None, **keywords):
    run(log := io.StringIO(), atoms, **keywords)
    return log.getvalue()


def number_after(words, log):
    return float(re.search(rf"{words} +(-?[\d.]+)", log)[1])


def test_the_log_reads_from_the_choices_to_the_times():
    log = log_of()
    parts = ["ecut", "lmax", "radius", "memory", "step", "Converged", "Energies", "HOMO", "Time"]
    places = [re.search(rf"^ *{part}", log, re.MULTILINE).start() for part in parts]
    assert places == sorted(places)
    assert re.search(r"memory +about \d+ MB", log)
    assert re.search(r"Time .*set-up .*orbitals ", log)


def test_the_log_gives_the_reason_for_each_choice():
    assert re.search(r"ecut .* isolated Si atom", log_of(Atoms("Si")))
    log = log_of(ecut=900, vacuum=4)
    assert re.search(r"ecut +900 eV +from the given ecut", log)
    assert re.search(r"radius .* from the given vacuum", log)
    assert re.search(r"lmax .* atoms out to 0\.37 Å", log)


def test_the_log_has_the_numbers_that_the_calculator_returns():
    atoms = molecule("SH")
    log, calc = log_of(atoms, open_shell="shared"), atoms.calc
    steps = STEP.findall(log)
    assert [int(step) for step, _ in steps] == [*range(1, calc.get_number_of_iterations() + 1)]
    assert float(steps[-1][1]) == pytest.approx(calc.results["free_energy"], abs=1e-6)
    expected = {
        r"\n  energy": calc.results["energy"],
        "kinetic": calc.get_energy_terms()["kinetic"],
        "HOMO": calc.get_homo_lumo()[0],
        "Magnetic moment": 1,
        r"\n  lmax": calc.get_discretization()["lmax"],
        "Estimated error": 1e3 * calc.get_error_estimate()["total"] / 2,
    }
    for words, value in expected.items():
        assert number_after(words, log) == pytest.approx(value, abs=0.006)


def test_each_step_is_flushed_as_it_ends():
    counts = []

    class Watched(io.StringIO):
        def flush(self):
            counts.append(len(STEP.findall(self.getvalue())))

    steps = run(Watched()).calc.get_number_of_iterations()
    assert set(counts) == set(range(steps + 1))


def test_standard_output_and_silence(capsys):
    run(None)
    assert capsys.readouterr() == ("", "")
    run("-")
    assert "Converged" in capsys.readouterr().out


def test_a_file_is_emptied_once_and_then_added_to(tmp_path):
    path = tmp_path / "h2.txt"
    path.write_text("an older run")
    atoms = run(path)
    atoms.positions *= 1.02
    atoms.get_potential_energy()
    log = path.read_text(encoding="utf-8")
    assert "older" not in log
    assert log.count("Converged") == 2


def test_a_log_that_cannot_be_written_stops_the_run_at_once(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        run(tmp_path / "missing" / "h2.txt")


def test_an_ascii_stream_is_served():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    run(stream)
    assert b"Converged" in stream.buffer.getvalue()


def test_a_softer_pseudopotential_is_pointed_out():
    assert "pseudopotentials={'Li': 'gth-q1'}" in log_of(Atoms("Li", magmoms=[1]))


def test_the_log_shows_the_forces_once_they_are_asked_for():
    atoms = run(log := io.StringIO(), molecule("HCl"))
    assert "Forces" not in log.getvalue()
    forces = atoms.get_forces()
    atoms.get_forces()
    rows = re.findall(r"^ +\d+  (?:H|Cl)((?: +\S+){6})$", log.getvalue(), re.MULTILINE)
    assert np.loadtxt(rows) == pytest.approx(np.c_[atoms.positions, forces], abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_forces_leave_a_log_alone_that_was_closed_or_replaced():
    with io.StringIO() as log:
        atoms = run(log)
    atoms.get_forces()
    atoms = run(log := io.StringIO())
    atoms.calc.set(txt=None)
    atoms.get_forces()
    assert "Forces" not in log.getvalue()


def test_later_geometries_get_only_what_changed():
    atoms = run(log := io.StringIO(), molecule("SiH4"))

    def next_part():
        start = len(log.getvalue())
        atoms.get_potential_energy()
        return log.getvalue()[start:]

    atoms.positions *= 1.005
    part = next_part()
    assert not re.search("gth|point group|ecut|lmax|Blocks|Levels|kinetic", part)
    assert number_after(": energy", part) == pytest.approx(atoms.get_potential_energy(), abs=1e-6)
    assert len(STEP.findall(part)) == atoms.calc.get_number_of_iterations()

    atoms.calc.set(accuracy=0.03)
    part = next_part()
    assert "ecut" in part and "point group" not in part
    atoms.positions[1] *= 1.02
    assert re.search(r"point group +C3v.*Levels", next_part(), re.DOTALL)
    atoms.calc.set(xc="PW92")
    assert re.search("PW92.*gth.*point group.*ecut.*Levels", next_part(), re.DOTALL)


def test_a_new_log_starts_from_the_beginning():
    atoms = run(io.StringIO())
    atoms.calc.set(txt=(log := io.StringIO()))
    atoms.positions *= 1.01
    atoms.get_potential_energy()
    assert re.search("gth.*ecut.*Levels", log.getvalue(), re.DOTALL)
