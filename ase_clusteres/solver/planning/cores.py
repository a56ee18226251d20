"""How fine a grid exchange and correlation need near the nuclei.

A grid that resolves wave numbers up to K integrates exactly up to 2K. What it gets wrong of an
atom's energy density e(r) is therefore of the size of the transform ẽ(2K). That error ripples as
the atom moves, so it is felt in the forces long before it is in the energy.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.bessel import BesselTable
from ase_clusteres.solver.discretization.pointwise import PointwiseSum, Profile
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.planning.grids import is_small
from ase_clusteres.solver.pseudo.atom import isolated_atom
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.partial_waves import level_tau
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.transforms.grid import ShellGroup
from ase_clusteres.solver.transforms.harmonics import each_group

_STEP = 0.01
RADII = np.arange(_STEP / 2, 3, _STEP)
_WINDOW = 1.2
"""e(r) is faded out at this radius: past any sharp core, and too gently to add short waves."""
_WAVE_NUMBERS = np.arange(2, 50.1, 0.25)
"""The choices of K. A core that needs more is left to the estimate, which then warns."""
_RIPPLE = 0.04
"""The part of the grid's error that a core may take. Its forces then ripple by a few meV/Å."""
_VALENCE_RIPPLE = 5
"""The multiple of that which the valence may take, unless the structure is small. Its forces then
ripple by some 15 meV/Å, as r2SCAN's do on the usual fine grid; wB97X-D's would by 150."""
_USUAL_WAVE = 24
"""The K of that usual grid."""


def core_wave_number(structure: Structure, error: float) -> float:
    """The K at which each atom with a core keeps within its part of ``error``; 0 if none has one.

    Where the cores are remade, the functional sees the smooth valence alone, and may be far
    sharper in its hole at the nucleus than the base functional is in the core.
    """
    functional = structure.system.functional
    species = [pseudo for pseudo in structure.system.species if pseudo.core]
    needs = [wave_number_for(_energy_density(p, functional.base), error) for p in species]
    if functional.has_own_cores:
        allowed = error if is_small(structure) else _VALENCE_RIPPLE * error
        profiles = (_valence_energy_density(p, functional) for p in species)
        needs += [wave_number_for(profile, allowed, _USUAL_WAVE) for profile in profiles]
    return max(needs, default=0.0)


@lru_cache(maxsize=128)
def wave_number_for(profile: Profile, error: float, usual: float = np.inf) -> float:
    """The K from which on |ẽ(2K)| stays within a core's part of ``error``.

    The forces ripple by K times that, so past the ``usual`` K it must be smaller in proportion.
    """
    q, values = 2 * _WAVE_NUMBERS, profile(RADII)
    transform = 4 * np.pi * _STEP * np.sin(np.outer(q, RADII)) @ (values * RADII) / q
    transform *= np.maximum(_WAVE_NUMBERS / usual, 1)
    too_large = np.maximum.accumulate(abs(transform)[::-1])[::-1] > _RIPPLE * error
    return float(_WAVE_NUMBERS[min(too_large.sum(), too_large.size - 1)])


def energy_profile(density: Array, functional: Functional, tau: Array | None = None) -> Profile:
    """e(r) near the core, for an atom with this whole ``density`` and ``tau`` at ``RADII``."""
    sigma, taus = _slope(density)[None] ** 2, None if tau is None else tau[None]
    energy = functional.derivatives(density[None], sigma, taus).energy
    return Profile.through(RADII, energy * np.exp(-((RADII / _WINDOW) ** 4)))


def outermost_core(system: System, distances: Array) -> float:
    """The largest of the ``distances`` of the atoms that have a core."""
    return float(distances[[pseudo.core is not None for pseudo in system.pseudos]].max(initial=0))


def measured_core_error(structure: Structure, discretization: Discretization) -> float:
    """How far the fine grid's sum of the atoms' e(r), where they now lie, is from the integral."""
    system, grid, processes = structure.system, discretization.fine_grid, discretization.processes
    profiles = [
        _energy_density(p, system.functional.base) if p.core else None for p in system.pseudos
    ]
    if not any(profiles):
        return 0.0
    atoms = PointwiseSum(grid, structure.positions, profiles)

    def work(group: ShellGroup) -> float:
        points, values = atoms.on(group, with_gradient=False)
        return float(values[0] @ grid.weights[grid.spans[group]][points])

    mine = np.array([sum(part for _, part in each_group(grid, processes, work))], float)
    exact = sum(4 * np.pi * _STEP * profile(RADII) @ RADII**2 for profile in profiles if profile)
    return float(abs(processes.world.sum(mine).item() - exact))


@lru_cache(maxsize=128)
def _energy_density(pseudo: Pseudopotential, functional: Functional) -> Profile:
    """The isolated atom's energy of exchange and correlation for each volume, near its core."""
    assert pseudo.core
    return energy_profile(pseudo.core(RADII) + _valence(pseudo, functional)[0], functional)


@lru_cache(maxsize=128)
def _valence_energy_density(pseudo: Pseudopotential, functional: Functional) -> Profile:
    """The same without the core's density, for a functional that needs the orbitals."""
    density, tau = _valence(pseudo, functional.base)
    if pseudo.core_tau:
        tau += pseudo.core_tau(RADII)
    return energy_profile(density, functional, tau)


def _valence(pseudo: Pseudopotential, functional: Functional) -> tuple[Array, Array]:
    """The isolated atom's ρ and τ at ``RADII``."""
    density, tau = np.zeros((2, RADII.size))
    atom = isolated_atom(pseudo, functional)
    bessel = BesselTable(atom.lmax, max(each.function.k[-1] for each in atom.occupied) * RADII[-1])
    for level in atom.occupied:
        l, share = level.function.l, level.occupation / (4 * np.pi)
        (waves,) = bessel.waves(np.array([l]), level.function.k[None], level.norms[None], RADII)
        values = level.coefficients @ waves
        density += share * values**2
        tau += share * level_tau(l, values, _slope(values), RADII)
    return density, tau


def _slope(values: Array) -> Array:
    return CubicSpline(RADII, values)(RADII, 1)
