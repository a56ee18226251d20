"""The isolated, spherical, neutral atom, solved in the same basis as everything else.

It gives the first density and orbitals and the Hirshfeld weights, and it measures how hard and
how diffuse a species is, whatever its pseudopotential.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import cholesky

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.radial_problem import RadialProblem

# The sphere and the basis.
_FIRST_RADIUS = 11.0
"""In bohr. It holds most atoms at the first try."""
_DECAY_LENGTHS = 7.0
"""The radius in units of 1/κ. The density has then fallen to a millionth."""
_RADIUS_GROWTH, _KMAX_GROWTH = 1.15, 1.3
"""A sphere or a basis that is too small grows by so much that one more try usually serves."""
_LEAST_KMAX, _LARGEST_KMAX = 6.0, 120.0
"""The planner needs a range of cutoffs even for a soft atom; a dense matrix limits a hard one."""
_KMAX_PER_CHARGE = 14.0
"""For a bare nucleus: far enough into the cusp's power law for the planner to extend it."""
_TOP_OF_BASIS, _TOP_GAIN = 0.85, 3e-6
"""The basis is complete when the waves above this share of kmax gain less than this, in Ha."""
_OVERSAMPLING = 1.5
"""The grid's wave number over the orbitals'. It is finer than most molecules' grids."""
_DENSITY_TOLERANCE = 2e-3
"""The result only guides other calculations, so a loose tolerance serves."""

# The tails.
_LEAST_BINDING = 0.02
"""In Ha. A higher level is given the tail of this one, so that its sphere stays finite."""
_BOUND = -0.01
"""An empty level is kept if it lies below this energy. Above it, only the wall may hold it."""
_WALL_LENGTHS = 2
"""The wall bends a tail over this many decay lengths."""

# The atom in a molecule or a metal.
_FIRST_ROW = 10
"""Elements past this atomic number borrow d character from their neighbours."""
_F_BLOCK = (*range(57, 72), *range(89, 104))
"""These borrow f character too, and their f level is compact even where it is empty."""
_AFTER_F_BLOCK = range(72, 76)
"""The frozen 4f level makes these atoms' f projectors hard. Only a neighbour's tail probes that,
and it is shaped like the second confined level."""
_BORROWED = 0.25
"""A generous count of the electrons in such a level."""
_CONFINEMENT_RADIUS, _CONFINEMENT_POWER, _CONFINEMENT_HEIGHT = 1.6, 6, 3
"""The well (r / (radius ⟨r⟩))^power, cut at a height in Ha, gives it the size of a bond."""
_BONDED_S, _BONDED_P = 0.3, 0.8
"""Bonds fill and contract open levels: the electrons that a lone s and an empty p level gain."""
_FULL_P = 4
"""A p level with this many electrons gains none."""
_LIFT = 0.5
"""In Ha. Any positive value makes H - ε definite; this one is of the size of the level spacing."""


@dataclass(frozen=True, eq=False)
class WaveSeries:
    """A radial function Σ_n c_n N j_l(k_n r) that has died out well before the wall."""

    l: int
    k: Array
    samples: Array
    """Its transform at each k, which is 4π c_n / N."""

    def transform(self, k: Array) -> Array:
        """4π ∫ g j_l(kr) r² dr, interpolated to a few parts in a thousand; zero past the basis."""
        return np.where(k <= self.k[-1], self._spline(k) * k**self.l, 0.0)

    @cached_property
    def _spline(self) -> BSpline:
        even = self.samples / self.k**self.l
        return make_interp_spline(np.r_[-self.k[::-1], self.k], np.r_[even[::-1], even], k=5)


@dataclass(frozen=True, eq=False)
class AtomicLevel:
    """One (n, l) level of the atom."""

    function: WaveSeries
    energy: float
    occupation: float
    bonded_occupation: float
    """A generous count of its electrons in a molecule or a metal, as the core sees them."""
    coefficients: Array
    waves: Array
    """The radial functions N j_l(kr) that they multiply, [n, the atom's nodes]."""
    norms: Array
    gains: Array
    """For each function, what one electron loses if it is dropped after all those above it."""

    @property
    def decay(self) -> float:
        """κ of the tail exp(-κ r)."""
        return float(np.sqrt(2 * max(-self.energy, _LEAST_BINDING)))


@dataclass(frozen=True, eq=False)
class Atom:
    """A self-consistent atom."""

    pseudo: Pseudopotential
    r: Array
    levels: tuple[AtomicLevel, ...]
    """The occupied levels, and an empty p level if that is bound."""
    density: WaveSeries
    open_density: WaveSeries
    """That of the partly filled levels, or if there are none, of all."""
    polarization: tuple[AtomicLevel, ...]
    """Confined d and f levels that the atom does not fill, but will borrow in bonds."""

    @property
    def bonded(self) -> tuple[AtomicLevel, ...]:
        """The levels that hold electrons once the atom has neighbours."""
        return self.levels + self.polarization

    @property
    def occupied(self) -> list[AtomicLevel]:
        return [level for level in self.levels if level.occupation > 0]

    @property
    def lmax(self) -> int:
        """The highest occupied l."""
        return max(level.function.l for level in self.occupied)

    def level_density(self, level: AtomicLevel, r: Array) -> Array:
        """The density of one level at any r, with an exponential tail where the wall is felt."""
        density = level.occupation * (level.coefficients @ level.waves) ** 2 / (4 * np.pi)
        join = min(self.r[-1] - _WALL_LENGTHS / level.decay, _DECAY_LENGTHS / level.decay + 1)
        inside = np.interp(np.minimum(r, join), self.r, np.log(density + TINY))
        outside = np.maximum(r, join)
        return np.exp(inside - 2 * level.decay * (outside - join)) * (join / outside) ** 2

    def density_at(self, r: Array) -> Array:
        """The valence density at any r; it is positive everywhere."""
        return np.sum([self.level_density(level, r) for level in self.occupied], axis=0) + TINY


