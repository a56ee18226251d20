"""The isolated, spherical, neutral atom, solved in the same basis as everything else.

It gives the first density and orbitals and the Hirshfeld weights, and it measures how hard and
how diffuse a species is, whatever its pseudopotential.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import cholesky, eigh

from ase_clusteres.solver.arrays import ROUNDING, TINY, Array
from ase_clusteres.solver.basis.quadrature import radial_rule, radial_size
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.model import Pseudopotential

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

# The SCF. Its result only guides other calculations, so a loose tolerance serves.
_FIRST_DECAY = 2.2
"""In 1/bohr: the first density has the size of a typical valence level."""
_STEPS, _HISTORY, _BETA = 80, 6, 0.5
"""The most steps, the inputs that are mixed, and the share of the residual that is added."""
_DENSITY_TOLERANCE = 2e-3
"""The error ∫ |ρ_out - ρ_in| that may remain, over the root of the valence."""
_RIDGE = 1e-8
"""Keeps the mixing's equations solvable when two residuals are parallel."""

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
_BORROWED_D = 0.25
"""A generous count of the electrons in that d level."""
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
    """A confined d level, for an atom that has none of its own but will borrow one in bonds."""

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
        atom = _RadialProblem(pseudo, functional, radius, kmax).solve()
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


class _RadialProblem:
    """The radial Kohn-Sham equations, as one small dense matrix for each l."""

    def __init__(
        self, pseudo: Pseudopotential, functional: Functional, radius: float, kmax: float
    ) -> None:
        self.pseudo, self.functional = pseudo, functional
        self.electrons = [*pseudo.occupations, 0.0][: max(len(pseudo.occupations), 2)]
        size = radial_size("midpoint", radius, _OVERSAMPLING * kmax)
        self.r, self.weights = radial_rule("midpoint", radius, size)

        # The density's basis has l = 0, so it is sines.
        self.k = np.pi / radius * np.arange(1, size)
        self.at_centre = np.sqrt(2 / radius) * self.k
        self.sines = np.sqrt(2 / radius) * np.sin(np.outer(self.k, self.r)) / self.r
        self.radius = radius
        self.ionic = self._from_transform(pseudo.local.transform(self.k)) - pseudo.valence / radius
        self.core = self._from_transform(pseudo.core.transform(self.k)) if pseudo.core else 0.0

        if pseudo.number > _FIRST_ROW and len(self.electrons) == 2:
            self.electrons.append(0.0)
        self.waves = RadialWaves.below(radius, kmax, len(self.electrons) - 1)
        self.functions = [
            f[:n] for f, n in zip(self.waves.at(self.r), self.waves.counts, strict=True)
        ]
        self.fixed = [self._kinetic_and_nonlocal(l) for l in range(len(self.electrons))]

    def _from_transform(self, transform: Array) -> Array:
        return transform * self.at_centre / (4 * np.pi) @ self.sines

    def _wave_numbers(self, l: int) -> tuple[Array, Array]:
        count = self.waves.counts[l]
        return self.waves.k[l, :count], self.waves.norm[l, :count]

    def _kinetic_and_nonlocal(self, l: int) -> Array:
        k, norm = self._wave_numbers(l)
        matrix = np.diag(k**2 / 2)
        for projector in self.pseudo.projectors:
            if projector.function.l == l:
                vector = norm * projector.function.transform(k) / (4 * np.pi)
                matrix += projector.strength * np.outer(vector, vector)
        return matrix

    @cached_property
    def _derivative(self) -> Array:
        """From values to the values of their radial derivative, as a matrix on the right."""
        cosines = self.at_centre[:, None] * np.cos(np.outer(self.k, self.r))
        return (self.sines * self.weights).T @ ((cosines - self.sines) / self.r)

    def _potential(self, density: Array) -> Array:
        charge = 4 * np.pi * density @ self.weights
        coefficients = self.sines @ (density * self.weights)
        hartree = 4 * np.pi * coefficients / self.k**2 @ self.sines + charge / self.radius
        total = density + self.core
        slope = total @ self._derivative if self.functional.is_gga else None
        sigma = None if slope is None else slope[None] ** 2
        _, by_density, by_sigma = self.functional.evaluate(total[None], sigma)
        potential = self.ionic + hartree + by_density[0]
        if by_sigma is not None:
            potential += self._derivative @ (2 * by_sigma[0] * slope * self.weights) / self.weights
        return potential

    def _matrix(self, l: int, potential: Array) -> Array:
        functions = self.functions[l]
        return self.fixed[l] + (functions * (potential * self.weights)) @ functions.T

    def _eigenpairs(self, l: int, matrix: Array) -> tuple[Array, Array, Array]:
        """Occupations, energies and vectors [level, n] of the filled levels, or of the lowest."""
        capacity = 4 * l + 2
        count = max(int(np.ceil(self.electrons[l] / capacity - ROUNDING)), 1)
        energies, vectors = eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
        filled = np.clip(self.electrons[l] - capacity * np.arange(count), 0, capacity)
        return filled, energies, vectors.T

    def _first_density(self) -> Array:
        if self.pseudo.density is not None:
            density = np.maximum(self.pseudo.density(self.r), 0)
        else:
            density = np.exp(-_FIRST_DECAY * self.r) * (1 + _FIRST_DECAY * self.r)
        return density * self.pseudo.valence / (4 * np.pi * density @ self.weights)

    def solve(self) -> Atom:
        """Iterate to self-consistency, with Anderson mixing of the density."""
        density, inputs, residuals = self._first_density(), [], []
        for _ in range(_STEPS):
            potential, output = self._potential(density), np.zeros_like(density)
            for l in np.flatnonzero(self.electrons).tolist():
                filled, _, vectors = self._eigenpairs(l, self._matrix(l, potential))
                output += filled @ (vectors @ self.functions[l]) ** 2 / (4 * np.pi)
            inputs.append(density)
            residuals.append(output - density)
            error = 4 * np.pi * abs(residuals[-1]) @ self.weights
            if error < _DENSITY_TOLERANCE * self.pseudo.valence**0.5:
                break
            recent = np.array(residuals[-_HISTORY:])
            overlap = (recent * self.weights) @ recent.T
            overlap += _RIDGE * np.diag(np.diag(overlap))
            mix = np.linalg.solve(overlap, np.ones(len(recent)))
            density = mix / mix.sum() @ (np.array(inputs[-_HISTORY:]) + _BETA * recent)
        levels = [
            level for l in range(len(self.electrons)) for level in self._bound_levels(l, potential)
        ]
        held = [level for level in levels if level.occupation]
        partly = [level for level in held if level.occupation < 4 * level.function.l + 2] or held
        densities = self._density_of(held), self._density_of(partly)
        return Atom(
            self.pseudo, self.r, tuple(levels), *densities, self._borrowed(levels, potential)
        )

    def _density_of(self, levels: list[AtomicLevel]) -> WaveSeries:
        values = sum(level.occupation * (level.coefficients @ level.waves) ** 2 for level in levels)
        return WaveSeries(0, self.k, self.sines @ (values * self.weights) / self.at_centre)

    def _bound_levels(self, l: int, potential: Array) -> list[AtomicLevel]:
        if l > 1 and not self.electrons[l]:
            return []
        return [
            level
            for level in self._levels(l, potential)
            if level.occupation or (l and level.energy < _BOUND)
        ]

    def _borrowed(self, levels: list[AtomicLevel], potential: Array) -> tuple[AtomicLevel, ...]:
        """The lowest d level, held to the size of the outermost filled level."""
        if self.electrons[2:] != [0]:
            return ()
        size = max(
            (level.coefficients @ level.waves) ** 2 @ (self.r * self.weights)
            for level in levels
            if level.occupation
        )
        well = (self.r / (_CONFINEMENT_RADIUS * size)) ** _CONFINEMENT_POWER
        confined = potential + np.minimum(well, _CONFINEMENT_HEIGHT)
        return (replace(self._levels(2, confined)[0], bonded_occupation=_BORROWED_D),)

    def _levels(self, l: int, potential: Array) -> list[AtomicLevel]:
        matrix = self._matrix(l, potential)
        filled, energies, vectors = self._eigenpairs(l, matrix)
        k, norm = self._wave_numbers(l)
        levels = []
        for n, energy, vector in zip(filled, energies, vectors, strict=True):
            # Truncating ψ costs min ⟨δψ|H - ε|δψ⟩. Lift the filled levels so that H - ε is
            # L Lᵀ: then the squares of Lᵀψ are the costs of all the truncations at once.
            lift = vectors.T * (abs(energy - energies) - (energies - energy) + _LIFT) @ vectors
            root = cholesky(matrix - energy * np.eye(k.size) + lift, check_finite=False)
            series, gains = WaveSeries(l, k, 4 * np.pi * vector / norm), (root @ vector) ** 2
            gained = (
                _BONDED_P * max(1 - n / _FULL_P, 0) if l == 1 else _BONDED_S * (l == 0 and n < 2)
            )
            levels.append(
                AtomicLevel(series, energy, n, n + gained, vector, self.functions[l], norm, gains)
            )
        return levels
