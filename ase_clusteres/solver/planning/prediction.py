"""The errors of a discretization, predicted from the isolated atoms before any SCF."""

from functools import lru_cache

import numpy as np

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.basis.bessel import STEP, bessel_mesh
from ase_clusteres.solver.basis.harmonics import legendre
from ase_clusteres.solver.pseudo.atom import Atom, AtomicLevel
from ase_clusteres.solver.system import Sites, Structure, System

_LARGEST_PREDICTED = 600
"""Past this k r_a the prediction is slow, and l up to k r_a is taken to be needed."""
_BEYOND_ANY_LMAX = 10**6
"""Keeps that answer small for atoms that are absurdly far apart."""
_LEAST_ERROR = 1e-13
"""In Ha. Below this an atom's error is rounding, and its logarithm would be noise."""
_CUSP_EXTENSION = np.geomspace(1.1, 100, 60)
"""The multiples of the atom's own cutoff to which a cusp's error is extended."""
_FALL_OFF, _MORE_DEGREES = 4, 8
"""j_l(x) has vanished this many cube roots of x, and so many more degrees, past l = x."""
_LEAST_DISTANCE = 1e-3
"""An atom at the centre is moved out by this, since the wall's formula divides by its distance."""
_TAIL_LENGTH, _TAIL_STEP = 80, 0.05
"""The mesh for an atom's tail. It reaches past the largest sphere that is tried."""
_GRID_SAMPLES = 41
"""Two for each step of the oversamplings that a plan chooses from."""


@lru_cache(maxsize=512)
def _cutoff_curve(atom: Atom, level: AtomicLevel) -> tuple[Array, Array]:
    """Wave numbers, ascending, and the log of what one electron loses when it is cut at each."""
    # On the ladder, the cutoff falls between two functions.
    k = level.function.k - np.diff(level.function.k[-2:]) / 2
    errors = np.cumsum(level.gains[::-1])[::-1] + _LEAST_ERROR
    if atom.pseudo.bare:
        # A cusp's error goes as a power of k and outlasts any basis. Fit its size, and extend it.
        a, b = k.size // 2, k.size * 3 // 4
        k = np.r_[k, _CUSP_EXTENSION * k[-1]]
        law = (k**2 + atom.pseudo.valence**2) ** (-1.5 - level.function.l)
        tail = (errors[a] - errors[b]) / (law[a] - law[b]) * law + _LEAST_ERROR
        errors = np.r_[errors[:b] - errors[b] + tail[b], tail[b:]]
    return k, np.log(errors)


def level_error(atom: Atom, level: AtomicLevel, kmax: Array | float) -> Array:
    """The energy that one electron of the atom loses to the cutoff."""
    return np.exp(np.interp(kmax, *_cutoff_curve(atom, level)))


def cutoff_error(atom: Atom, kmax: Array | float) -> Array:
    """The energy that the atom loses to the cutoff when it is bonded."""
    return np.sum([s.bonded_occupation * level_error(atom, s, kmax) for s in atom.bonded], axis=0)


def wave_number_for(atom: Atom, error: float) -> float:
    """The cutoff at which the atom loses ``error``."""
    k = _cutoff_curve(atom, atom.levels[0])[0]
    return float(np.interp(-np.log(error), -np.log(cutoff_error(atom, k)), k))


def angular_errors(structure: Structure, kmax: float, room: float = 0.0) -> Array:
    """The energy that is lost at each lmax, were the atoms ``room`` further out."""
    return _beyond_each_degree(structure, structure.sites, kmax, structure.distances + room)


def worst_angular_errors(structure: Structure, kmax: float, room: float = 0.0) -> Array:
    """The same for the one atom that loses most."""
    distances, curves = structure.distances + room, []
    for sites in structure.sites:
        atom = sites.atoms[[distances[sites.atoms].argmax()]]
        outermost = Sites(sites.pseudo, atom, structure.positions[atom], [atom])
        curves.append(_beyond_each_degree(structure, [outermost], kmax, distances))
    return np.max(curves, axis=0)


def _beyond_each_degree(
    structure: Structure, sites: list[Sites], kmax: float, distances: Array
) -> Array:
    if kmax * distances.max() > _LARGEST_PREDICTED:
        return _all_or_nothing(kmax * distances.max())
    return np.cumsum(_energy_by_degree(structure.system, sites, kmax, distances)[::-1])[::-1][1:]


