"""The log: what it says, when, and where it goes."""

import io
import re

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
    log, calc = log_of(atoms), atoms.calc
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
