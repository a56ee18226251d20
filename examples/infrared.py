"""The vibrations of water and their infrared intensities."""

from ase.build import molecule
from ase.optimize import BFGS
from ase.vibrations import Infrared

from ase_clusteres import ClusterES

atoms = molecule("H2O")
atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt="H2O.txt")
BFGS(atoms, logfile=None).run(fmax=0.005)

infrared = Infrared(atoms, name="H2O-ir")
infrared.clean()  # ASE would reuse the displacements of an earlier run.
infrared.run()

# The six lowest modes are translations and rotations.
frequencies = infrared.get_frequencies().real[6:]
intensities = infrared.intensities[6:] * 42.255  # From (D/Å)²/amu to km/mol.
measured = {"Bend": 1595, "Symmetric stretch": 3657, "Antisymmetric stretch": 3756}
for mode, frequency, intensity in zip(measured, frequencies, intensities, strict=True):
    print(f"{mode}: {frequency:.0f} cm^-1 (experiment {measured[mode]}), {intensity:.0f} km/mol")
