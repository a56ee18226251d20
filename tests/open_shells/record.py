"""Writes ``pyscf.json``: the lowest unrestricted states of open shells, from PySCF.

    python tests/open_shells/record.py

The potentials are GTH's, and no symmetry is imposed. The basis is uncontracted and even-tempered
up to g, which leaves an energy about 5e-5 Ha above its limit. Positions are in Å, energies in Ha.
"""

import json
from pathlib import Path

import pyscf
from pyscf import dft, gto
from pyscf.scf import addons

UNPAIRED = {"B": 1, "C": 2, "N": 3, "O": 2, "F": 1, "Al": 1, "Si": 2, "P": 3, "S": 2, "Cl": 1}
BONDS = {("O", "H"): 0.98, ("C", "H"): 1.13, ("N", "O"): 1.16}
SHARED = ("Si", "Cl")
"""In LDA, equal shares lie below whole occupations in these, so both are recorded."""
FUNCTIONALS = {"LDA": ("LDA_X,LDA_C_PZ", "gth-pade"), "PBE": ("PBE", "gth-pbe")}
# For each row of the periodic table and each l: (n, a, b), for the n exponents a b^i.
EXPONENTS = (
    [(13, 0.02, 2), (6, 0.12, 2.3), (4, 0.25, 2.4), (2, 0.5, 2.6)],
    [(14, 0.03, 1.85), (13, 0.025, 1.9), (7, 0.09, 2.2), (4, 0.25, 2.3), (2, 0.6, 2.5)],
    [(13, 0.012, 1.75), (12, 0.012, 1.8), (7, 0.04, 2), (4, 0.1, 2.1), (2, 0.25, 2.3)],
)


def basis(symbol):
    row = EXPONENTS[(gto.charge(symbol) + 5) // 8]
    return gto.etbs([(l, *series) for l, series in enumerate(row)])


def case(symbols, positions, unpaired, xc, shared=False):
    functional, pseudo = FUNCTIONALS[xc]
    molecule = gto.M(
        atom=list(zip(symbols, positions, strict=True)),
        basis={symbol: basis(symbol) for symbol in symbols},
        pseudo=pseudo,
        spin=unpaired,
        verbose=0,
    )
    scf = dft.UKS(molecule, xc=functional)
    scf.grids.atom_grid = (90, 302)
    if shared:
        scf = addons.frac_occ(scf, tol=0.02)
    # The shift holds the occupations whole, also where the filled level is not the lowest.
    scf.level_shift = 0.0 if shared else 0.1
    scf.conv_tol, scf.conv_check, scf.max_cycle = 1e-7, False, 100
    energy = scf.kernel()
    assert scf.converged
    return {
        "name": "".join(symbols),
        "xc": xc,
        "unpaired": unpaired,
        "energy": round(energy, 7),
        "positions": positions,
    } | ({"shared": True} if shared else {})


if __name__ == "__main__":
    systems = [([symbol], [[0, 0, 0]], unpaired) for symbol, unpaired in UNPAIRED.items()]
    systems += [(pair, [[0, 0, 0], [0, 0, length]], 1) for pair, length in BONDS.items()]
    cases = [case(*system, xc) for system in systems for xc in FUNCTIONALS]
    cases += [case([symbol], [[0, 0, 0]], UNPAIRED[symbol], "LDA", True) for symbol in SHARED]
    lines = map(json.dumps, cases)
    text = f'{{"pyscf": "{pyscf.__version__}", "cases": [\n' + ",\n".join(lines) + "\n]}\n"
    Path(__file__).with_name("pyscf.json").write_text(text, "utf-8")
