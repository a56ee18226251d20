"""Writes ``open_shells.json``: the lowest excitations of degenerate open shells, from PySCF.

    python tests/response/record_open_shells.py

Each is an unrestricted determinant with real orbitals and GTH's potentials for PBE. The basis is
uncontracted and even-tempered, with diffuse shells on the first atom. A and B are built whole in
each irrep of C2v, so no state can be missed. Positions are in Å, and energies in Ha. An imaginary
energy is written as a negative one. The roots that turn the open orbital are listed apart: they
would be zero on a perfect grid.

Becke's exchange digs a well at each node of a Gaussian tail, so B3LYP's Rydberg states depend on
the basis. O's scatter by 0.05 eV with ratios from 1.6 to 1.9, and by far more with larger ones. S's
move by up to 0.08 eV. Al's do not settle: other series put them up to 1 eV lower than these.
"""

import json
from pathlib import Path

import numpy as np
import pyscf
from pyscf import df, dft, gto

# The length of the bond, and the electrons of each spin in A1, B1 and B2.
SYSTEMS = {
    "B": (None, (2, 1), (0, 0), (0, 0)),
    "C": (None, (1, 1), (1, 0), (1, 0)),
    "O": (None, (2, 2), (1, 0), (1, 0)),
    "F": (None, (2, 1), (1, 1), (1, 1)),
    "C H": (1.120, (2, 2), (1, 0), (0, 0)),
    "O H": (0.970, (2, 2), (1, 1), (1, 0)),
    "N O": (1.151, (3, 3), (2, 1), (1, 1)),
}
SYSTEMS |= {"Al": SYSTEMS["B"], "Si": SYSTEMS["C"], "S": SYSTEMS["O"], "Cl": SYSTEMS["F"]}
SYSTEMS["S H"] = (1.341, *SYSTEMS["O H"][1:])
FUNCTIONALS = "PBE", "B3LYP"
# For each row of the periodic table and each l: (n, a, b), for the n exponents a b^i.
EXPONENTS = (
    [(8, 0.06, 2.4), (4, 0.15, 2.6), (2, 0.4, 3)],
    [(14, 0.05, 1.75), (14, 0.04, 1.75), (6, 0.1, 2.2), (2, 0.5, 3)],
    [(10, 0.05, 1.8), (9, 0.04, 1.9), (5, 0.08, 2.2), (2, 0.25, 2.8)],
)
DIFFUSE = 5, 5, 5, 2
"""For each l, the shells that go on from the lowest exponent, each smaller by the row's ratio."""
RATIOS = 2.2, 1.8, 2.2
COUNT = 8


def basis(symbol, diffuse):
    row = (gto.charge(symbol) + 5) // 8
    series, ratio = [(l, *each) for l, each in enumerate(EXPONENTS[row])], RATIOS[row]
    if diffuse:
        series += [(l, DIFFUSE[l], a / ratio ** DIFFUSE[l], ratio) for l, _, a, _ in series]
    return gto.etbs(series)


def solved(symbols, positions, electrons, xc):
    molecule = gto.M(
        atom=list(zip(symbols, positions, strict=True)),
        basis={symbol: basis(symbol, symbol == symbols[0]) for symbol in symbols},
        pseudo="gth-pbe",
        spin=sum(up - down for up, down in electrons),
        symmetry="C2v",
        verbose=0,
        max_memory=6000,
    )
    scf = dft.UKS(molecule, xc=xc)
    scf = scf.density_fit(with_df=df.DF(molecule, df.aug_etb(molecule, beta=2.3)))
    scf.irrep_nelec = dict(zip(("A1", "B1", "B2", "A2"), (*electrons, (0, 0)), strict=True))
    # Only integrands that the two mirrors keep are needed, so a quarter of the grid will do.
    grids = scf.grids
    grids.atom_grid, grids.prune = (100, 974), None
    grids.build()
    images = np.prod(1 + np.sign(grids.coords[:, :2].round(10)), axis=1)
    grids.coords, grids.weights = grids.coords[images > 0], (images * grids.weights)[images > 0]
    scf.conv_tol, scf.small_rho_cutoff = 1e-9, 0
    scf.run()
    assert scf.converged
    return scf


