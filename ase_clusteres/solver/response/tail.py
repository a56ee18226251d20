"""The potential of exchange and correlation far from the atoms, where Rydberg states lie.

Becke's exchange (B88) grows without bound with the reduced gradient s. In an exponential tail its
potential falls as 1/r². But where the density is only the ripple of the cutoff, s means nothing,
and the potential is a trough of up to 1 eV. No ground state has electrons there to feel it. For a
response, the potential is continued as 1/r² from where the density is still sound.
"""

import numpy as np
from scipy.spatial import KDTree

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients

_EDGE = 1e-7, 1e-6
"""Between these densities the continuation is fitted and takes over. The ripples begin to turn
the gradient just below them."""
_TAIL_DECAY = 1.5
"""|∇ρ| / ρ in a typical tail, in 1/bohr."""
_GROWING = 0.1
"""Of d ln e / d ln |∇ρ| in that tail. It is 0.7 for B88, and under 0.01 for a bounded factor."""
_BEYOND_CORES = 4.0
"""In bohr. Nearer to an ion, its model core may add to the potential where no electron is."""


def with_smooth_tail(potential: Array, hamiltonian: Hamiltonian, ground: Ingredients) -> Array:
    """The whole local ``potential`` [spin, channel, shell] of the ``ground`` state, mended."""
    if not _grows_with_gradient(hamiltonian.structure.system.functional):
        return potential
    scalars, grid = hamiltonian.scalars, hamiltonian.scalars.grid
    points = np.concatenate([grid.points(group) for group in grid.groups])
    distances = KDTree(hamiltonian.structure.positions).query(points)[0]
    density = np.maximum(scalars.to_grid(ground.density.sum(axis=0)), TINY)
    thin = np.interp(np.log(density), np.log(_EDGE), [1, 0]) * (distances > _BEYOND_CORES)
    edge = thin * (1 - thin) * grid.weights
    if not edge.any():
        return potential

    others = (t.evaluate(ground).potential for t in hamiltonian.takes("density") if t.name != "xc")
    result = potential.copy()
    for spin, own in enumerate(potential - sum(part for part in others if part is not None)):
        values = scalars.to_grid(own)
        height, reach = (np.average(each, weights=edge) for each in (values, distances))
        continued = height * (reach / np.maximum(distances, reach)) ** 2
        result[spin] += scalars.from_grid(thin * (continued - values))
    return result


def _grows_with_gradient(functional: Functional) -> bool:
    density = np.array([[_EDGE[0]]])
    sigma = (_TAIL_DECAY * density) ** 2
    energy, _, by_sigma = functional.evaluate(density, sigma)
    return by_sigma is not None and (2 * sigma * by_sigma).item() < -_GROWING * abs(energy.item())
