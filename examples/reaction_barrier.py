"""The barrier to ammonia's umbrella inversion, by the nudged elastic band."""

from ase.build import molecule
from ase.io import write
from ase.mep import NEB
from ase.optimize import BFGS

from ase_clusteres import ClusterES

initial = molecule("NH3")
initial.calc = ClusterES(txt="NH3.txt")
BFGS(initial, logfile=None).run(fmax=0.02)

images = [initial] + [initial.copy() for _ in range(4)]
images[-1].positions[:, 2] *= -1
band = NEB(images, climb=True, method="improvedtangent")
band.interpolate()
# With a calculator of its own, each image starts from its own last orbitals.
for index, image in enumerate(images[1:], 1):
    image.calc = ClusterES(txt=f"NH3-{index}.txt")
BFGS(band).run(fmax=0.05)

energies = [image.get_potential_energy() for image in images]
write("inversion.traj", images)
print(f"Barrier: {max(energies) - energies[0]:.3f} eV")
print(f"H-N-H angle at the top: {images[2].get_angle(1, 0, 2):.1f} degrees")
