"""Writes ``pyscf.json``: hybrids and meta-GGAs from PySCF, with GTH's potentials for PBE.

    PYTHONPATH=tests python tests/functionals/record.py

The basis is that of the open shells, with density fitting in a large even-tempered set. Positions
are in Å, and all other numbers in Hartree atomic units.

``force`` is that on the first atom along ``direction``, from central differences of the energy.
PySCF's analytic gradient is not used: with these settings it is off by 0.1 eV/Å from those.
"""

import json
from pathlib import Path

import numpy as np
import pyscf
from open_shells.record import basis
from pyscf import df, dft, gto

# Symbols, positions away from any minimum, the charge, and the unpaired electrons.
SYSTEMS = {
    "H2O": ("OHH", [[0.02, 0.01, 0.12], [0.05, 0.79, -0.47], [-0.03, -0.72, -0.45]], 0, 0),
    "CO": ("CO", [[0, 0, 0], [0, 0, 1.15]], 0, 0),
    "NH2": ("NHH", [[0, 0, 0.14], [0, 0.83, -0.5], [0, -0.78, -0.48]], 0, 1),
    "NH": ("NH", [[0, 0, 0], [0, 0, 1.07]], 0, 2),
    "NO+": ("NO", [[0, 0, 0], [0, 0, 1.08]], 1, 0),
}
FUNCTIONALS = ("PBE0", "B3LYP", "r2SCAN", "CAM-B3LYP", "HSE06")
FOR_ONE_MOLECULE = ("TPSS", "wB97X")
DIRECTION, STEP = (0, 0.28, 0.96), 0.002


def solutions(name, step):
    """One for each functional, with the first atom moved by ``step`` along ``DIRECTION``."""
    symbols, positions, charge, unpaired = SYSTEMS[name]
    moved = [np.add(positions[0], np.multiply(step, DIRECTION)), *positions[1:]]
    molecule = gto.M(
        atom=list(zip(symbols, moved, strict=True)),
        basis={symbol: basis(symbol) for symbol in symbols},
        pseudo="gth-pbe",
        charge=charge,
        spin=unpaired,
        verbose=0,
    )
    fitting = df.DF(molecule, df.aug_etb(molecule, beta=2.4))
    for xc in FUNCTIONALS + FOR_ONE_MOLECULE * (name == "H2O"):
        scf = dft.KS(molecule, xc=xc).density_fit(with_df=fitting)
        scf.grids.atom_grid = (120, 434) if xc == "r2SCAN" else (90, 302)
        scf.conv_tol, scf.conv_check = 1e-9, False
        yield scf


def cases(name):
    symbols, positions, charge, unpaired = SYSTEMS[name]
    density = None
    for scf, *moved in zip(*(solutions(name, s) for s in (0, -STEP, STEP)), strict=True):
        energy = scf.kernel(density)
        density = scf.make_rdm1()
        behind = moved[0].kernel(density)
        ahead = moved[1].kernel(2 * density - moved[0].make_rdm1())
        assert all(each.converged for each in (scf, *moved))
        spins = (1 + bool(unpaired), -1)
        levels = zip(scf.mo_energy.reshape(spins), scf.mo_occ.reshape(spins), strict=True)
        yield {
            "name": name,
            "xc": scf.xc,
            "charge": charge,
            "unpaired": unpaired,
            "energy": round(energy, 7),
            "occupied": [values[held > 0].round(6).tolist() for values, held in levels],
            "force": round((behind - ahead) / (2 * STEP) * pyscf.lib.param.BOHR, 6),
            "direction": DIRECTION,
            "symbols": symbols,
            "positions": positions,
        }


if __name__ == "__main__":
    lines = (json.dumps(case) for name in SYSTEMS for case in cases(name))
    text = f'{{"pyscf": "{pyscf.__version__}", "cases": [\n' + ",\n".join(lines) + "\n]}\n"
    Path(__file__).with_name("pyscf.json").write_text(text, "utf-8")