@lru_cache(maxsize=128)
def isolated_atom(pseudo: Pseudopotential, functional: Functional) -> Atom:
    """Solve the atom, in a sphere and a basis that grow until they hold it."""
    radius = _FIRST_RADIUS
    kmax = min(_KMAX_PER_CHARGE * pseudo.number if pseudo.bare else pseudo.kmax, _LARGEST_KMAX)
    kmax = max(kmax, _LEAST_KMAX)
    while True:
        atom = _solved(pseudo, functional, radius, kmax)
        wanted = _DECAY_LENGTHS / min(level.decay for level in atom.occupied)
        tail = sum(
            level.occupation * level.gains[level.function.k > _TOP_OF_BASIS * kmax].sum()
            for level in atom.occupied
        )
        if wanted > radius:
            radius = _RADIUS_GROWTH * wanted
        elif tail > _TOP_GAIN and not pseudo.bare and kmax < _LARGEST_KMAX / 2:
            kmax *= _KMAX_GROWTH
        else:
            return atom


@lru_cache(maxsize=128)
def softened_atom(pseudo: Pseudopotential, functional: Functional, kmax: float) -> Atom:
    """The atom as a basis that ends at ``kmax`` finds it."""
    r = isolated_atom(pseudo, functional).r
    # On the planner's ladder of radii, the basis ends midway between two waves of each l.
    radius = (np.ceil(kmax * r[-1] / np.pi) + 0.25) * np.pi / kmax
    return _solved(pseudo, functional, radius, kmax)


def _solved(pseudo: Pseudopotential, functional: Functional, radius: float, kmax: float) -> Atom:
    # Channels that only neighbours will fill are solved too.
    has_f = pseudo.number in _F_BLOCK or pseudo.number in _AFTER_F_BLOCK
    channels = 4 if has_f else 3 if pseudo.number > _FIRST_ROW else 2
    electrons = (*pseudo.occupations, *[0.0] * (channels - len(pseudo.occupations)))
    problem = RadialProblem(pseudo, functional, electrons, radius, kmax, _OVERSAMPLING)
    potential = problem.solve(_DENSITY_TOLERANCE).potential
    levels = [
        level for l in range(len(electrons)) for level in _bound_levels(problem, l, potential)
    ]
    held = [level for level in levels if level.occupation]
    partly = [level for level in held if level.occupation < 4 * level.function.l + 2] or held
    densities = _density_of(problem, held), _density_of(problem, partly)
    return Atom(pseudo, problem.r, tuple(levels), *densities, _borrowed(problem, levels, potential))


def _density_of(problem: RadialProblem, levels: list[AtomicLevel]) -> WaveSeries:
    values = sum(level.occupation * (level.coefficients @ level.waves) ** 2 for level in levels)
    return WaveSeries(0, problem.k, problem.sines @ (values * problem.weights) / problem.at_centre)


def _bound_levels(problem: RadialProblem, l: int, potential: Array) -> list[AtomicLevel]:
    if l > 1 and not problem.electrons[l]:
        return []
    return [
        level
        for level in _levels(problem, l, potential)
        if level.occupation or (l and level.energy < _BOUND)
    ]


def _borrowed(
    problem: RadialProblem, levels: list[AtomicLevel], potential: Array
) -> tuple[AtomicLevel, ...]:
    """A d and an f level, if those are empty, held to the size of the outermost filled level."""
    size = max(
        (level.coefficients @ level.waves) ** 2 @ (problem.r * problem.weights)
        for level in levels
        if level.occupation
    )
    well = (problem.r / (_CONFINEMENT_RADIUS * size)) ** _CONFINEMENT_POWER
    confined = potential + np.minimum(well, _CONFINEMENT_HEIGHT)
    borrowed = []
    for l in (l for l, electrons in enumerate(problem.electrons) if l > 1 and not electrons):
        lowest, second = _levels(problem, l, confined, least=2)
        if l == 2 or problem.pseudo.number in _F_BLOCK:
            borrowed.append(replace(lowest, bonded_occupation=_BORROWED))
        elif problem.pseudo.number in _AFTER_F_BLOCK:
            borrowed.append(replace(second, bonded_occupation=_BORROWED / 2))
    return tuple(borrowed)


def _levels(problem: RadialProblem, l: int, potential: Array, least: int = 1) -> list[AtomicLevel]:
    matrix = problem.matrix(l, potential)
    filled, energies, vectors = problem.eigenpairs(l, matrix, least)
    k, norm = problem.wave_numbers(l)
    levels = []
    for n, energy, vector in zip(filled, energies, vectors, strict=True):
        # Positive at the nucleus, so that the same level of two atoms can be subtracted.
        vector = vector * np.sign(vector @ (norm * k**l * np.exp(-k)) or 1)
        # Truncating ψ costs min ⟨δψ|H - ε|δψ⟩. Lift the filled levels so that H - ε is
        # L Lᵀ: then the squares of Lᵀψ are the costs of all the truncations at once.
        lift = vectors.T * (abs(energy - energies) - (energies - energy) + _LIFT) @ vectors
        root = cholesky(matrix - energy * np.eye(k.size) + lift, check_finite=False)
        series, gains = WaveSeries(l, k, 4 * np.pi * vector / norm), (root @ vector) ** 2
        gained = _BONDED_P * max(1 - n / _FULL_P, 0) if l == 1 else _BONDED_S * (l == 0 and n < 2)
        levels.append(
            AtomicLevel(series, energy, n, n + gained, vector, problem.functions[l], norm, gains)
        )
    return levels
