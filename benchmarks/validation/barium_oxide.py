"""The all-electron PBE bond of BaO, on which "oncv" and PseudoDojo disagree.

    python -m benchmarks.validation.barium_oxide

It is PySCF's, with the scalar X2C Hamiltonian in Dyall's triple-zeta basis. That has too few
compact f functions for barium, whose 4f level takes part in the bond, so some are added.
"""

import numpy as np
from pyscf import dft, gto

from benchmarks.shared.commands import parser_for

LENGTHS = 1.92, 1.95, 1.98
_COMPACT_F = [[3, [0.65 * 2.6**power, 1.0]] for power in range(1, 5)]
BASES = {"O": "dyall-v3z", "Ba": gto.basis.load("dyall-v3z", "Ba") + _COMPACT_F}


def main() -> None:
    parser_for(__doc__).parse_args()
    energies, density = [], None
    for length in LENGTHS:
        molecule = gto.M(atom=f"Ba 0 0 0; O 0 0 {length}", basis=BASES, verbose=0, max_memory=8000)
        solver = dft.RKS(molecule, xc="PBE").sfx2c1e().set(conv_tol=1e-7)
        energies.append(solver.kernel(density))
        if not solver.converged:
            raise RuntimeError(f"PySCF did not converge at {length} Å.")
        density = solver.make_rdm1()
    curvature, slope, _ = np.polyfit(LENGTHS, np.subtract(energies, energies[1]), 2)
    print(f"{-slope / (2 * curvature):.3f} Å")


if __name__ == "__main__":
    main()
