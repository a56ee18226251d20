"""The barrier of H + HCl → HCl + H, which a GGA underestimates and a hybrid improves."""

from ase import Atoms
from ase.optimize import BFGS

from ase_clusteres import ClusterES


def relaxed_energy(atoms, xc, multiplicity):
    log = f"{atoms.symbols}-{xc}.txt"
    atoms.calc = ClusterES(xc=xc, pseudopotentials="oncv", multiplicity=multiplicity, txt=log)
    BFGS(atoms, logfile=None).run(fmax=0.02)
    return atoms.get_potential_energy()


atom = Atoms("H")
molecule = Atoms("HCl", [(0, 0, 0), (0, 0, 1.28)])
# The forces keep the symmetry, so the relaxation ends on the saddle point.
saddle = Atoms("HClH", [(0, 0, -1.48), (0, 0, 0), (0, 0, 1.48)])

for xc in "PBE", "PBE0":
    apart = relaxed_energy(atom, xc, 2) + relaxed_energy(molecule, xc, 1)
    print(f"Barrier with {xc}: {relaxed_energy(saddle, xc, 2) - apart:.3f} eV")
