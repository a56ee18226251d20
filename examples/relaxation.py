"""Relax ammonia. To watch the steps afterwards: ase gui NH3.traj"""

from ase.build import molecule

from ase_clusteres import ClusterES
from ase_clusteres.optimize import InternalBFGS

atoms = molecule("NH3")
atoms.positions *= 1.05
atoms.calc = ClusterES(xc="PBE", pseudopotentials="oncv", txt="NH3.txt")

InternalBFGS(atoms, trajectory="NH3.traj").run(fmax=0.01)

print(f"N-H length: {atoms.get_distance(0, 1):.3f} Å (experiment 1.012)")
print(f"H-N-H angle: {atoms.get_angle(1, 0, 2):.1f} degrees (experiment 106.7)")
