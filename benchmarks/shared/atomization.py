"""All-electron energies from PySCF, with functionals that need the orbitals.

The G2 molecules and their atoms are in def2-QZVP, with density fitting and no relativity. An atom
is unrestricted, and each of its orbitals is full or empty. Positions are in Å, energies in eV.
"""

from functools import cache
from typing import Any

from ase import Atoms
from ase.build import molecule
from ase.data import atomic_numbers, ground_state_magnetic_moments
from ase.units import Hartree

from benchmarks.shared.records import Records

RECORDS = Records("atomization.json")
FUNCTIONALS = "r2SCAN", "M06-2X", "CAM-B3LYP", "wB97X", "TPSS", "wB97M-V"
# fmt: off
MOLECULES = (
    "N2", "P2", "HCN", "NH3", "CO", "SiO", "H2O", "F2", "O2", "CH4", "SH2", "ClF", "HF", "Cl2",
    "PH3", "SiH4", "HCl", "CS", "LiF", "SO2", "NaCl", "CO2", "AlF3", "BF3",
)
# fmt: on
HELD_OUT = {*MOLECULES[2::3], "TPSS", "wB97M-V"}
"""These took no part in the design of the cores."""


def species(name: str) -> tuple[Atoms, int]:
    """A molecule of G2 or an atom, and its unpaired electrons."""
    if name in atomic_numbers:
        return Atoms(name), round(ground_state_magnetic_moments[atomic_numbers[name]])
    atoms = molecule(name)
    return Atoms(atoms.symbols, atoms.positions), round(atoms.get_initial_magnetic_moments().sum())


def all_electron(name: str, xc: str) -> float:
    return RECORDS.get(f"{name} {xc}", lambda: solved(_first(name), xc))


@cache
def _first(name: str) -> Any:
    from pyscf import dft, gto

    _first.cache_clear()
    atoms, unpaired = species(name)
    geometry = list(zip(atoms.symbols, atoms.positions.tolist(), strict=True))
    mol = gto.M(atom=geometry, basis="def2-qzvp", spin=unpaired, verbose=0, max_memory=6000)
    return dft.KS(mol, xc="PBE0").density_fit("def2-universal-jkfit").run(conv_tol=1e-4)


def solved(first: Any, xc: str) -> float:
    """The energy with ``xc``, from the state of the ``first`` solver.

    VV10 is added at the end. It moves the density so little that this errs by under 0.1 meV.
    """
    solver = first.copy()
    solver.xc, solver.nlc, solver.conv_tol, solver.conv_check = xc, False, 1e-6, False
    # The grid is less symmetric than a linear molecule, which leaves a gradient of this size.
    solver.conv_tol_grad = 2e-3
    solver.grids = first.grids.copy()
    solver.grids.atom_grid = (90, 434)
    solver.grids.reset()
    energy = solver.kernel(first.make_rdm1())
    if not solver.converged:
        raise RuntimeError(f"PySCF did not converge with {xc}.")
    if xc.endswith("-V"):
        solver.nlcgrids.atom_grid = (50, 194)
        density = solver.make_rdm1().reshape(-1, first.mol.nao, first.mol.nao).sum(axis=0)
        energy += solver._numint.nr_nlc_vxc(first.mol, solver.nlcgrids.build(), xc, density)[1]
    return round(energy * Hartree, 4)