def azimuthal_errors(structure: Structure, kmax: float, room: float = 0.0) -> Array:
    """The energy that is lost at each mmax, were the atoms ``room`` further from the z axis.

    It does not matter where an atom lies along z, so each is put on the equator. There the order m
    has the share 4π Y_lm² / (2l + 1) of the degree l.
    """
    distances = structure.axial_distances + room
    if kmax * distances.max() > _LARGEST_PREDICTED:
        return _all_or_nothing(kmax * distances.max())
    by_degree = _energy_by_degree(structure.system, structure.sites, kmax, distances)
    l = np.arange(by_degree.size)
    by_order = by_degree * 4 * np.pi / (2 * l + 1) @ legendre(l[-1], np.zeros(1))[..., 0] ** 2
    return np.cumsum(by_order[::-1])[::-1][1:]


def _all_or_nothing(reach: float) -> Array:
    """The errors of a structure too large to predict: large below its k r_a, and then none."""
    return np.r_[np.ones(min(int(reach), _BEYOND_ANY_LMAX)), 0.0]


def _energy_by_degree(system: System, species: list[Sites], kmax: float, distances: Array) -> Array:
    """What the waves of each l gain, for atoms at these ``distances`` from the centre.

    A wave of number k about an atom at r_a has the weight (2l + 1) j_l(k r_a)² in degree l, and an
    orbital's own angular momentum spreads that by one degree for each unit.
    """
    reach = kmax * distances.max()
    mesh = bessel_mesh(int(reach + _FALL_OFF * np.cbrt(reach)) + _MORE_DEGREES, reach)
    weights = (2 * np.arange(len(mesh)) + 1)[:, None] * mesh**2
    lost = np.zeros(len(mesh) + 4)
    for sites in species:
        for level in system.atom(sites.pseudo).levels:
            inside = level.function.k <= kmax
            x = np.outer(distances[sites.atoms], level.function.k[inside])
            gains = np.outer(sites.multiplicities, level.bonded_occupation * level.gains[inside])
            counts = np.bincount(
                np.rint(x / STEP).astype(int).ravel(), gains.ravel(), mesh.shape[1]
            )
            l = level.function.l
            spread = np.convolve(weights @ counts, np.ones(2 * l + 1) / (2 * l + 1))[l:]
            lost[: spread.size] += spread
    return lost


def wall_errors(structure: Structure, radii: Array) -> Array:
    """The energy that a wall at each radius adds: κ ∮ ρ dS for a tail that decays as exp(-κ r)."""
    errors = np.zeros(radii.size)
    for sites in structure.sites:
        atom = structure.system.atom(sites.pseudo)
        distances = np.maximum(structure.distances[sites.atoms], _LEAST_DISTANCE)
        s = np.arange(0, _TAIL_LENGTH, _TAIL_STEP)
        tail = sum(level.decay * atom.level_density(level, s) for level in atom.occupied)
        beyond = np.log(np.cumsum((tail * s)[::-1])[::-1] * _TAIL_STEP + TINY)
        near, far = (np.interp(radii[:, None] + sign * distances, s, beyond) for sign in (-1, 1))
        errors += (
            2 * np.pi * radii * ((np.exp(near) - np.exp(far)) @ (sites.multiplicities / distances))
        )
    return errors


@lru_cache(maxsize=64)
def grid_errors(atom: Atom, kmax: float) -> tuple[Array, Array]:
    """Oversamplings, and the size of the atom's error with each.

    Orbitals that are cut at k make a density up to 2k, but the potential is cut at q k. The error
    is the rest of ∫ ṽ ρ̃; it changes sign with q, so this gives its envelope.
    """
    density = sum(
        level.occupation * (level.coefficients * (level.function.k <= kmax) @ level.waves) ** 2
        for level in atom.occupied
    )
    k, step = np.linspace(kmax, 2 * kmax, _GRID_SAMPLES), atom.r[1] - atom.r[0]
    transform = np.sin(np.outer(k, atom.r)) @ (density * atom.r) * step / k * (k * step < np.pi)
    parts = transform * atom.pseudo.local.transform(k) * k**2 * (k[1] - k[0]) / (2 * np.pi**2)
    return k / kmax, np.maximum.accumulate(abs(np.cumsum(parts[::-1]) - parts[::-1] / 2))[::-1]


def grid_error(system: System, kmax: float, oversampling: float) -> float:
    """The size of the grid's error in the energy."""
    return sum(
        own.size * float(np.interp(oversampling, *grid_errors(system.atom(pseudo), kmax)))
        for pseudo, own in system.species.items()
    )
