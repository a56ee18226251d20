"""Hirshfeld's partition of the density among the atoms (Theor. Chim. Acta 44, 129 (1977)).

Atom a takes the share w_a(r) = ρ_a(|r - r_a|) / Σ_b ρ_b(|r - r_b|) at each point, where ρ_a is the
valence density of the neutral, spherical, spin-paired atom.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.transforms.grid import ShellGroup

_STEP = 2e-4
"""The atoms' densities are tabulated so finely that the nearest entry will do."""
_PAIRS_AT_ONCE = 1 << 16
"""Of a point and an atom, so that their distances stay in the cache."""
_FLOOR = 1e-200
"""Keeps the shares finite where every atom's tail has underflowed."""


def charges(state: State) -> Array:
    """Z_a - ∫ w_a ρ for each atom. They add up to the net charge."""
    return state.system.valences - _populations(state, state.density_out.sum(axis=0))


def moments(state: State) -> Array:
    """∫ w_a (ρ↑ - ρ↓) for each atom. They add up to the total moment."""
    if state.system.spins == 1:
        return np.zeros(len(state.system.pseudos))
    up, down = state.density_out
    return _populations(state, up - down)


def _populations(state: State, function: Array) -> Array:
    """∫ w_a function, for each atom."""
    scalars, positions = state.discretization.scalars, state.structure.positions
    grid, step = scalars.grid, max(_PAIRS_AT_ONCE // len(positions), 1)
    table, starts = _atomic_densities(state)

    def work(group: ShellGroup, weighted: Array) -> Array:
        points, sums = grid.points(group), np.zeros(len(positions))
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            entries = cdist(points[some] / _STEP, positions / _STEP).astype(np.intp)
            densities = table.take(entries + starts)
            sums += weighted[0, some] / densities.sum(axis=1) @ densities
        return sums

    mine = sum(scalars.on_groups(function[None], work), np.zeros(len(positions)))
    populations = scalars.processes.world.sum(mine)
    # The grid holds the distinct octants only, so only the sum over each orbit is right.
    for orbit in state.structure.symmetry.orbits():
        populations[orbit] = populations[orbit].mean()
    return populations


def _atomic_densities(state: State) -> tuple[Array, Array]:
    """ρ_a at the middle of each ``_STEP``, species after species, and where each atom's starts."""
    system = state.system
    farthest = state.discretization.waves.radius + state.structure.distances.max()
    r = np.arange(_STEP / 2, farthest + _STEP, _STEP)
    starts = np.empty(len(system.pseudos), np.intp)
    for index, atoms in enumerate(system.species.values()):
        starts[atoms] = index * r.size
    tables = [system.atom(pseudo).density_at(r) + _FLOOR for pseudo in system.species]
    return np.concatenate(tables), starts
