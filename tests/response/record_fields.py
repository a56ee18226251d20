"""Writes ``fields.json``: static polarizabilities along a strong field, from PySCF with GTH.

    python tests/response/record_fields.py

Each is the slope of the dipole along z, with PBE and an uncontracted, even-tempered basis.
Positions are in Å, fields in V/Å and polarizabilities in bohr³.
"""

import json
from pathlib import Path

import pyscf
from ase.units import Bohr, Hartree
from pyscf import df, dft, gto

# The atoms, their positions along z, their valence, and the field.
SYSTEMS = [
    ("Na Na", [-1.54, 1.54], 1, 0.2),
    ("Na Na", [-1.54, 1.54], 1, 0.0),
    ("Li Li", [-1.34, 1.34], 1, 0.2),
    ("Na", [0.0], 1, 0.15),
    ("Mg", [0.0], 2, 0.35),
]
# For each l: (n, a, b), for the n exponents a b^i.
EXPONENTS = [(10, 0.005, 2), (9, 0.005, 2), (6, 0.007, 2.2), (3, 0.012, 2.6)]
STEP = 0.002
"""In V/Å."""


def dipole(molecule, field):
    scf = dft.KS(molecule, xc="PBE")
    scf = scf.density_fit(with_df=df.DF(molecule, df.aug_etb(molecule, beta=2.3)))
    core = scf.get_hcore() + field * Bohr / Hartree * molecule.intor("int1e_r")[2]
    scf.get_hcore = lambda *_: core
    scf.grids.atom_grid, scf.conv_tol, scf.conv_tol_grad = (75, 194), 1e-11, 1e-7
    scf.run()
    assert scf.converged
    return scf.dip_moment(unit="AU", verbose=0)[2]


def case(symbols, heights, valence, field):
    symbols, positions = symbols.split(), [[0, 0, z] for z in heights]
    molecule = gto.M(
        atom=list(zip(symbols, positions, strict=True)),
        basis=gto.etbs([(l, *each) for l, each in enumerate(EXPONENTS)]),
        pseudo=f"gth-pade-q{valence}",
        spin=valence * len(symbols) % 2,
        verbose=0,
    )
    change = dipole(molecule, field + STEP) - dipole(molecule, field - STEP)
    return {
        "name": "".join(symbols),
        "positions": positions,
        "valence": valence,
        "multiplicity": molecule.spin + 1,
        "field": field,
        "polarizability": round(change / (2 * STEP * Bohr / Hartree), 2),
    }


if __name__ == "__main__":
    lines = (json.dumps(case(*system)) for system in SYSTEMS)
    text = f'{{"pyscf": "{pyscf.__version__}", "cases": [\n' + ",\n".join(lines) + "\n]}\n"
    Path(__file__).with_name("fields.json").write_text(text, "utf-8")
