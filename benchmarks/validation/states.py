"""Whether a cold start finds the lowest state of open-shell 3d atoms and small molecules.

    python -m benchmarks.validation.states [--xc PBE0 ...] [--set tuning|held-out] [name ...]

Each is computed from the defaults, after a PBE run on the same calculator, and with symmetry=False.
The table gives the first energy, and how far above it the other two routes end. The search was
tuned on two thirds of the systems; every third one was held out.
"""

import time
from typing import Any

from ase import Atoms

from ase_clusteres import ClusterES
from benchmarks.shared.commands import parser_for
from benchmarks.shared.tables import header, row

# The formula, the multiplicity, and the bond length in Å. A dihalide is linear.
SYSTEMS = [
    *[("Sc", 2, 0), ("Ti", 3, 0), ("V", 4, 0), ("Cr", 5, 0), ("Fe", 5, 0), ("Co", 4, 0)],
    *[("Ni", 3, 0), ("Mn", 4, 0), ("Fe", 3, 0), ("ScH", 3, 1.86), ("TiH", 4, 1.78)],
    *[("CrH", 4, 1.66), ("VH", 5, 1.72), ("MnH", 5, 1.62), ("FeH", 4, 1.61), ("CoH", 3, 1.53)],
    *[("FeH", 6, 1.69), ("NiH", 2, 1.47), ("TiO", 3, 1.62), ("VO", 4, 1.59), ("CrO", 5, 1.62)],
    *[("FeO", 5, 1.62), ("NiO", 3, 1.63), ("CoO", 4, 1.63), ("CuO", 2, 1.72), ("TiF", 4, 1.83)],
    *[("VF", 5, 1.78), ("FeF", 6, 1.78), ("CoF", 3, 1.74), ("NiF", 2, 1.74), ("VCl", 5, 2.21)],
    *[("NiCl", 2, 2.06), ("TiCl", 4, 2.26), ("NiCl2", 3, 2.06)],
    *[("ScF", 3, 1.86), ("FeF2", 5, 1.77)],
]
SETS = {"held-out": SYSTEMS[2::3], "tuning": [s for i, s in enumerate(SYSTEMS) if i % 3 != 2]}


def structure(formula: str, length: float) -> Atoms:
    atoms = Atoms(formula)
    atoms.positions[:, 2] = [0, length, -length][: len(atoms)]
    return atoms


def energy(atoms: Atoms, xc: str, first: str | None = None, **parameters: Any) -> float:
    atoms.calc = ClusterES(xc=first or xc, pseudopotentials="oncv", txt=None, **parameters)
    if first:
        atoms.get_potential_energy()
        atoms.calc.set(xc=xc)
    return float(atoms.get_potential_energy())


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="*", help="formulas; by default all")
    parser.add_argument("--xc", nargs="+", default=["PBE0", "B3LYP", "r2SCAN"])
    parser.add_argument("--set", choices=SETS)
    args = parser.parse_args()
    columns = "system", "2S + 1", "xc", "cold, eV", "seconds", "from PBE", "symmetry=False"
    print("\n".join(header(*columns)))
    for formula, multiplicity, length in SETS.get(args.set, SYSTEMS):
        for xc in args.xc if not args.names or formula in args.names else ():
            atoms, begun = structure(formula, length), time.process_time()
            cold = energy(atoms, xc, multiplicity=multiplicity)
            seconds = f"{time.process_time() - begun:.0f}"
            routes = {"first": "PBE"}, {"symmetry": False}
            others = (energy(atoms, xc, multiplicity=multiplicity, **route) for route in routes)
            gaps = (f"{other - cold:+.3f}" for other in others)
            print(row(formula, multiplicity, xc, f"{cold:.3f}", seconds, *gaps), flush=True)


if __name__ == "__main__":
    main()
