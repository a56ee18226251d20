"""The paper's large aluminium clusters: FCC, a = 7.45 bohr, evanescent core, 100 K.

    python -m benchmarks.speed.aluminium 3 --threads 1     Al172
    python -m benchmarks.speed.aluminium 5                 Al666
    python -m benchmarks.speed.aluminium 7 --accuracy 0.005 --checkpoint Al1688.ces

With a checkpoint, the same command resumes a run that was killed.
"""

import time
from pathlib import Path

from ase.units import Bohr, kB

from ase_clusteres import ClusterES
from benchmarks.shared.clusters import cubic_cluster
from benchmarks.shared.commands import parser_for
from benchmarks.shared.contender import peak_bytes
from benchmarks.shared.tables import header, row


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("cells", type=int, help="cubic cells along each edge")
    parser.add_argument("--accuracy", type=float, default=2e-3, help="in eV per atom")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--checkpoint", type=Path, help="a .ces file")
    given = vars(parser.parse_args())
    atoms = cubic_cluster("Al", "fcc", given.pop("cells"), 7.45 * Bohr)
    restart = given["checkpoint"] if given["checkpoint"] and given["checkpoint"].exists() else None

    start = time.perf_counter()
    atoms.calc = calc = ClusterES(restart, pseudopotentials="ec", smearing=100 * kB, **given)
    energy = atoms.get_potential_energy(force_consistent=True) - calc.get_energy_terms()["entropy"]
    seconds = time.perf_counter() - start
    print("\n".join(header("cluster", "internal energy, eV per atom", "steps", "seconds", "GB")))
    steps, memory = calc.get_number_of_iterations(), peak_bytes() / 1e9
    print(
        row(atoms.symbols, f"{energy / len(atoms):.5f}", steps, f"{seconds:.0f}", f"{memory:.1f}")
    )


if __name__ == "__main__":
    main()
