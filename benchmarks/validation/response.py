"""Polarizabilities, excitations and spectra, by default with PBE and "oncv".

    python -m benchmarks.validation.response polarizabilities polarizabilities.json
        against all-electron PBE
    python -m benchmarks.validation.response open_shells [NO OH]
        against PySCF, with GTH
    python -m benchmarks.validation.response clusters [Na20 Ag20 Ag55]
        spectra to 6 eV, all cores
    python -m benchmarks.validation.response race --gpaw gpaw/bin/python [C6H6 Na8]
        on one core

The file holds MRChem's results from github.com/Andersmb/static_polarizability_analysis. GPAW
propagates as its manual shows, on a grid and in LCAO; gpaw_spectrum.py has the settings.
"""

import json
import os
import subprocess
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import CalculationFailed
from ase.cluster import Icosahedron
from ase.optimize import BFGS
from ase.units import Bohr, Hartree
from scipy.signal import find_peaks

from ase_clusteres import ClusterES, response
from benchmarks.shared.clusters import tetrahedron
from benchmarks.shared.commands import ONE_THREAD, ROOT, parser_for
from benchmarks.shared.solving import from_record
from benchmarks.shared.tables import header, row

OPEN_SHELLS = ROOT / "tests/response/open_shells.json"
ONE_ELECTRON = {"Na": "oncv-q1", "default": "oncv"}
CLUSTERS = {
    "Na20": (tetrahedron("Na", 3.6), 0),
    "Ag20": (tetrahedron("Ag", 2.8), 0),
    # Of the cations, this one closes a shell.
    "Ag55": (Icosahedron("Ag", 3, 3.95), 5),
}
RELAXED = ("Na20",)
_STELLATED = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
RACES = {
    "C6H6": (molecule("C6H6"), 8.0),
    "Na8": (Atoms("Na8", np.concatenate([1.27 * _STELLATED, -2.03 * _STELLATED])), 4.0),
}


def polarizabilities(files: list[str], _: str | None) -> Iterator[str]:
    molecules, errors = json.loads(Path(files[0]).read_text("utf-8"))["molecules"], {}
    for name, record in molecules.items():
        tensor = from_record(record, xc="PBE").calc.get_polarizability() * Hartree * Bohr
        errors[name] = 100 * (tensor.trace() / sum(record["pbe"]["alpha_diag_A3"]) - 1)
        yield f"{name}: {errors[name]:.2f}%"
    worst = max(errors, key=lambda name: abs(errors[name]))
    mean = np.mean(np.abs(list(errors.values())))
    yield f"{len(errors)} species: mean {mean:.2f}%, largest {errors[worst]:.2f}% ({worst})"


def open_shells(names: list[str], _: str | None) -> Iterator[str]:
    """The five lowest states, as far as they are bound."""
    yield from header("case", "xc", "lowest, eV", "PySCF", "bound states", "largest error, meV")
    for case in json.loads(OPEN_SHELLS.read_text("utf-8"))["cases"]:
        if names and case["name"] not in names:
            continue
        atoms, expected = Atoms(case["name"], case["positions"]), np.array(case["energies"][:5])
        atoms.calc = ClusterES(
            xc=case["xc"], multiplicity=case["multiplicity"], pseudopotentials="gth", txt=None
        )
        theirs = f"{abs(expected[0]) * Hartree:.3f}" + "i" * int(expected[0] < 0)
        try:
            found = response.excitations(atoms, 5)
        except CalculationFailed as failure:
            yield row(case["name"], case["xc"], str(failure).partition(":")[0], theirs, "", "")
            continue
        errors = 1000 * abs(found.energies - expected * Hartree)[found.bound]
        figures = f"{found.energies[0]:.3f}", theirs, str(errors.size), f"{errors.max():.0f}"
        yield row(case["name"], case["xc"], *figures)


def _timed_spectrum(atoms: Atoms, emax: float, **parameters: object) -> tuple[float, str]:
    """The seconds from making the calculator, and the three highest peaks."""
    start = time.perf_counter()
    atoms.calc = ClusterES(xc="PBE", pseudopotentials=ONE_ELECTRON, txt=None, **parameters)
    found = response.absorption(atoms, emax)
    peaks = find_peaks(found.strength)[0]
    highest = np.sort(peaks[np.argsort(-found.strength[peaks])[:3]])
    listed = ", ".join(f"{found.energies[i]:.2f} ({found.strength[i]:.1f})" for i in highest)
    return time.perf_counter() - start, listed


def clusters(names: list[str], _: str | None) -> Iterator[str]:
    yield from header("cluster", "charge", "gap, eV", "seconds", "peaks, eV (strength per eV)")
    for name in names or CLUSTERS:
        atoms, charge = CLUSTERS[name]
        if name in RELAXED:
            atoms.calc = ClusterES(xc="PBE", pseudopotentials=ONE_ELECTRON, txt=None)
            BFGS(atoms, logfile=None).run(0.02)
        seconds, peaks = _timed_spectrum(atoms, 6.0, charge=charge)
        gap = np.diff(atoms.calc.get_homo_lumo()).item()
        yield row(name, str(charge), f"{gap:.2f}", f"{seconds:.0f}", peaks)


def race(names: list[str], gpaw: str | None) -> Iterator[str]:
    yield from header("case", "GPAW on a grid, s", "in LCAO, s", "ClusterES, s", "peaks, eV")
    for name in names or RACES:
        atoms, emax = RACES[name]
        theirs = [
            f"{_propagation(gpaw, atoms, mode):.0f}" if gpaw else "" for mode in ("fd", "lcao")
        ]
        seconds, peaks = _timed_spectrum(atoms, emax, threads=1)
        yield row(name, *theirs, f"{seconds:.1f}", peaks)


def _propagation(python: str, atoms: Atoms, mode: str) -> float:
    job = {"symbols": list(atoms.symbols), "positions": atoms.positions.tolist(), "mode": mode}
    command = [python, ROOT / "benchmarks/shared/gpaw_spectrum.py"]
    output = subprocess.check_output(
        command, input=json.dumps(job), env=os.environ | ONE_THREAD, text=True
    )
    return float(output.splitlines()[-1])


def main() -> None:
    tasks = {f.__name__: f for f in (polarizabilities, open_shells, clusters, race)}
    parser = parser_for(__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--gpaw", metavar="PYTHON", help="the interpreter that has GPAW")
    args = parser.parse_intermixed_args()
    warnings.filterwarnings("ignore", "The spectrum reaches|.* of the states")
    for line in tasks[args.task](args.cases, args.gpaw):
        print(line, flush=True)


if __name__ == "__main__":
    main()
