"""The polarizability of methane, from its dipole moment in a weak field."""

from ase.build import molecule
from ase.units import Bohr, Hartree

from ase_clusteres import ClusterES

FIELD = 0.05  # V/Å

atoms = molecule("CH4")
# The response lies in the density's tail, which needs more room than the energy does.
atoms.calc = calc = ClusterES(vacuum=6, txt="CH4.txt")

# One direction is enough, since a tetrahedral molecule responds alike in all.
dipoles = []
for field in FIELD, -FIELD:
    calc.set(field=(0, 0, field))
    dipoles.append(atoms.get_dipole_moment()[2])

# Hartree * Bohr is e²/(4π ε0), which turns e Å²/V into a volume.
volume = (dipoles[0] - dipoles[1]) / (2 * FIELD) * Hartree * Bohr
print(f"Polarizability: {volume:.2f} Å^3 (all-electron LDA 2.63)")
