"""A table of potentials against all-electron and PAW results, with PBE and from the defaults.

    python benchmarks/compare_tables.py forces TABLE
    python benchmarks/compare_tables.py atomization TABLE
    python benchmarks/compare_tables.py energies TABLE mrchem.json
    python benchmarks/compare_tables.py radicals TABLE mrchem.json
    python benchmarks/compare_tables.py isomers TABLE coinage.json

TABLE is a value for ``pseudopotentials``. The forces, reactions and atoms are PySCF's, from
all_electron.py. mrchem.json holds A. Brakestad's multiwavelet energies (on GitHub,
Andersmb/calcc-mrchem-vs-psp), and coinage.json the VASP energies of Shi, Wales, Michaelides and
Myung (benshi97/Data_Nanocluster_on_MgO).
"""

import argparse
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from all_electron import UNPAIRED, references
from ase import Atoms
from ase.units import Hartree

from ase_clusteres import ClusterES

REACTIONS = (
    "N2 H2 H2 H2 > NH3 NH3", "CO H2 H2 H2 > CH4 H2O", "F2 H2 > HF HF", "Cl2 H2 > HCl HCl",
    "C2H2 H2 > C2H4", "HCN H2 H2 H2 > CH4 NH3", "CO H2 > H2CO", "H2CO H2 > CH3OH",
    "CO2 H2 > HCOOH", "CO2 H2 H2 H2 H2 > CH4 H2O H2O", "H2O2 H2 > H2O H2O", "N2H4 H2 > NH3 NH3",
    "HOCl H2 > H2O HCl", "CH3Cl H2 > CH4 HCl", "H2CF2 H2 H2 > CH4 HF HF", "O3 H2 H2 > H2O2 H2O",
    "ClNO H2 H2 H2 > NH3 H2O HCl",
)  # fmt: skip


def solved(atoms: Atoms, table: Any, **more: Any) -> Atoms:
    atoms = atoms.copy()
    atoms.calc = ClusterES(xc="PBE", pseudopotentials=table, txt=None, threads=1, **more)
    return atoms


def less_constants(
    molecules: list[Atoms], errors: np.ndarray, fitted: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """What is left of the errors after one constant for each element, from the ``fitted``."""
    counts = [Counter(atoms.symbols) for atoms in molecules]
    matrix = np.array([[count[s] for s in sorted(set().union(*counts))] for count in counts])
    return errors - matrix @ np.linalg.lstsq(matrix[fitted], errors[fitted])[0]


def forces(table: str) -> None:
    force_errors, energy_errors = {}, {}
    for name, (atoms, energy, true) in references("rattled").items():
        atoms = solved(atoms, table)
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
        symbol: solved(atoms, table, magmom=UNPAIRED[symbol]).get_potential_energy() - energy
        for symbol, (atoms, energy, _) in references("free").items()
    }
    errors = {}
    for name, (atoms, energy, _) in references("rattled").items():
        bound = solved(atoms, table).get_potential_energy() - energy
        errors[name] = (sum(free[symbol] for symbol in atoms.symbols) - bound) / len(atoms)
    report("atomization energies, meV per atom", errors)


def multiwavelets(path: Path) -> dict[str, tuple[Atoms, float, int]]:
    """The atoms, the energy and the multiplicity of each neutral molecule, by name."""
    known = json.loads(path.read_text("utf-8"))["molecules"]
    return {
        name: (Atoms(m["symbols"], m["positions"]), m["pbe"]["energy"] * Hartree, m["multiplicity"])
        for name, m in sorted(known.items())
        if "pbe" in m and not m["charge"]
    }


def tuning_half(molecules: dict[str, tuple[Atoms, float, int]]) -> list[str]:
    """Every other closed shell."""
    return [name for name, molecule in molecules.items() if molecule[2] == 1][::2]


def energies(table: str, path: Path) -> None:
    """The closed shells, after one constant for each element."""
    molecules = multiwavelets(path)
    closed = {name: molecule for name, molecule in molecules.items() if molecule[2] == 1}
    errors = [solved(atoms, table).get_potential_energy() - e for atoms, e, _ in closed.values()]
    left = less_constants([atoms for atoms, _, _ in closed.values()], np.array(errors))
    named, tuned = dict(zip(closed, left, strict=True)), tuning_half(molecules)
    report("of the tuning half, meV", {n: e for n, e in named.items() if n in tuned})
    report("of the other half, meV", {n: e for n, e in named.items() if n not in tuned})


def radicals(table: str, path: Path) -> None:
    """The open shells, after the constants that fit the closed ones."""
    molecules = multiwavelets(path)
    errors = [
        solved(atoms, table, multiplicity=multiplicity).get_potential_energy() - energy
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
        key[:-4]: solved(Atoms(run["symbols"], run["positions"]), table).get_potential_energy()
        - run["energy_eV"]
        for key, run in runs.items()
    }
    report("isomers, meV", {k: e - errors[k[:-1] + "1"] for k, e in errors.items() if k[-1] != "1"})


def report(what: str, errors: dict[str, float]) -> None:
    print(", ".join(f"{name}: {1e3 * error:.0f}" for name, error in errors.items()))
    sizes = 1e3 * np.abs(list(errors.values()))
    worst = list(errors)[sizes.argmax()]
    print(
        f"{sizes.size} {what}: mean {sizes.mean():.1f}, largest {sizes.max():.1f} ({worst})",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    tasks = {f.__name__: f for f in (forces, atomization, energies, radicals, isomers)}
    parser.add_argument("what", choices=tasks)
    parser.add_argument("table")
    parser.add_argument("file", type=Path, nargs="*")
    args = parser.parse_args()
    tasks[args.what](args.table, *args.file)


if __name__ == "__main__":
    main()
