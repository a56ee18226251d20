"""The plasmon of Na8: one peak that takes most of the strength of its eight electrons."""

import numpy as np
from ase import Atoms
from ase.optimize import BFGS

from ase_clusteres import ClusterES, response

# A tetrahedron with a cap on each face.
corners = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
atoms = Atoms("Na8", [*1.3 * corners, *-2.0 * corners])
atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv-q1", txt="Na8.txt")
BFGS(atoms, logfile=None).run(fmax=0.01)

spectrum = response.absorption(atoms, emax=3.0)
spectrum.plot().figure.savefig("Na8.png")
print(f"Plasmon: {spectrum.energies[spectrum.strength.argmax()]:.2f} eV")
print(f"Strength below 3 eV: {np.trapezoid(spectrum.strength, spectrum.energies):.1f} electrons")
