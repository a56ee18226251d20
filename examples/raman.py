"""The Raman spectrum of water, from the polarizability at each displacement."""

from ase.build import molecule
from ase.optimize import BFGS
from ase.vibrations.placzek import PlaczekStatic
from ase.vibrations.raman import StaticRamanCalculator

from ase_clusteres import ClusterES


class Polarizability:
    """What ASE calls for the tensor of a displaced structure."""

    def __call__(self, atoms):
        return atoms.calc.get_polarizability()


atoms = molecule("H2O")
atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt="H2O.txt")
BFGS(atoms, logfile=None).run(fmax=0.005)

displacements = StaticRamanCalculator(atoms, Polarizability, name="H2O-raman")
displacements.clean()  # ASE would reuse those of an earlier run.
displacements.run()

# The six lowest modes are translations and rotations.
raman = PlaczekStatic(atoms, name="H2O-raman")
frequencies, activities = (
    raman.vibrations.get_frequencies().real[6:],
    raman.get_absolute_intensities()[6:],
)
modes = "Bend", "Symmetric stretch", "Antisymmetric stretch"
for mode, frequency, activity in zip(modes, frequencies, activities, strict=True):
    print(f"{mode}: {activity:.1f} Å^4/amu at {frequency:.0f} cm^-1")
