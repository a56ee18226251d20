"""The isolated, spherical, neutral atom, solved in the same basis as everything else.

It gives the first density and orbitals and the Hirshfeld weights, and it measures how hard and
how diffuse a species is, whatever its pseudopotential.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import cholesky, eigh

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.quadrature import radial_rule, radial_size
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.pseudo.model import Pseudopotential

_FIRST_RADIUS = 11.0
_DECAY_LENGTHS = 7.0
_OVERSAMPLING = 1.5
_LARGEST_KMAX = 120.0
_FIRST_ROW = 10
_BORROWED_D = 0.25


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
class Shell:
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
    """The energy that one electron loses with each function, as they are dropped from the top."""

    @property
    def decay(self) -> float:
        """κ of the tail exp(-κ r)."""
        return float(np.sqrt(2 * max(-self.energy, 0.02)))


@dataclass(frozen=True, eq=False)
class Atom:
    """A self-consistent atom."""

    pseudo: Pseudopotential
    r: Array
    shells: tuple[Shell, ...]
    """The occupied levels, and an empty p level if that is bound."""
    density: WaveSeries
    open_density: WaveSeries
    """That of the partly filled levels, or if there are none, of all."""
    polarization: tuple[Shell, ...]
    """A confined d level, for an atom that has none of its own but will borrow one in bonds."""

    @property
    def bonded(self) -> tuple[Shell, ...]:
        """The levels that hold electrons once the atom has neighbours."""
        return self.shells + self.polarization

    @property
    def occupied(self) -> list[Shell]:
        return [shell for shell in self.shells if shell.occupation > 0]

    @property
    def lmax(self) -> int:
        """The highest occupied l."""
        return max(shell.function.l for shell in self.occupied)

    def shell_density(self, shell: Shell, r: Array) -> Array:
        """The density of one level at any r, with an exponential tail where the wall is felt."""
        density = shell.occupation * (shell.coefficients @ shell.waves) ** 2 / (4 * np.pi)
        join = min(self.r[-1] - 2 / shell.decay, 7 / shell.decay + 1)
        inside = np.interp(np.minimum(r, join), self.r, np.log(density + 1e-300))
        outside = np.maximum(r, join)
        return np.exp(inside - 2 * shell.decay * (outside - join)) * (join / outside) ** 2

    def density_at(self, r: Array) -> Array:
        """The valence density at any r; it is positive everywhere."""
        return np.sum([self.shell_density(shell, r) for shell in self.occupied], axis=0) + 1e-300


@lru_cache(maxsize=128)
def isolated_atom(pseudo: Pseudopotential, functional: Functional) -> Atom:
    """Solve the atom, in a sphere and a basis that grow until they hold it."""
    radius = _FIRST_RADIUS
    kmax = min(14.0 * pseudo.number if pseudo.bare else pseudo.kmax, _LARGEST_KMAX)
    kmax = max(kmax, 6.0)
    while True:
        atom = _RadialProblem(pseudo, functional, radius, kmax).solve()
        wanted = _DECAY_LENGTHS / min(shell.decay for shell in atom.occupied)
        tail = sum(s.occupation * s.gains[s.function.k > 0.85 * kmax].sum() for s in atom.occupied)
        if wanted > radius:
            radius = 1.15 * wanted
        elif tail > 3e-6 and not pseudo.bare and kmax < _LARGEST_KMAX / 2:
            kmax *= 1.3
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

    def _levels(self, l: int, matrix: Array) -> tuple[Array, Array, Array]:
        """Occupations, energies and vectors [level, n] of the filled levels, or of the lowest."""
        capacity = 4 * l + 2
        count = max(int(np.ceil(self.electrons[l] / capacity - 1e-9)), 1)
        energies, vectors = eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
        filled = np.clip(self.electrons[l] - capacity * np.arange(count), 0, capacity)
        return filled, energies, vectors.T

    def _first_density(self) -> Array:
        if self.pseudo.density is not None:
            density = np.maximum(self.pseudo.density(self.r), 0)
        else:
            density = np.exp(-2.2 * self.r) * (1 + 2.2 * self.r)
        return density * self.pseudo.valence / (4 * np.pi * density @ self.weights)

    def solve(self) -> Atom:
        """Anderson mixing of the density. The result only guides, so a loose tolerance serves."""
        density, inputs, residuals = self._first_density(), [], []
        for _ in range(80):
            potential, output = self._potential(density), np.zeros_like(density)
            for l in np.flatnonzero(self.electrons).tolist():
                filled, _, vectors = self._levels(l, self._matrix(l, potential))
                output += filled @ (vectors @ self.functions[l]) ** 2 / (4 * np.pi)
            inputs.append(density)
            residuals.append(output - density)
            if 4 * np.pi * abs(residuals[-1]) @ self.weights < 2e-3 * self.pseudo.valence**0.5:
                break
            recent = np.array(residuals[-6:])
            overlap = (recent * self.weights) @ recent.T
            overlap += 1e-8 * np.diag(np.diag(overlap))
            mix = np.linalg.solve(overlap, np.ones(len(recent)))
            density = mix / mix.sum() @ (np.array(inputs[-6:]) + 0.5 * recent)
        shells = [s for l in range(len(self.electrons)) for s in self._bound_shells(l, potential)]
        held = [s for s in shells if s.occupation]
        partly = [s for s in held if s.occupation < 4 * s.function.l + 2] or held
        densities = self._density_of(held), self._density_of(partly)
        return Atom(
            self.pseudo, self.r, tuple(shells), *densities, self._borrowed(shells, potential)
        )

    def _density_of(self, shells: list[Shell]) -> WaveSeries:
        values = sum(s.occupation * (s.coefficients @ s.waves) ** 2 for s in shells)
        return WaveSeries(0, self.k, self.sines @ (values * self.weights) / self.at_centre)

    def _bound_shells(self, l: int, potential: Array) -> list[Shell]:
        if l > 1 and not self.electrons[l]:
            return []
        return [s for s in self._shells(l, potential) if s.occupation or (l and s.energy < -0.01)]

    def _borrowed(self, shells: list[Shell], potential: Array) -> tuple[Shell, ...]:
        """The lowest d level, held to the size of the outermost filled level."""
        if self.electrons[2:] != [0]:
            return ()
        size = max(
            (s.coefficients @ s.waves) ** 2 @ (self.r * self.weights)
            for s in shells
            if s.occupation
        )
        confined = potential + np.minimum((self.r / (1.6 * size)) ** 6, 3)
        return (replace(self._shells(2, confined)[0], bonded_occupation=_BORROWED_D),)

    def _shells(self, l: int, potential: Array) -> list[Shell]:
        matrix = self._matrix(l, potential)
        filled, energies, vectors = self._levels(l, matrix)
        k, norm = self._wave_numbers(l)
        shells = []
        for n, energy, vector in zip(filled, energies, vectors, strict=True):
            # Truncating ψ costs min ⟨δψ|H - ε|δψ⟩. Lift the filled levels so that H - ε is
            # L Lᵀ: then the squares of Lᵀψ are the costs of all the truncations at once.
            lift = vectors.T * (abs(energy - energies) - (energies - energy) + 0.5) @ vectors
            root = cholesky(matrix - energy * np.eye(k.size) + lift, check_finite=False)
            series, gains = WaveSeries(l, k, 4 * np.pi * vector / norm), (root @ vector) ** 2
            # Bonds fill and contract an open p shell, and a lone s electron's.
            bonded = n + (0.8 * max(1 - n / 4, 0) if l == 1 else 0.3 * (l == 0 and n < 2))
            shells.append(Shell(series, energy, n, bonded, vector, self.functions[l], norm, gains))
        return shells
