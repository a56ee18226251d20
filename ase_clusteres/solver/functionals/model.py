"""What a functional is: a formula at a point, and a share of exact exchange."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ase_clusteres.solver.arrays import Array


class Derivatives(NamedTuple):
    """The energy per volume e, (points,), and its derivatives in the shapes of their variables."""

    energy: Array
    by_density: Array
    by_sigma: Array | None = None
    by_tau: Array | None = None


Formula = Callable[[Array, Array | None, Array | None], Derivatives]
"""Takes ρ, σ and τ as ``Functional.derivatives`` does."""


@dataclass(frozen=True)
class Interaction:
    """That of exact exchange: (``full`` + ``long_range`` erf(``omega`` r)) / r."""

    full: float
    long_range: float = 0.0
    omega: float = 0.0


@dataclass(frozen=True)
class NonLocalCorrelation:
    """The two constants of VV10, and whether its kernel is the ``revised`` one."""

    b: float
    c: float
    revised: bool = False


@dataclass(frozen=True)
class Functional:
    """A semilocal formula, to which exact exchange and non-local correlation may be added."""

    name: str
    formula: Formula = field(repr=False, compare=False)
    is_gga: bool = False
    """Whether it takes the density's gradient, as every meta-GGA does too."""
    is_meta: bool = False
    """Whether it takes the kinetic energy density τ = ½ Σ f |∇ψ|²."""
    exact_exchange: Interaction | None = None
    stand_in: "Functional | None" = field(default=None, repr=False)
    """For a functional that needs the orbitals, one that does not."""
    is_sharp: bool = False
    """Whether it may change form within a fraction of a core, and so needs a finer grid."""
    non_local: NonLocalCorrelation | None = None
    lacks: str | None = None
    """The word for the missing half, if it is only an exchange or only a correlation."""
    damping: str | None = field(default=None, compare=False)
    """What its parameters for dispersion are listed under, if not under its name."""
    fitted_with: str | None = None
    """The model of dispersion that was published with it, and that its name includes."""
    has_own_cores: bool = False
    """Whether the cores are remade for it, or are left in the ``base`` functional."""

    @property
    def base(self) -> "Functional":
        """What serves where there is only a density: for cores, free atoms and first steps."""
        return self.stand_in or self

    def tabulated(self, spins: int) -> "Functional":
        """With a table in place of a costly formula, if that offers one for so many spins."""
        offer = getattr(self.formula, "tabulated", None)
        table = offer() if offer and spins == 1 and self.is_gga and not self.is_meta else None
        return replace(self, formula=table) if table else self

    def evaluate(
        self, density: Array, sigma: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """The first three of ``derivatives``, for an LDA or a GGA."""
        return self.derivatives(density, sigma)[:3]

    def derivatives(
        self, density: Array, sigma: Array | None = None, tau: Array | None = None
    ) -> Derivatives:
        """The formula at many points, in atomic units.

        ``density`` and ``tau`` are (1, points) for the total or (2, points) for up and down.
        ``sigma`` is (1, points) for |∇ρ|² or (3, points) for ∇ρ↑·∇ρ↑, ∇ρ↑·∇ρ↓ and ∇ρ↓·∇ρ↓. What
        the functional does not take is ignored, and its derivative is None.

        A total density in single precision is evaluated in it. Two spins never are, since it
        would lose 1 - ζ where the gas is nearly fully polarized.
        """
        density = np.asarray(density)
        dtype = np.float32 if density.dtype == np.float32 and len(density) == 1 else float
        density = density.astype(dtype, copy=False)
        sigma = np.asarray(sigma, dtype) if self.is_gga and sigma is not None else None
        tau = np.asarray(tau, dtype) if self.is_meta and tau is not None else None
        self._check_shapes(density, sigma, tau)
        return self.formula(density, sigma, tau)

    def _check_shapes(self, density: Array, sigma: Array | None, tau: Array | None) -> None:
        if density.ndim != 2 or len(density) not in (1, 2):
            raise ValueError(f"density must have shape (1 or 2, points), not {density.shape}")
        for name, needed, given, expected in (
            ("sigma", self.is_gga, sigma, (2 * len(density) - 1, density.shape[1])),
            ("tau", self.is_meta, tau, density.shape),
        ):
            found = None if given is None else given.shape
            if needed and found != expected:
                raise ValueError(f"{self.name} needs {name} of shape {expected}, not {found}")
