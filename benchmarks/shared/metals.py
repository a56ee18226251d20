"""Spin gaps and bond energies of 3d metals, and their all-electron values from PySCF.

PySCF is scalar-relativistic (spin-free X2C) in cc-pVQZ-DK, with density fitting. The molecules are
linear, with lengths in Å near those of their ground states. Energies are in eV.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from ase import Atoms

from benchmarks.shared.atomization import RECORDS, solved

Filling = dict[str, tuple[int, int]]
"""The electrons of each spin in some representations."""
_GROUPS = {"s+0": "SO3", "A1g": "Dooh"}
"""By a filling's first representation. The other fillings are in C2v or D2h."""


@dataclass(frozen=True)
class State:
    """PySCF takes the lowest of the ``fillings``. ClusterES is told only the multiplicity."""

    formula: str
    heights: tuple[float, ...]
    multiplicity: int
    charge: int = 0
    fillings: tuple[Filling, ...] = ({},)
    mixes: bool = False
    """Whether a mixture of σ and δ may lie lower."""

    @property
    def atoms(self) -> Atoms:
        return Atoms(self.formula, [(0, 0, z) for z in self.heights])


def _even(*counts: tuple[int, int]) -> Filling:
    return dict(zip(("Ag", "B1g", "B2g", "B3g"), counts, strict=True))


_MNF2 = 0, -1.8, 1.8
STATES = {
    "H": State("H", (0,), 2),
    "F": State("F", (0,), 2),
    "Cr": State("Cr", (0,), 7, 0, (_even((6, 3), (1, 0), (1, 0), (1, 0)),)),
    "Cr quintet": State(
        "Cr",
        (0,),
        5,
        0,
        (
            {"s+0": (3, 4)},
            _even((5, 4), (1, 0), (1, 0), (1, 0)),
            _even((6, 4), (0, 0), (1, 0), (1, 0)),
        ),
    ),
    "CrH": State("CrH", (0, 1.66), 6, 0, ({"A1": (8, 6), "A2": (1, 0), "B1": (3, 2)},)),
    "Mn": State("Mn", (0,), 6, 0, ({"s+0": (4, 4)},)),
    "MnF": State("MnF", (0, 1.84), 7, 0, ({"A1": (11, 8), "A2": (1, 0), "B1": (4, 3)},)),
    "MnF2": State("MnF2", _MNF2, 6, 0, (_even((8, 6), (1, 0), (2, 1), (2, 1)),)),
    "MnF2 quartet": State(
        "MnF2",
        _MNF2,
        4,
        0,
        ({"A1g": (6, 7), "E2gx": (1, 0), "E2gy": (1, 0), "E1gx": (2, 1), "E1gy": (2, 1)},),
        mixes=True,
    ),
    "Cu": State("Cu", (0,), 2, 0, (_even((6, 5), (1, 1), (1, 1), (1, 1)),)),
    "CuH": State("CuH", (0, 1.46), 1),
    "Cu+": State("Cu", (0,), 1, 1),
    "Cu+ triplet": State(
        "Cu",
        (0,),
        3,
        1,
        (_even((6, 5), (1, 0), (1, 1), (1, 1)), _even((6, 4), (1, 1), (1, 1), (1, 1))),
    ),
}
REACTIONS = {
    "Cr, septet to quintet": {"Cr quintet": 1, "Cr": -1},
    "Cr-H": {"Cr": 1, "H": 1, "CrH": -1},
    "MnF2, sextet to quartet": {"MnF2 quartet": 1, "MnF2": -1},
    "Mn-F": {"Mn": 1, "F": 1, "MnF": -1},
    "Cu+, singlet to triplet": {"Cu+ triplet": 1, "Cu+": -1},
    "Cu-H": {"Cu": 1, "H": 1, "CuH": -1},
}


def all_electron(name: str, xc: str) -> float:
    def lowest() -> float:
        return min(solved(first, xc) for first in _first(name))

    return RECORDS.get(f"{name} {xc} X2C", lowest)


@cache
def _first(name: str) -> list[Any]:
    from pyscf import dft, gto

    _first.cache_clear()
    state = STATES[name]

    def solver(filling: Filling) -> Any:
        mol = gto.M(
            atom=list(zip(state.atoms.symbols, state.atoms.positions.tolist(), strict=True)),
            basis="cc-pvqz-dk",
            charge=state.charge,
            spin=state.multiplicity - 1,
            symmetry=_GROUPS.get(
                next(iter(filling), ""), "C2v" if len(state.heights) == 2 else "D2h"
            ),
            verbose=0,
        )
        plain = dft.KS(mol, xc="PBE0").density_fit("def2-universal-jkfit").sfx2c1e()
        return plain.run(irrep_nelec=filling, conv_tol=1e-4)

    found = [solver(filling) for filling in state.fillings]
    return [*found, _mixed(found[0])] if state.mixes else found


def _mixed(linear: Any) -> Any:
    """A start in D2h, with the last σ orbital of one spin, and the δ of the other, half turned."""
    from pyscf import dft

    mol = linear.mol.copy().build(symmetry="D2h")
    solver = dft.KS(mol).density_fit("def2-universal-jkfit").sfx2c1e()
    solver.mo_coeff, solver.mo_occ = np.array(linear.mo_coeff), linear.mo_occ
    sigma, delta = (linear.mol.irrep_id[linear.mol.irrep_name.index(n)] for n in ("A1g", "E2gx"))
    for spin, (full, empty) in enumerate([(delta, sigma), (sigma, delta)]):
        labels, held = linear.get_orbsym()[spin], linear.mo_occ[spin] > 0
        i, j = np.flatnonzero(held & (labels == full))[-1], np.argmax(~held & (labels == empty))
        orbitals = solver.mo_coeff[spin]
        orbitals[:, i] = (2 * orbitals[:, i] + (-1) ** spin * orbitals[:, j]) / np.sqrt(5)
    return solver
