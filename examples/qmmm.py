"""QM/MM with ASE's EIQMMM: one water by DFT, and one by TIP3P. Relax the dimer, then shake it."""

import numpy as np
from ase import Atoms
from ase.calculators.qmmm import EIQMMM, LJInteractions
from ase.calculators.tip3p import TIP3P, angleHOH, epsilon0, rOH, sigma0
from ase.constraints import FixBondLengths
from ase.md import VelocityVerlet
from ase.optimize import BFGS
from ase.units import fs

from ase_clusteres import ClusterES

half = np.radians(angleHOH / 2)
donor = [(0, 0, 0), (rOH, 0, 0), (rOH * np.cos(2 * half), rOH * np.sin(2 * half), 0)]
hydrogens = [(2.8 + rOH * np.cos(half), 0, side * rOH * np.sin(half)) for side in (1, -1)]
atoms = Atoms("OH2OH2", [*donor, (2.8, 0, 0), *hydrogens])
atoms.constraints = FixBondLengths([(3, 4), (4, 5), (3, 5)])  # TIP3P is rigid.

quantum = ClusterES(xc="PBE", pseudopotentials="oncv", txt="qmmm.txt")
repulsion = LJInteractions({("O", "O"): (epsilon0, sigma0)})
atoms.calc = EIQMMM([0, 1, 2], quantum, TIP3P(), repulsion)
with BFGS(atoms, trajectory="dimer.traj", logfile=None) as relaxation:
    relaxation.run(fmax=0.02)

alone = Atoms("OH2", atoms.positions[:3])
alone.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt=None)
print(f"O-O distance: {atoms.get_distance(0, 3):.2f} Å")
print(f"Interaction: {atoms.get_potential_energy() - alone.get_potential_energy():.3f} eV")

atoms.set_momenta(0.1 * np.random.default_rng(0).normal(size=(6, 3)))
print(f"Kinetic energy: {1000 * atoms.get_kinetic_energy():.0f} meV")
energies = [atoms.get_total_energy() for _ in VelocityVerlet(atoms, 0.4 * fs).irun(30)]
print(f"Spread of the total energy: {1000 * np.ptp(energies):.2f} meV")
