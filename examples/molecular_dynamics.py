"""Let a stretched sodium dimer vibrate at constant energy. To watch: ase gui Na2.traj"""

import numpy as np
from ase import Atoms
from ase.io import read
from ase.md import VelocityVerlet
from ase.units import fs

from ase_clusteres import ClusterES

STEP = 5  # fs

atoms = Atoms("Na2", [(0, 0, 0), (0, 0, 3.15)])
atoms.calc = ClusterES(pseudopotentials="ec", txt="Na2.txt")
with VelocityVerlet(atoms, STEP * fs, trajectory="Na2.traj") as dynamics:
    dynamics.run(60)

frames = read("Na2.traj", ":")
lengths = np.array([frame.get_distance(0, 1) for frame in frames])
energies = [frame.get_total_energy() for frame in frames]
# After its first compression, the bond is longest again one period from the start.
period = STEP * (20 + lengths[20:].argmax())

print(f"Bond length: {lengths.min():.2f} to {lengths.max():.2f} Å")
print(f"Period: {period} fs (experiment 210)")
print(f"Spread of the total energy: {1000 * np.ptp(energies):.3f} meV")
