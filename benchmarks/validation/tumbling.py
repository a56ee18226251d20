"""The total energy of long molecules over one whole turn, with PBE and "oncv".

    python -m benchmarks.validation.tumbling [HC4H] [hexane]

Each is relaxed, rattled so that it vibrates and has no symmetry, and set spinning.
"""

import numpy as np
from ase import Atoms
from ase.md import VelocityVerlet
from ase.optimize import BFGS
from ase.units import fs

from ase_clusteres import ClusterES
from benchmarks.shared.commands import parser_for
from benchmarks.shared.tables import header, row


def butadiyne() -> Atoms:
    return Atoms("HC4H", np.outer([-2.96, -1.89, -0.68, 0.68, 1.89, 2.96], [0, 0, 1]))


def hexane() -> Atoms:
    atoms = Atoms()
    for i in range(6):
        side = (-1) ** i
        carbon = np.array([0, 0.42 * side, 1.28 * (i - 2.5)])
        bonds = [(0.88, 0.66 * side, 0), (-0.88, 0.66 * side, 0)]
        if i in (0, 5):
            bonds.append((0, -0.63 * side, 0.9 * np.sign(carbon[2])))
        atoms += Atoms("C" + "H" * len(bonds), [carbon, *(carbon + bonds)])
    return atoms


# The structure, which lies along z; its spin in radians per fs; and the time step in fs.
CASES = {"HC4H": (butadiyne, (0.024, 0, 0), 0.5), "hexane": (hexane, (0.01, 0.005, 0.01), 1.0)}


def turned(name: str) -> str:
    build, spin, step = CASES[name]
    atoms = build()
    atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt=None)
    BFGS(atoms, logfile=None).run(fmax=0.05)
    atoms.rattle(0.005, seed=0)
    atoms.calc.reset()
    atoms.set_velocities(np.cross(spin, atoms.positions - atoms.get_center_of_mass()) / fs)
    steps = int(2 * np.pi / np.linalg.norm(spin[:2]) / step) + 1
    energies = [atoms.get_total_energy() for _ in VelocityVerlet(atoms, step * fs).irun(steps)]
    each = 1e3 * (np.array(energies) - energies[0]) / len(atoms)
    drift = np.polyfit(np.linspace(0, 1, each.size), each, 1)[0]
    return row(name, steps, f"{abs(each).max():.2f}", f"{drift:+.2f}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("molecules", nargs="*", help=f"any of {', '.join(CASES)}")
    names = parser.parse_args().molecules or CASES
    print("\n".join(header("molecule", "steps", "largest change, meV per atom", "drift")))
    for name in names:
        print(turned(name), flush=True)


if __name__ == "__main__":
    main()
