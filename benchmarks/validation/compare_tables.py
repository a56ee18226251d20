"""A table of potentials against all-electron and PAW results, with PBE and from the defaults.

    python -m benchmarks.validation.compare_tables forces TABLE
    python -m benchmarks.validation.compare_tables atomization TABLE
    python -m benchmarks.validation.compare_tables energies TABLE mrchem.json
    python -m benchmarks.validation.compare_tables radicals TABLE mrchem.json
    python -m benchmarks.validation.compare_tables isomers TABLE coinage.json

TABLE is a value for ``pseudopotentials``. The forces, reactions and atoms are PySCF's, from
all_electron.py. mrchem.json holds A. Brakestad's multiwavelet energies (on GitHub,
Andersmb/calcc-mrchem-vs-psp), and coinage.json the VASP energies of Shi, Wales, Michaelides and
Myung (benshi97/Data_Nanocluster_on_MgO).
"""

import json
from pathlib import Path

import numpy as np
from ase import Atoms

from benchmarks.shared.all_electron import UNPAIRED, references
from benchmarks.shared.commands import parser_for
from benchmarks.shared.comparisons import less_constants, multiwavelets, report, tuning_half
from benchmarks.shared.solving import with_table

REACTIONS = (
    "N2 H2 H2 H2 > NH3 NH3", "CO H2 H2 H2 > CH4 H2O", "F2 H2 > HF HF", "Cl2 H2 > HCl HCl",
    "C2H2 H2 > C2H4", "HCN H2 H2 H2 > CH4 NH3", "CO H2 > H2CO", "H2CO H2 > CH3OH",
    "CO2 H2 > HCOOH", "CO2 H2 H2 H2 H2 > CH4 H2O H2O", "H2O2 H2 > H2O H2O", "N2H4 H2 > NH3 NH3",
    "HOCl H2 > H2O HCl", "CH3Cl H2 > CH4 HCl", "H2CF2 H2 H2 > CH4 HF HF", "O3 H2 H2 > H2O2 H2O",
    "ClNO H2 H2 H2 > NH3 H2O HCl",
)  # fmt: skip


def forces(table: str) -> None:
    force_errors, energy_errors = {}, {}
    for name, (atoms, energy, true) in references("rattled").items():
        atoms = with_table(atoms, table)
        force_errors[name] = np.linalg.norm(atoms.get_forces() - true, axis=1).max()
        energy_errors[name] = atoms.get_potential_energy() - energy
    reactions = {}
    for reaction in REACTIONS:
        before, after = (sum(map(energy_errors.get, side.split())) for side in reaction.split(">"))
        reactions[reaction] = after - before
    report("forces, meV/Å", force_errors)
    report("reactions, meV", reactions)


def atomization(table: str) -> None:
    """Of the rattled molecules, which are all from the G2 set, for each atom."""
    free = {
        symbol: with_table(atoms, table, magmom=UNPAIRED[symbol]).get_potential_energy() - energy
        for symbol, (atoms, energy, _) in references("free").items()
    }
    errors = {}
    for name, (atoms, energy, _) in references("rattled").items():
        bound = with_table(atoms, table).get_potential_energy() - energy
        errors[name] = (sum(free[symbol] for symbol in atoms.symbols) - bound) / len(atoms)
    report("atomization energies, meV per atom", errors)


def energies(table: str, path: Path) -> None:
    """The closed shells, after one constant for each element."""
    molecules = multiwavelets(path)
    closed = {name: molecule for name, molecule in molecules.items() if molecule[2] == 1}
    errors = [
        with_table(atoms, table).get_potential_energy() - e for atoms, e, _ in closed.values()
    ]
    left = less_constants([atoms for atoms, _, _ in closed.values()], np.array(errors))
    named, tuned = dict(zip(closed, left, strict=True)), tuning_half(molecules)
    report("of the tuning half, meV", {n: e for n, e in named.items() if n in tuned})
    report("of the other half, meV", {n: e for n, e in named.items() if n not in tuned})


def radicals(table: str, path: Path) -> None:
    """The open shells, after the constants that fit the closed ones."""
    molecules = multiwavelets(path)
    errors = [
        with_table(atoms, table, multiplicity=multiplicity).get_potential_energy() - energy
        for atoms, energy, multiplicity in molecules.values()
    ]
    closed = np.array([multiplicity == 1 for _, _, multiplicity in molecules.values()])
    left = less_constants([atoms for atoms, _, _ in molecules.values()], np.array(errors), closed)
    for what, wanted in ("closed shells, meV", True), ("radicals, meV", False):
        report(what, {n: e for n, e, c in zip(molecules, left, closed, strict=True) if c == wanted})


def isomers(table: str, path: Path) -> None:
    """Each isomer's energy above the first of its size."""
    runs = {
        k: v for k, v in json.loads(path.read_text("utf-8"))["runs"].items() if k[-4:] == "/pbe"
    }
    errors = {
        key[:-4]: with_table(Atoms(run["symbols"], run["positions"]), table).get_potential_energy()
        - run["energy_eV"]
        for key, run in runs.items()
    }
    report("isomers, meV", {k: e - errors[k[:-1] + "1"] for k, e in errors.items() if k[-1] != "1"})


def main() -> None:
    parser = parser_for(__doc__)
    tasks = {f.__name__: f for f in (forces, atomization, energies, radicals, isomers)}
    parser.add_argument("what", choices=tasks)
    parser.add_argument("table")
    parser.add_argument("file", type=Path, nargs="*")
    args = parser.parse_args()
    tasks[args.what](args.table, *args.file)


if __name__ == "__main__":
    main()
