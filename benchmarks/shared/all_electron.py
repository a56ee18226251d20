"""All-electron PBE energies and forces from PySCF, against which pseudopotentials are judged.

The basis is pc-3, with density fitting and no relativity. Positions are in Å, energies in eV.
"""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree

from benchmarks.shared.records import Records

RECORDS = Records("all_electron.json")

# fmt: off
SQUEEZED = (
    "H2", "HF", "HCl", "CO", "N2", "F2", "Cl2", "ClF", "HCN", "C2H2", "CO2", "N2O", "H2O", "NH3",
    "CH4", "CH3F", "CH3Cl", "C2H6", "F2O",
)
"""These tune the table. They keep their symmetry, so each trial is quick."""
RATTLED = (
    "H2", "HF", "HCl", "CO", "N2", "F2", "Cl2", "H2O", "NH3", "CH4", "HCN", "C2H2", "C2H4", "H2CO",
    "CO2", "H2O2", "HOCl", "N2H4", "CH3OH", "CH3Cl", "H2CF2", "HCOOH", "O3", "ClNO",
)
"""These test it."""
# fmt: on
UNPAIRED = {"H": 1, "C": 2, "N": 3, "O": 2, "F": 1, "Cl": 1}
"""The free atoms, unrestricted and with no symmetry."""
_SQUEEZE, _RATTLE = 0.98, 0.04


def structures() -> Iterator[tuple[str, Atoms]]:
    for name in SQUEEZED:
        atoms = _built(name)
        atoms.positions *= _SQUEEZE
        yield f"squeezed {name}", atoms
    for seed, name in enumerate(RATTLED):
        atoms = _built(name)
        atoms.rattle(_RATTLE, seed)
        atoms.positions = atoms.positions.round(5)
        yield f"rattled {name}", atoms
    for symbol in UNPAIRED:
        yield f"free {symbol}", Atoms(symbol)


def _built(name: str) -> Atoms:
    if name != "CH3F":
        return molecule(name)
    atoms = molecule("CH3Cl")
    atoms.symbols[1] = "F"
    atoms.set_distance(0, 1, 1.4, fix=0)
    return atoms


def references(kind: str) -> dict[str, tuple[Atoms, float, np.ndarray]]:
    """The atoms, energy and forces of each entry that is ``squeezed``, ``rattled`` or ``free``."""
    return {
        key.split()[1]: (Atoms(r["symbols"], r["positions"]), r["energy"], np.array(r["forces"]))
        for key, r in RECORDS.all().items()
        if key.startswith(kind)
    }


def compute(atoms: Atoms) -> dict:
    from pyscf import dft, gto

    geometry = list(zip(atoms.symbols, atoms.positions.tolist(), strict=True))
    spin = UNPAIRED[atoms[0].symbol] if len(atoms) == 1 else 0
    solver = dft.KS(gto.M(atom=geometry, basis="pc-3", spin=spin, verbose=0), xc="PBE")
    solver = solver.density_fit("cc-pv5z-jkfit")
    solver.grids.level = 4
    energy = solver.kernel()
    if not solver.converged:
        raise RuntimeError(f"PySCF did not converge for {atoms.symbols}.")
    forces = -solver.nuc_grad_method().kernel() * Hartree / Bohr
    return {
        "symbols": list(atoms.symbols),
        "positions": atoms.positions.round(8).tolist(),
        "energy": round(energy * Hartree, 5),
        "forces": (forces.round(4) + 0).tolist(),
    }
