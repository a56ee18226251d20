"""The one type that every pseudopotential becomes, in Hartree and bohr."""

import hashlib
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.elements import SYMBOLS
from ase_clusteres.solver.pseudo.partial_waves import PartialWaves

MAX_L = 3
"""Projectors go up to f."""
ABSURD = 1e15
"""No sound file holds so large a number."""
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-3, 100
"""In bohr. A core radius outside these is damage, or in other units."""
_NEGLIGIBLE_STRENGTH = 1e-13
"""Relative to the largest: what rounding leaves of a coupling matrix's zero eigenvalue."""


class PseudopotentialError(ValueError):
    """A pseudopotential cannot be found, read or used."""


def require(condition: object, problem: str) -> None:
    """Raise a ``PseudopotentialError`` that states ``problem`` unless ``condition`` holds."""
    if not condition:
        raise PseudopotentialError(problem)


def require_moderate(values: ArrayLike, what: str) -> None:
    """Refuse NaN, and numbers so large that they can only come from damage."""
    require(
        np.all(np.abs(values) < ABSURD), f"{what} holds a number that is NaN or absurdly large."
    )


class RadialFunction(Protocol):
    """The radial part g(s) of an atom-centred function g(s) Y_lm(ŝ)."""

    @property
    def l(self) -> int:  # noqa: E743
        """The angular momentum."""

    def __call__(self, r: Array) -> Array:
        """g(r) for r ≥ 0, of any shape."""

    def transform(self, k: Array) -> Array:
        """4π ∫ g(s) j_l(k s) s² ds for k ≥ 0, of any shape."""


class LocalPotential(Protocol):
    """The spherical potential v(r) of an ion, which tends to -Z/r."""

    def __call__(self, r: Array) -> Array:
        """v(r) for r ≥ 0, of any shape; finite at 0 except for a bare nucleus."""

    def transform(self, k: Array) -> Array:
        """The 3D Fourier transform, its -4πZ/k² included, for k > 0, of any shape."""


@dataclass(frozen=True, eq=False)
class Projector:
    """One term Σ_m strength |g Y_lm⟩⟨g Y_lm| of the non-local potential."""

    function: RadialFunction
    strength: float

    def __post_init__(self) -> None:
        require_moderate(self.strength, "The non-local potential")


@dataclass(frozen=True)
class ReferenceLevel:
    """A valence level of the atom or ion that a potential was made from."""

    l: int
    occupation: float
    printed: float = 0.0
    """Its energy as the file prints it, which should be in Ry; 0 if it prints none."""


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    """A separable norm-conserving pseudopotential, or a bare nucleus.

    Two are equal when their ``number``, ``name`` and ``digest`` are.

    Attributes:
        number: The atomic number.
        name: Such as ``gth-pade-q6``, ``ec``, ``ae``, or a file's base name.
        digest: SHA-256 of the file's bytes or, with no file, of the parameters.
        valence: The charge Z of the ion.
        occupations: Valence electrons of the neutral atom for l = 0, 1, ...
        xc: The functional that it was made for, if known.
        local: The local potential.
        kmax: A generous guess at the wave number that converges the isolated atom to 1e-6 Ha.
        projectors: The non-local potential, in diagonal form.
        core: The density ρ_c(r) of the non-linear core correction, with no Y_00 factor.
        core_tau: A smooth kinetic energy density for the core, which goes with ``partial_waves``.
        density: The valence density ρ(r) of the atom, likewise.
        orbitals: Bound pseudo-orbitals R(r), with ∫ R² r² dr = 1.
        bare: Whether this is a bare nucleus.
        made_from: The levels that ``density`` comes from, if known. They serve only to check a
            file as it is read, and are not stored.
        partial_waves: The true atom within the core, if the potential's generator is ours.
        symbol: The chemical symbol, which follows from ``number``.
    """

    number: int
    name: str
    digest: str
    valence: float
    occupations: tuple[float, ...]
    xc: str | None
    local: LocalPotential = field(repr=False)
    kmax: float
    projectors: tuple[Projector, ...] = field(default=(), repr=False)
    core: RadialFunction | None = field(default=None, repr=False)
    density: RadialFunction | None = field(default=None, repr=False)
    orbitals: tuple[RadialFunction, ...] = field(default=(), repr=False)
    bare: bool = False
    made_from: tuple[ReferenceLevel, ...] = field(default=(), repr=False)
    partial_waves: PartialWaves | None = field(default=None, repr=False)
    core_tau: RadialFunction | None = field(default=None, repr=False)
    symbol: str = field(init=False)

    def __post_init__(self) -> None:
        require_ion(self.number, self.valence)
        object.__setattr__(self, "symbol", SYMBOLS[self.number])

    @property
    def _key(self) -> tuple[int, str, str]:
        return self.number, self.name, self.digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pseudopotential) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def require_ion(number: int, valence: float) -> None:
    """Refuse an unknown element, or a valence that it cannot have."""
    require(0 < number < len(SYMBOLS), f"No element has the atomic number {number}.")
    # The fractional hydrogens that passivate surfaces have charges up to 1.75.
    require(
        0 < valence < number + 1,
        f"{SYMBOLS[number]} cannot have {valence:g} valence electrons.",
    )


def diagonalize(coupling: Array, functions: Array) -> list[tuple[float, Array]]:
    """Rewrite Σ_ij |f_i⟩ h_ij ⟨f_j| as Σ_n λ_n |g_n⟩⟨g_n|, without the terms that vanish.

    Args:
        coupling: The symmetric matrix h, (n, n).
        functions: Values or expansion coefficients of the f_i, (n, points).

    Returns:
        The pairs (λ_n, g_n).
    """
    require_moderate(coupling, "The non-local potential")
    strengths, vectors = np.linalg.eigh(coupling)
    floor = _NEGLIGIBLE_STRENGTH * np.abs(strengths).max(initial=0.0)
    return [
        (float(strength), function)
        for strength, function in zip(strengths, vectors.T @ functions, strict=True)
        if abs(strength) > floor and function.any()
    ]


def digest_of(*parameters: object) -> str:
    """SHA-256 of the printed form of plain numbers and strings."""
    return hashlib.sha256(repr(parameters).encode()).hexdigest()
