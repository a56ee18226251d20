"""Writes ``states.json``: what all-electron PySCF finds with hybrids and r2SCAN.

    python tests/open_shells/record_states.py

- ``radicals``: ⟨S²⟩, in cc-pVTZ, of G2 structures that are rattled as the test rattles them.
- ``stretched``: ⟨S²⟩ of H2, started from two atoms of opposite spin.
- ``singlet_oxygen``: the restricted singlet less the triplet, with B3LYP in cc-pVQZ.
- ``metals``: in def2-TZVP with X2C, every way to put the open spin's electrons in σ, π and δ. The
  lowest two are freed of their symmetry, and the lower descends until a stability analysis finds
  nothing below it.
  A configuration is the number of valence π and δ electrons of spin up, and of spin down.

Lengths are in Å, and energies in eV.
"""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pyscf
from ase.build import molecule
from ase.units import Hartree
from pyscf import dft, gto

RADICALS = {"CH3": "B3LYP", "NH2": "PBE0", "CCH": "PBE0", "C2H3": "B3LYP", "NO2": "r2SCAN"}
# The length, the unpaired electrons, the functional, the open spin and its 3d and 4s electrons.
METALS = {
    ("V", "H"): (1.72, 4, "PBE0", 0, 4),
    ("Ti", "H"): (1.78, 3, "B3LYP", 0, 3),
    ("Fe", "O"): (1.62, 4, "PBE0", 1, 1),
    ("V", "F"): (1.78, 4, "B3LYP", 0, 4),
    ("Ni", "H"): (1.47, 1, "PBE0", 1, 4),
}


def solved(scf, guess=None, tolerance=1e-6):
    scf.level_shift, scf.conv_tol, scf.conv_check, scf.max_cycle = 0.1, tolerance, False, 100
    scf.kernel(guess)
    assert scf.converged
    return scf


def built(atoms, basis, **options):
    return gto.M(atom=atoms, basis=basis, verbose=0, **options)


def radical(name, xc):
    atoms = molecule(name)
    atoms.rattle(0.02, seed=0)
    mol = built(list(zip(atoms.symbols, atoms.positions, strict=True)), "cc-pvtz", spin=1)
    return {"xc": xc, "spin_squared": round(solved(dft.UKS(mol, xc)).spin_square()[0], 4)}


def stretched(length, xc):
    atom = dft.UKS(built("H", "cc-pvtz", spin=1), xc).run().make_rdm1()[0]
    guess = [np.kron(np.diag(side), atom) for side in ([1, 0], [0, 1])]
    scf = solved(dft.UKS(built(f"H 0 0 0; H 0 0 {length}", "cc-pvtz"), xc), np.array(guess))
    return round(scf.spin_square()[0], 4)


def singlet_oxygen():
    pair = "O 0 0 0; O 0 0 1.208"
    singlet = solved(dft.RKS(built(pair, "cc-pvqz"), "B3LYP"))
    triplet = solved(dft.UKS(built(pair, "cc-pvqz", spin=2), "B3LYP"))
    return round((singlet.e_tot - triplet.e_tot) * Hartree, 3)


def fillings(count):
    """The electrons in πx, πy, δx and δy. Up to two more are σ."""
    pairs = [(0, 0), (1, 0), (1, 1)]
    return [
        (*pi, *delta) for pi, delta in product(pairs, pairs) if 0 <= count - sum(pi + delta) <= 2
    ]


def configuration(scf):
    """The metal's 2p electrons are left out, as its pseudopotential leaves them out."""
    mol, counts = scf.mol, []
    shells = [mol.bas_angular(i) for i in range(mol.nbas) for _ in range(mol.bas_nctr(i))]
    orders = np.concatenate([[1, 1, 0] if l == 1 else abs(np.arange(-l, l + 1)) for l in shells])
    for matrix in scf.make_rdm1():
        electrons = np.bincount(orders, (matrix * scf.get_ovlp()).sum(axis=1))
        counts += [round(electrons[1]) - 2, round(electrons[2])]
    return counts


def metal(pair, length, unpaired, xc, open_spin, count):
    atoms, found = f"{pair[0]} 0 0 0; {pair[1]} 0 0 {length}", []
    closed = np.array([1, 1, 0, 0]) * (2 + (pair[1] != "H"))
    for filling in fillings(count):
        scf = dft.UKS(built(atoms, "def2-tzvp", spin=unpaired, symmetry=True), xc).sfx2c1e()
        spins = (closed + 1, closed + filling) if open_spin else (closed + filling, closed)
        counts = zip(*np.array(spins).tolist(), strict=True)
        scf.irrep_nelec = dict(zip(("E1x", "E1y", "E2x", "E2y"), counts, strict=True))
        # Orbitals of one m cannot make the whole gradient vanish, so the energy alone must settle.
        scf.conv_tol_grad = 1
        found.append(solved(scf, tolerance=1e-4))
    plain = built(atoms, "def2-tzvp", spin=unpaired)
    lowest = sorted(found, key=lambda scf: scf.e_tot)[:2]
    found = [solved(dft.UKS(plain, xc).sfx2c1e(), scf.make_rdm1()) for scf in lowest]
    free, stable = min(found, key=lambda scf: scf.e_tot), False
    above = [[configuration(s), round((s.e_tot - free.e_tot) * Hartree, 3)] for s in found]
    while not stable:
        orbitals, _, stable, _ = free.stability(return_status=True, nroots=2, tol=1e-3)
        if not stable:
            before = free.e_tot
            free = solved(free, free.make_rdm1(orbitals, free.mo_occ))
            # To turn the open orbitals about the axis costs only what the grid makes of it.
            stable = before - free.e_tot < 1e-4
    case = {"length": length, "unpaired": unpaired, "xc": xc}
    return case | {"lowest": configuration(free), "freed": above}


if __name__ == "__main__":
    records = {
        "pyscf": pyscf.__version__,
        "radicals": {name: radical(name, xc) for name, xc in RADICALS.items()},
        "stretched": {xc: {d: stretched(d, xc) for d in (1.6, 2.0)} for xc in ("PBE0", "r2SCAN")},
        "singlet_oxygen": singlet_oxygen(),
        "metals": {"".join(pair): metal(pair, *case) for pair, case in METALS.items()},
    }
    lines = (f"{json.dumps(name)}: {json.dumps(record)}" for name, record in records.items())
    Path(__file__).with_name("states.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
