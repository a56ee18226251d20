"""The bond length of carbon monoxide, and its frequency, from a scan of the energy."""

import numpy as np
from ase import units
from ase.build import molecule

from ase_clusteres import ClusterES
from ase_clusteres.scan import fit_bond_length

atoms = molecule("CO")
atoms.calc = ClusterES(txt="CO.txt")

fit = fit_bond_length(atoms, 0, 1, np.linspace(1.08, 1.18, 7))
fit.plot().figure.savefig("CO.png")

reduced_mass = 1 / np.sum(1 / atoms.get_masses())
hbar = units._hbar * units.J * units.s
quantum = hbar * np.sqrt(fit.curvature / reduced_mass)

print(f"Bond length: {fit.minimum:.4f} Å (experiment 1.128)")
print(f"Harmonic frequency: {quantum / units.invcm:.0f} cm^-1 (experiment 2170)")
