"""How many bands a large smearing will need, foreseen before the SCF.

The levels are modelled as those of the isolated atoms and, above the vacuum, those of a free
electron in the sphere.
"""

from dataclasses import replace

import numpy as np

from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.scf.occupations import fill
from ase_clusteres.solver.scf.orbitals import EMPTY

_BINS = 100
"""The free levels are lumped into so many ranges of the wave number."""


def free_bands(plan: Plan) -> int:
    """The bands above the vacuum level into which the smearing will put electrons."""
    system, resolution = plan.structure.system, plan.resolution
    energies, orbitals = np.transpose(
        [
            (level.energy, atoms.size * (2 * level.function.l + 1))
            for pseudo, atoms in system.species.items()
            for level in system.atom(pseudo).levels
        ]
    )
    if energies.max() - np.log(EMPTY) * system.smearing < 0 or not system.smearing:
        return 0
    edges = np.linspace(0, resolution.kmax, _BINS + 1) ** 2 / 2
    below = [0.0] + [replace(resolution, ecut=e, nradial=None).basis_size for e in edges[1:]]
    free = np.diff(np.minimum(below, resolution.basis_size))
    levels = np.r_[energies, (edges[:-1] + edges[1:]) / 2]
    filling = fill(levels, 2 * np.r_[orbitals, free], system.electrons, system.smearing)
    top = filling.fermi_level - np.log(EMPTY) * system.smearing
    return int(np.interp(top, edges, np.r_[0, np.cumsum(free)]))
