"""Hybrids, r2SCAN and dispersion against other people's results, with "oncv" and the defaults.

    python -m benchmarks.validation.functionals energies mrchem.json [--largest ATOMS]
    python -m benchmarks.validation.functionals reactions gscdb-DBH22.json [--largest ATOMS]
    python -m benchmarks.validation.functionals dimers gscdb-S22.json --largest 20
    python -m benchmarks.validation.functionals isomers coinage.json --largest 6
    python -m benchmarks.validation.functionals vv10 gscdb-vv10.json [--xc wB97M-V]
    python -m benchmarks.validation.functionals promise [--xc PBE0 ...]

compare_tables.py says where mrchem.json and coinage.json come from. The gscdb files hold sets of
Liang and Head-Gordon's GSCDB (on GitHub, JiashuLiang/GSCDB). No system larger than ATOMS is run.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import SCFError
from ase.units import Bohr, Hartree, kcal, mol

from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.functionals.dispersion import energy_and_gradient
from benchmarks.shared.commands import parser_for
from benchmarks.shared.comparisons import less_constants, report
from benchmarks.shared.solving import from_record, solved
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
    """The reactions, with our energy in eV (PBE0's by default), and if an electron is unbound."""

    @cache
    def species(name: str) -> tuple[float, bool]:
        atoms = from_record(data["species"][name], **{"xc": "PBE0"} | parameters)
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


def vv10(path: Path, names: list[str]) -> None:
    """The structures are in the files beside this one. Of S22, it takes the 12 smallest dimers."""
    for subset, theirs in json.loads(path.read_text("utf-8"))["subsets"].items():
        data = json.loads(path.with_name(f"gscdb-{subset}.json").read_text("utf-8"))
        largest, accuracy = (20, 2e-3) if subset == "S22" else (1000, 0.01)
        for xc in names:
            errors = {
                r["name"]: r["ours"] - theirs["reactions"][r["name"]][xc] * KCAL
                for r in _reaction_energies(data, largest, xc=xc, accuracy=accuracy)
            }
            report(f"of {subset} with {xc}, meV", errors)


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


def promise(functionals: list[str]) -> None:
    """Twenty distorted molecules of the validation set, against a tenth of the default accuracy."""
    for xc in functionals:
        energy_errors, force_errors = {}, {}
        for seed, name in enumerate(MOLECULES.split()[1::2][:20]):
            atoms = molecule(name)
            atoms.rattle(0.05, seed)
            try:
                usual, fine = (solved(atoms.copy(), xc=xc, accuracy=a) for a in (0.01, 0.001))
                force_errors[name] = abs(usual.get_forces() - fine.get_forces()).max()
            except SCFError:
                print(f"{name} does not converge with {xc}")
                continue
            difference = usual.get_potential_energy() - fine.get_potential_energy()
            energy_errors[name] = difference / len(atoms)
        report(f"energies with {xc}, meV per atom", energy_errors)
        report(f"forces with {xc}, meV/Å", force_errors)


def main() -> None:
    parser = parser_for(__doc__)
    tasks = {f.__name__: f for f in (energies, reactions, dimers, isomers)}
    parser.add_argument("what", choices=[*tasks, "vv10", "promise"])
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--largest", type=int, default=1000, metavar="ATOMS")
    parser.add_argument("--xc", nargs="+")
    args = parser.parse_args()
    if (args.file is None) != (args.what == "promise"):
        parser.error("promise takes no file, and every other task takes one")
    if args.what == "promise":
        promise(args.xc or ["PBE0", "r2SCAN"])
    elif args.what == "vv10":
        vv10(args.file, args.xc or ["wB97M-V", "wB97X-V"])
    else:
        tasks[args.what](json.loads(args.file.read_text("utf-8")), args.largest)


if __name__ == "__main__":
    main()
