"""Repeat the physical results of Banerjee, Elliott and James, and write docs/paper.md.

    python -m benchmarks.validation.paper

The published numbers are those of the paper's tables. Its large aluminium clusters have a script
of their own, aluminium.py.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.optimize import BFGS
from ase.units import Bohr, Debye, Hartree, kB
from scipy.linalg import eigh
from scipy.special import sici

from ase_clusteres._output.atomic import atomic_write
from ase_clusteres.scan import fit_scale
from benchmarks.shared.clusters import (
    azobenzene,
    boron_fullerene,
    buckyball,
    cubic_cluster,
    octahedron,
)
from benchmarks.shared.commands import ROOT, parser_for
from benchmarks.shared.solving import attached
from benchmarks.shared.tables import header, row

DOCS = ROOT / "docs"
EC: dict[str, Any] = {"pseudopotentials": "ec"}
precise = partial(attached, accuracy=2e-3, threads=None)


def atom_energy(symbol: str) -> float:
    """Of the spin-polarized atom with an evanescent core."""
    atom = Atoms(symbol, magmoms=[symbol in ("Li", "Na")])
    return precise(atom, accuracy=5e-4, **EC).get_potential_energy()


def barium(**parameters: Any) -> float:
    """The internal energy of Ba35, in Ha for each atom."""
    atoms = precise(
        cubic_cluster("Ba", "bcc", 2, 9.5 * Bohr), smearing=200 * kB, **EC, **parameters
    )
    free = atoms.get_potential_energy(force_consistent=True)
    return (free - atoms.calc.get_energy_terms()["entropy"]) / Hartree / len(atoms)


def atoms_tables() -> Iterator[str]:
    yield "\n## Atoms"
    yield from header("bare nucleus, Ha", "here", "paper", "NIST")
    for symbol, paper, nist in (
        ("H", -0.445, -0.445671),
        ("He", -2.833, -2.834836),
        ("Li", -7.327, -7.335195),
        ("Be", -14.265, -14.447209),
    ):
        accuracy = 0.01 if symbol in ("H", "He") else 0.05
        atom = precise(Atoms(symbol), pseudopotentials="ae", xc="VWN", accuracy=accuracy)
        yield row(symbol, f"{atom.get_potential_energy() / Hartree:.4f}", paper, nist)
    yield "\nSpin-paired, with NIST's functional, VWN. The paper did not converge Li and Be."
    yield from header("evanescent core, eV", "here", "paper")
    for symbol, paper in ("Li", -5.97), ("Na", -5.21), ("Mg", -23.06):
        yield row(symbol, f"{atom_energy(symbol):.3f}", paper)
    yield "\nThe paper does not print its parameters, and those bundled for Mg are not confirmed."


def metal_table() -> Iterator[str]:
    yield "\n## Lithium and sodium\n"
    yield "Evanescent core. The length is the bond, the octahedron's edge or the lattice constant."
    yield from header("cluster", "length, bohr", "paper", "binding, eV per atom", "paper")
    for atoms, length, binding in (
        (Atoms("Li2", [[0, 0, 0], [0, 0, 1]]), 4.75, -0.48),
        (Atoms("Na2", [[0, 0, 0], [0, 0, 1]]), 5.71, -0.35),
        (octahedron("Li", 1), 5.72, -0.54),
        (octahedron("Na", 1), 6.79, -0.43),
        (cubic_cluster("Na", "bcc", 2, 1), 7.61, -0.71),
        (cubic_cluster("Na", "bcc", 3, 1), 7.78, -0.78),
    ):
        atoms.positions *= length * Bohr
        fit = fit_scale(precise(atoms, accuracy=5e-4, **EC), np.linspace(0.96, 1.04, 5))
        found = fit.energy / len(atoms) - atom_energy(atoms.symbols[0])
        yield row(atoms.symbols, f"{fit.minimum * length:.3f}", length, f"{found:.3f}", binding)


def molecule_tables() -> Iterator[str]:
    yield "\n## Molecules\n"
    yield "GTH potentials. Each G2 structure is scaled as a whole, so its angles are not relaxed."
    yield from header("molecule", "bond, bohr", "paper")
    for name, paper in (
        ("CO", 2.128),
        ("CH4", 2.074),
        ("SiH4", 2.81),
        ("NH3", 1.928),
        ("H2O", 1.833),
    ):
        atoms = precise(molecule(name), accuracy=1e-3)
        fit = fit_scale(atoms, np.linspace(0.96, 1.03, 6))
        yield row(name, f"{fit.minimum * atoms.get_distance(0, 1) / Bohr:.3f}", paper)
    dipole = precise(Atoms("CO", [[0, 0, 0], [0, 0, 2.128 * Bohr]])).get_dipole_moment()[2] / Debye
    yield f"\nThe dipole of CO is {dipole:.3f} D with carbon negative; the paper has 0.23."

    yield "\nThe paper gives no geometry for the next four. They are relaxed here, in their groups."
    yield from header("molecule", "group", "energy, eV per atom", "paper", "gap, eV", "paper")
    for atoms, energy, gap in (
        (molecule("C6H6"), -85.47, 5.15),
        (azobenzene(), -106.68, 1.39),
        (buckyball(), -155.09, 1.64),
        (boron_fullerene(), "-76.94 (B96)", "0.79 (B96)"),
    ):
        BFGS(precise(atoms, accuracy=0.02, symmetry=1e-3), logfile=None).run(fmax=0.05)
        found = precise(atoms, symmetry=1e-3).get_potential_energy() / len(atoms)
        homo, lumo = atoms.calc.get_homo_lumo()
        name, group = atoms.get_chemical_formula(), atoms.calc.get_point_group()
        yield row(name, group, f"{found:.3f}", energy, f"{lumo - homo:.2f}", gap)
    ideal = precise(azobenzene())
    energy, (homo, lumo) = ideal.get_potential_energy() / len(ideal), ideal.calc.get_homo_lumo()
    yield (
        "\nA gap follows the geometry, and azobenzene's above all the angle at nitrogen.\n"
        f"With every angle at 120° it is {lumo - homo:.2f} eV, at {energy:.3f} eV per atom.\n"
        "B96's geometry is not public. B80 is another cage, for orientation only."
    )


def bare_hydrogen(count: int, radius: float) -> float:
    """One electron, with no self-consistency: ⟨n|1/r|m⟩ has a closed form for l = 0."""
    n = np.arange(1, count + 1)
    x = np.pi * np.array([n[:, None] + n, abs(n[:, None] - n) + 1e-30])
    above, below = np.log(x) - sici(x)[1]
    return eigh(np.diag((n * np.pi / radius) ** 2 / 2) - (above - below) / radius)[0][0]


def convergence() -> Iterator[str]:
    def pseudo(count: int) -> float:
        sphere = {"radius": 10 * Bohr, "lmax": 0, "nradial": count, "oversampling": 2}
        return precise(Atoms("H"), accuracy=1e-6, **sphere).get_potential_energy()

    def cluster(count: int) -> float:
        sphere = {"radius": 30 * Bohr, "lmax": count - 1, "nradial": count, "oversampling": 2}
        return barium(accuracy=1e-5, **sphere)

    small, sizes = np.array([5, 8, 12, 18, 27, 40, 60, 80]), np.array([7, 10, 14, 20, 28, 40, 50])
    bare = np.array([10, 20, 40, 80, 160, 320, 640])
    curves = {
        "H, bare nucleus": (bare, [bare_hydrogen(n, 15) for n in bare], -0.5),
        "H, GTH": (small, [pseudo(n) for n in small], pseudo(130)),
        "Ba$_{35}$, evanescent core": (sizes**3, [cluster(n) for n in sizes], cluster(70)),
    }
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for label, (functions, energies, limit) in curves.items():
        axes.loglog(functions, abs(np.array(energies) / limit - 1), "o-", label=label)
    axes.set(xlabel="basis functions", ylabel="relative error of the energy")
    axes.legend()
    with atomic_write(DOCS / "convergence.png") as temporary:
        figure.savefig(temporary, dpi=110)
    yield "\n## Convergence\n"
    yield "![The error against the size of the basis](convergence.png)\n"
    yield "In the paper's L x N basis. A cusp converges as a power, a smooth potential faster."
    energy = barium(accuracy=5e-5)
    yield f"Ba35's internal energy is {energy:.7f} Ha per atom; the paper has -0.6386253."


def page() -> Iterator[str]:
    yield "# The paper's results\n"
    yield "`python -m benchmarks.validation.paper` writes this page, with the tables of"
    yield "Banerjee, Elliott and James, in LDA."
    yield "Their large aluminium clusters are in [Performance](performance.md)."
    for section in atoms_tables, metal_table, molecule_tables, convergence:
        yield from section()


def main() -> None:
    parser_for(__doc__).parse_args()
    lines = []
    # The convergence study uses small bases on purpose.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for line in page():
            print(line, flush=True)
            lines.append(line)
    with atomic_write(DOCS / "paper.md") as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
