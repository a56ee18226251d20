"""The energy, the gap and the dipole moment of water."""

import numpy as np
from ase.build import molecule
from ase.units import Debye

from ase_clusteres import ClusterES

atoms = molecule("H2O")
# Leave out txt to see the log.
atoms.calc = calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt=None)

energy = atoms.get_potential_energy()
homo, lumo = calc.get_homo_lumo()
dipole = np.linalg.norm(atoms.get_dipole_moment()) / Debye

print(f"Energy: {energy:.3f} eV (estimated error {calc.get_error_estimate()['total']:.3f})")
print(f"HOMO-LUMO gap: {lumo - homo:.2f} eV")
print(f"Dipole moment: {dipole:.3f} D (experiment 1.855)")
