"""Hybrids, r2SCAN and dispersion against other people's results, with "oncv" and the defaults.

    python -m benchmarks.validation.functionals energies mrchem.json [--largest ATOMS]
    python -m benchmarks.validation.functionals reactions gscdb-DBH22.json [--largest ATOMS]
    python -m benchmarks.validation.functionals dimers gscdb-S22.json --largest 20
    python -m benchmarks.validation.functionals isomers coinage.json --largest 6
    python -m benchmarks.validation.functionals promise

compare_tables.py says where the first and the last file come from. The gscdb files hold sets of
Liang and Head-Gordon's GSCDB (on GitHub, JiashuLiang/GSCDB). No system larger than ATOMS is run.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree, kcal, mol

from ase_clusteres import ClusterES
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.functionals.dispersion import energy_and_gradient
from benchmarks.shared.commands import parser_for
from benchmarks.shared.comparisons import less_constants, report
from benchmarks.shared.solving import from_record
from benchmarks.shared.validation_set import MOLECULES

KCAL = kcal / mol


def energies(data: dict[str, Any], largest: int) -> None:
    """The neutral closed shells, after one constant for each element."""
    known = {
        name: m
        for name, m in sorted(data["molecules"].items())
        if {"pbe", "pbe0"} <= m.keys() and len(m["symbols"]) <= largest
        if (m["charge"], m["multiplicity"]) == (0, 1)
    }
    molecules = [Atoms(m["symbols"]) for m in known.values()]
    for xc in "pbe", "pbe0":
        errors = [
            from_record(m, xc=xc).get_potential_energy() - m[xc]["energy"] * Hartree
            for m in known.values()
        ]
        left = less_constants(molecules, np.array(errors))
        report(f"with {xc.upper()}, meV", dict(zip(known, left, strict=True)))


def _reaction_energies(data: dict[str, Any], largest: int, **parameters: Any) -> list[dict]:
    """The reactions, with our PBE0's energy in eV, and whether an electron is unbound."""

    @cache
    def species(name: str) -> tuple[float, bool]:
        atoms = from_record(data["species"][name], xc="PBE0", **parameters)
        return atoms.get_potential_energy(), atoms.calc.get_homo_lumo()[0] > 0

    found = []
    for reaction in data["reactions"]:
        counts, names = zip(*reaction["stoichiometry"], strict=True)
        if all(len(data["species"][name]["symbols"]) <= largest for name in names):
            values, unbound = zip(*map(species, names), strict=True)
            found.append(reaction | {"ours": np.dot(counts, values), "unbound": any(unbound)})
    return found


def reactions(data: dict[str, Any], largest: int) -> None:
    found = _reaction_energies(data, largest)
    for what, unbound in ("reactions", False), ("with an unbound anion", True):
        own = [r for r in found if r["unbound"] == unbound]
        if own:
            report(f"{what}, meV", {r["name"]: r["ours"] - r["PBE0"] * KCAL for r in own})


def dimers(data: dict[str, Any], largest: int) -> None:
    found = _reaction_energies(data, largest, accuracy=2e-3)
    report("against their PBE0, meV", {r["name"]: r["ours"] - r["PBE0"] * KCAL for r in found})

    def correction(model: str, name: str) -> float:
        atoms = Atoms(data["species"][name]["symbols"], data["species"][name]["positions"])
        xc = functional("PBE0")
        return energy_and_gradient(model, xc, atoms.numbers, atoms.positions / Bohr, 0)[0]

    for model in "d3bj", "d4":
        errors = {
            r["name"]: r["ours"]
            - r["reference"] * KCAL
            + Hartree * sum(count * correction(model, name) for count, name in r["stoichiometry"])
            for r in found
        }
        report(f"with {model} against the best estimates, meV", errors)


def isomers(data: dict[str, Any], largest: int) -> None:
    """Each isomer's energy above the first of its size."""
    methods = {
        "pbe-d3": {"xc": "PBE", "dispersion": "d3bj"},
        "r2scan": {"xc": "r2SCAN"},
        "pbe0": {"xc": "PBE0"},
    }
    for method, parameters in methods.items():
        errors = {
            key.removesuffix(f"/{method}"): from_record(run, **parameters).get_potential_energy()
            - run["energy_eV"]
            for key, run in data["runs"].items()
            if key.endswith(f"/{method}") and len(run["symbols"]) <= largest
        }
        relative = {k: e - errors[k[:-1] + "1"] for k, e in errors.items() if k[-1] != "1"}
        report(f"isomers with {method}, meV", relative)


def promise(_: object, largest: int) -> None:
    """Twenty molecules of the validation set, against runs at a tenth of the default accuracy."""
    names = [name for name in MOLECULES.split()[1::2] if len(molecule(name)) <= largest][:20]
    for xc in "PBE0", "r2SCAN":
        energy_errors, force_errors = {}, {}
        for name in names:
            atoms, results = molecule(name), []
            for accuracy in 0.01, 0.001:
                atoms.calc = ClusterES(xc=xc, accuracy=accuracy, threads=1, txt=None)
                results.append((atoms.get_forces(), atoms.get_potential_energy()))
            force_errors[name] = abs(results[0][0] - results[1][0]).max()
            energy_errors[name] = (results[0][1] - results[1][1]) / len(atoms)
        report(f"energies with {xc}, meV per atom", energy_errors)
        report(f"forces with {xc}, meV/Å", force_errors)


def main() -> None:
    parser = parser_for(__doc__)
    tasks = {f.__name__: f for f in (energies, reactions, dimers, isomers, promise)}
    parser.add_argument("what", choices=tasks)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--largest", type=int, default=1000, metavar="ATOMS")
    args = parser.parse_args()
    if (args.file is None) != (args.what == "promise"):
        parser.error("promise takes no file, and every other task takes one")
    tasks[args.what](args.file and json.loads(args.file.read_text("utf-8")), args.largest)


if __name__ == "__main__":
    main()