def kernels(scf, orbitals, chosen):
    """(ia|f|jb) among the ``chosen`` transitions [irrep, spin], for each irrep."""
    numbers, results = scf._numint, [0] * len(chosen)
    for ao, _, weights, _ in numbers.block_loop(scf.mol, scf.grids, deriv=1, blksize=56 * 40):
        densities, pairs = [], []
        for occupied, empty in orbitals:
            i, a = ao @ occupied, ao @ empty
            densities.append(np.einsum("pi,xpi->xp", i[0], i) * np.c_[[1, 2, 2, 2]])
            products = i[0, :, :, None] * a[:, :, None]
            products[1:] += i[1:, :, :, None] * a[0, :, None]
            pairs.append(products.reshape(4, len(weights), -1))
        second = numbers.eval_xc_eff(scf.xc, np.array(densities), deriv=2, xctype="GGA")[2]
        second = (second * weights).transpose(0, 2, 4, 1, 3)
        for irrep, masks in enumerate(chosen):
            own = [p[..., mask].swapaxes(0, 1) for p, mask in zip(pairs, masks, strict=True)]
            results[irrep] += np.block(
                [
                    [np.tensordot(own[s], second[s, t] @ own[t], ((0, 1), (0, 1))) for t in (0, 1)]
                    for s in (0, 1)
                ]
            )
    return results


def roots(scf):
    """The energy and the strength of every root."""
    orbitals, gaps, irreps, dipoles = [], [], [], []
    share, ao2mo = scf._numint.hybrid_coeff(scf.xc), scf.with_df.ao2mo
    for vectors, levels, held, labels in zip(
        scf.mo_coeff, scf.mo_energy, np.array(scf.mo_occ) > 0, scf.get_orbsym(), strict=True
    ):
        i, a = vectors[:, held], vectors[:, ~held]
        orbitals.append((i, a))
        gaps.append((levels[~held] - levels[held, None]).ravel())
        irreps.append((labels[~held] ^ labels[held, None]).ravel())
        dipoles.append((i.T @ scf.mol.intor("int1e_r") @ a).reshape(3, -1))
    coulomb = np.block([[ao2mo((*s, *t), compact=False) for t in orbitals] for s in orbitals])
    direct, crossed, start = np.zeros_like(coulomb), np.zeros_like(coulomb), 0
    for i, a in orbitals if share else ():
        n, m = i.shape[1], a.shape[1]
        own = (slice(start, start := start + n * m),) * 2
        both = ao2mo((i, i, a, a), compact=False).reshape(n, n, m, m)
        direct[own] = share * both.transpose(0, 2, 1, 3).reshape(n * m, -1)
        crossed[own] = share * coulomb[own].reshape(n, m, n, m).swapaxes(1, 3).reshape(n * m, -1)
    chosen = [[labels == irrep for labels in irreps] for irrep in range(4)]
    diagonal, found = np.diag(np.concatenate(gaps)) - direct, []
    for masks, kernel in zip(chosen, kernels(scf, orbitals, chosen), strict=True):
        mask = np.concatenate(masks)
        own = np.ix_(mask, mask)
        factor = np.linalg.cholesky(diagonal[own] + crossed[own])
        plus = diagonal[own] + 2 * (coulomb[own] + kernel) - crossed[own]
        squares, modes = np.linalg.eigh(factor.T @ plus @ factor)
        strengths = 2 / 3 * np.square(np.hstack(dipoles)[:, mask] @ factor @ modes).sum(axis=0)
        found.append([np.sign(squares) * np.sqrt(abs(squares)), strengths])
    return np.hstack(found)


def case(name, xc):
    symbols, (length, *electrons) = name.split(), SYSTEMS[name]
    positions = [[0, 0, 0], [0, 0, length]][: len(symbols)]
    scf = solved(symbols, positions, electrons, xc)
    energies, strengths = roots(scf)
    turns, others = np.split(np.argsort(abs(energies)), [1 if length else 2])
    lowest = others[np.argsort(energies[others])][:COUNT]
    return {
        "name": "".join(symbols),
        "xc": xc,
        "multiplicity": scf.mol.spin + 1,
        "positions": positions,
        "homo": round(np.array(scf.mo_energy)[np.array(scf.mo_occ) > 0].max(), 6),
        "turns": energies[turns].round(6).tolist(),
        "energies": energies[lowest].round(6).tolist(),
        "strengths": strengths[lowest].round(5).tolist(),
    }


if __name__ == "__main__":
    lines = (json.dumps(case(name, xc)) for name in SYSTEMS for xc in FUNCTIONALS)
    text = f'{{"pyscf": "{pyscf.__version__}", "cases": [\n' + ",\n".join(lines) + "\n]}\n"
    Path(__file__).with_name("open_shells.json").write_text(text, "utf-8")
