"""Writes ``pyscf.json``: molecules among point charges from PySCF's ``qmmm``, with PBE and GTH.

    PYTHONPATH=tests python tests/point_charges/record_qmmm.py

The basis is that of the open shells, with density fitting. Positions are in Å, and the rest is
in Hartree atomic units. ``interaction`` is the energy less that without the charges. ``on_charges``
are PySCF's analytic forces. ``on_atoms`` is the force on each atom along its row of ``DIRECTIONS``,
from central differences, since PySCF's analytic gradient is wrong with these potentials.
``alone`` is the same without the charges.
"""

import json
from pathlib import Path

import numpy as np
import pyscf
from ase.calculators.tip3p import angleHOH, qH, rOH
from open_shells.record import basis
from pyscf import df, dft, gto, qmmm
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

WATER = "OHH", [[0.02, 0.01, 0.12], [0.05, 0.79, -0.47], [-0.03, -0.72, -0.45]], 0
AMINO = "NHH", [[0, 0, 0.14], [0, 0.83, -0.5], [0, -0.78, -0.48]], 1
BENT_WATER = "OHH", [[0, 0, 0], [0.1, 0.83, -0.55], [-0.2, -0.66, -0.66]], 0
PEROXYL = "OHO", [[0, 0, 0], [0, 0.93, -0.32], [0.05, -0.78, -1.08]], 1
DIRECTIONS, STEP = np.array([[0.6, 0, 0.8], [0, 0.8, -0.6], [0.48, 0.6, 0.64]]), 0.003
ANGLE = np.radians(angleHOH)


def solvated(molecule, donor=DIRECTIONS[0], length=1.8, seed=0):
    """TIP3P waters: a donor and an acceptor at this ``length``, and ten more out to 12 Å."""
    heavy, hydrogen, _ = np.array(molecule[1])
    bond = (hydrogen - heavy) / np.linalg.norm(hydrogen - heavy)
    water = rOH * np.array([[0, 0, 0], [1, 0, 0], [np.cos(ANGLE), np.sin(ANGLE), 0]])

    def placed(oxygen, first_bond):
        return oxygen + Rotation.align_vectors([first_bond], [[1, 0, 0]])[0].apply(water)

    sites = [placed(heavy + (length + rOH) * donor, -donor)]
    sites.append(placed(hydrogen + length * bond, bond + donor))
    rng = np.random.default_rng(seed)
    for distance in np.geomspace(3.4, 12, 10):
        while True:
            outwards, first_bond = rng.normal(size=(2, 3))
            trial = placed(distance * outwards / np.linalg.norm(outwards), first_bond)
            if cdist(trial, np.vstack([molecule[1], *sites])).min() > 2.3:
                break
        sites.append(trial)
    return np.column_stack([np.vstack(sites), np.tile([-2 * qH, qH, qH], len(sites))])


CASES = {
    "water in water": (WATER, solvated(WATER)),
    "amino in water": (AMINO, solvated(AMINO)),
    "water between ions": (WATER, [[0.5, 0.3, 4.2, 1.0], [0.3, -1.0, -3.2, -1.0], [9, 0, 0, 2.0]]),
    # The size of the charges' balls was not chosen on these.
    "bent water in water": (BENT_WATER, solvated(BENT_WATER, np.array([0, -0.6, 0.8]), 1.85, 1)),
    "peroxyl in water": (PEROXYL, solvated(PEROXYL, np.array([0.8, -0.1, 0.59]), 1.95, 2)),
}


def solved(molecule, rows, density=None, move=0):
    symbols, positions, unpaired = molecule
    built = gto.M(
        atom=list(zip(symbols, np.add(positions, move), strict=True)),
        basis={symbol: basis(symbol) for symbol in symbols},
        pseudo="gth-pbe",
        spin=unpaired,
        verbose=0,
    )
    scf = dft.KS(built, xc="PBE").density_fit(auxbasis=df.aug_etb(built, beta=2.4))
    scf.grids.atom_grid, scf.conv_tol, scf.conv_check = (90, 302), 1e-10, False
    if len(rows):
        scf = qmmm.mm_charge(scf, rows[:, :3], rows[:, 3])
    scf.kernel(density)
    assert scf.converged
    return scf


def on_atoms(molecule, rows, density):
    forces = []
    for move in STEP * np.eye(3)[:, :, None] * DIRECTIONS:
        behind = solved(molecule, rows, density, -move)
        ahead = solved(molecule, rows, 2 * density - behind.make_rdm1(), move)
        forces.append((behind.e_tot - ahead.e_tot) / (2 * STEP) * pyscf.lib.param.BOHR)
    return np.round(forces, 7).tolist()


def case(name):
    molecule, rows = CASES[name][0], np.round(CASES[name][1], 4)
    alone = solved(molecule, [])
    scf = solved(molecule, rows, alone.make_rdm1())
    density = scf.make_rdm1()
    gradients, total = scf.nuc_grad_method(), density.sum(axis=0) if molecule[2] else density
    return {
        "name": name,
        **dict(zip(("symbols", "positions", "unpaired"), molecule, strict=True)),
        "point_charges": rows.tolist(),
        "interaction": round(scf.e_tot - alone.e_tot, 8),
        "directions": DIRECTIONS.tolist(),
        "on_atoms": on_atoms(molecule, rows, density),
        "alone": on_atoms(molecule, [], alone.make_rdm1()),
        "on_charges": (-gradients.grad_hcore_mm(total) - gradients.grad_nuc_mm()).round(7).tolist(),
    }


if __name__ == "__main__":
    lines = ",\n".join(json.dumps(case(name)) for name in CASES)
    text = f'{{"pyscf": "{pyscf.__version__}", "cases": [\n{lines}\n]}}\n'
    Path(__file__).with_name("pyscf.json").write_text(text, "utf-8")
