"""Search for the shape of Na6: relax random clusters roughly, and then the best one well.

A real search needs many more starts, and for a magnetic metal, several multiplicities of each.
"""

import numpy as np
from ase import Atoms
from ase.io import write
from ase.optimize import BFGS

from ase_clusteres import ClusterES

SIZE, STARTS, BOND = 6, 4, 3.3


def random_cluster(rng):
    """Each new atom touches an earlier one and overlaps none. Of some tries, the innermost wins."""
    positions = np.zeros((1, 3))
    while len(positions) < SIZE:
        directions = rng.normal(size=(20, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        tries = rng.choice(positions, 20) + BOND * directions
        distances = np.linalg.norm(tries[:, None] - positions, axis=2)
        free = distances.min(axis=1) > 0.95 * BOND
        if free.any():
            positions = np.vstack([positions, tries[free][distances[free].sum(axis=1).argmin()]])
    return Atoms(f"Na{SIZE}", positions)


def relax(atoms, accuracy, fmax):
    # One electron for each atom keeps the search cheap, and some smearing keeps the SCF short.
    atoms.calc = ClusterES(pseudopotentials="ec", accuracy=accuracy, smearing=0.05, txt=None)
    # Sodium's bonds are soft, so the optimizer starts from a small stiffness, in eV/Å².
    BFGS(atoms, alpha=1.5, maxstep=0.4, logfile=None).run(fmax=fmax, steps=100)
    return atoms.get_potential_energy()


rng = np.random.default_rng(1)
clusters = [random_cluster(rng) for _ in range(STARTS)]
energies = np.array([relax(atoms, accuracy=0.01, fmax=0.02) for atoms in clusters])
for start, energy in enumerate(energies):
    print(f"Start {start}: {energy - energies.min():.3f} eV above the best")

best = clusters[energies.argmin()]
print(f"Energy of the best: {relax(best, accuracy=0.003, fmax=0.003):.3f} eV")
write("Na6.xyz", best)

best.calc.set(symmetry=0.1)
best.get_potential_energy()
print(f"Its point group, to 0.1 Å, is {best.calc.get_point_group()}")
