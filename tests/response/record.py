"""Writes ``pyscf.json``: the lowest singlets and triplets of full TDDFT from PySCF, with GTH.

    python tests/response/record.py

The basis is uncontracted and even-tempered, with diffuse shells at the centre. Positions are in Å,
and all other numbers in Hartree atomic units. A and B are built whole, so no state can be missed.
"""

import json
from pathlib import Path

import numpy as np
import pyscf
from pyscf import df, dft, gto

SYSTEMS = {
    "N2": ("N N", [[0, 0, -0.549], [0, 0, 0.549]]),
    "H2CO": ("C O H H", [[0, 0, -0.53], [0, 0, 0.675], [0, 0.937, -1.12], [0, -0.937, -1.12]]),
    "C2H4": (
        "C C H H H H",
        [[0, 0, z] for z in (-0.667, 0.667)]
        + [[0, y, z] for y in (-0.923, 0.923) for z in (-1.232, 1.232)],
    ),
    "Na2": ("Na Na", [[0, 0, -1.54], [0, 0, 1.54]]),
}
FUNCTIONALS = {"LDA": ("LDA_X,LDA_C_PZ", "pade"), "PBE": ("PBE", "pbe"), "PBE0": ("PBE0", "pbe")}
WITH_HYBRID = ("N2", "H2CO")
# For each l: (n, a, b), for the n exponents a b^i.
EXPONENTS = {
    "H": [(9, 0.05, 2.2), (4, 0.15, 2.6), (2, 0.4, 3)],
    "C": [(10, 0.06, 2), (10, 0.045, 2), (4, 0.14, 2.6), (2, 0.4, 3)],
    "Na": [(16, 0.006, 2), (16, 0.005, 2), (6, 0.008, 2.5), (2, 0.04, 3)],
    "X": [(6, 0.0015, 2.1), (6, 0.0015, 2.1), (5, 0.002, 2.3), (2, 0.008, 3)],
}
EXPONENTS["N"] = EXPONENTS["O"] = [(11, 0.06, 2), (11, 0.05, 2), (5, 0.14, 2.5), (2, 0.5, 3)]
COUNT = 6


def solved(name, xc):
    symbols, positions = SYSTEMS[name]
    atoms = list(zip(symbols.split(), positions, strict=True))
    atoms += [("X", (0, 0, 0))] * (name in ("H2CO", "C2H4"))
    functional, family = FUNCTIONALS[xc]
    molecule = gto.M(
        atom=atoms,
        basis={s: gto.etbs([(l, *e) for l, e in enumerate(EXPONENTS[s])]) for s, _ in atoms},
        pseudo={s: f"gth-{family}" + "-q9" * (s == "Na") for s in symbols.split()},
        verbose=0,
        max_memory=6000,
    )
    scf = dft.RKS(molecule, xc=functional)
    scf = scf.density_fit(with_df=df.DF(molecule, df.aug_etb(molecule, beta=2.3)))
    scf.grids.atom_grid, scf.conv_tol = (75, 302), 1e-9
    scf.run()
    assert scf.converged
    return scf


def kernels(scf, occupied, empty):
    """(ia|f|jb) for equal and for opposite spins."""
    numbers, size = scf._numint, occupied.shape[1] * empty.shape[1]
    kind, result = numbers._xc_type(scf.xc), np.zeros((2, size, size))
    gga = int(kind == "GGA")
    for ao, _, weights, _ in numbers.block_loop(scf.mol, scf.grids, deriv=gga, blksize=56 * 40):
        ao = ao.reshape(-1, *ao.shape[-2:])
        i, a = ao @ occupied, ao @ empty
        density = np.einsum("pi,xpi->xp", i[0], i) * np.r_[1, 2, 2, 2][: len(ao), None]
        pairs = i[0, :, :, None] * a[:, :, None]
        pairs[1:] += i[1:, :, :, None] * a[0, :, None]
        pairs = pairs.reshape(len(ao), -1, size)
        spins = np.array([density.squeeze()] * 2)
        second = numbers.eval_xc_eff(scf.xc, spins, deriv=2, xctype=kind)[2] * weights
        for spin in 0, 1:
            weighted = np.einsum("xyp,ypk->xpk", second[0, :, spin], pairs)
            result[spin] += pairs.reshape(-1, size).T @ weighted.reshape(-1, size)
    return result


def case(name, xc):
    scf = solved(name, xc)
    held, levels = scf.mo_occ > 0, scf.mo_energy
    free = ~held
    i, a = scf.mo_coeff[:, held], scf.mo_coeff[:, free]
    gaps = np.diag((levels[free] - levels[held, None]).ravel())
    shape = (i.shape[1], a.shape[1]) * 2
    coulomb = scf.with_df.ao2mo((i, a, i, a), compact=False)
    direct = crossed = 0
    if share := scf._numint.hybrid_coeff(scf.xc):
        direct = scf.with_df.ao2mo((i, i, a, a), compact=False).reshape(sorted(shape))
        direct = share * direct.transpose(0, 2, 1, 3).reshape(gaps.shape)
        crossed = share * coulomb.reshape(shape).transpose(0, 3, 2, 1).reshape(gaps.shape)
    same, opposite = kernels(scf, i, a)
    dipoles = (i.T @ scf.mol.intor("int1e_r") @ a).reshape(3, -1)
    factor = np.linalg.cholesky(gaps - direct + crossed)
    found = {"name": name, "xc": xc, "homo": round(levels[held].max(), 6)}
    for kind, kernel in ("singlets", 2 * coulomb + same + opposite), ("triplets", same - opposite):
        squares, modes = np.linalg.eigh(factor.T @ (gaps + 2 * kernel - direct - crossed) @ factor)
        found[kind] = np.sqrt(squares[:COUNT]).round(6).tolist()
        if kind == "singlets":
            strengths = 4 / 3 * np.square(dipoles @ factor @ modes[:, :COUNT]).sum(axis=0)
            found["strengths"] = strengths.round(5).tolist()
    return found | dict(zip(("symbols", "positions"), SYSTEMS[name], strict=True))


if __name__ == "__main__":
    pairs = [(n, xc) for n in SYSTEMS for xc in FUNCTIONALS if xc != "PBE0" or n in WITH_HYBRID]
    lines = (json.dumps(case(*pair)) for pair in pairs)
    text = f'{{"pyscf": "{pyscf.__version__}", "cases": [\n' + ",\n".join(lines) + "\n]}\n"
    Path(__file__).with_name("pyscf.json").write_text(text, "utf-8")
