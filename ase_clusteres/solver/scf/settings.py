"""What the user may choose about the SCF."""

from collections.abc import Callable
from dataclasses import dataclass, field

EIGENSOLVERS = ("lobpcg", "chebyshev")
QUANTITIES = ("potential", "density")
"""What can be mixed."""

SINGLE_DENSITY_FLOOR = 2e-5
_SINGLE_ENERGY_FLOOR = 5e-7
"""Orbitals in single precision are not trusted to reach tolerances below these two."""


@dataclass(frozen=True)
class Settings:
    """The SCF's tolerances and methods, in atomic units."""

    energy_tolerance: float
    """For each atom."""
    density_tolerance: float
    """In electrons for each electron."""
    maxiter: int = 200
    eigensolver: str = "lobpcg"
    quantity: str = "density"
    beta: float = 0.7
    """The share of the residual that the mixer adds."""
    history: int = 12
    """The number of steps that the mixer remembers."""
    bands: int | None = None
    check_bands: Callable[[int], None] = field(default=lambda count: None, compare=False)
    """Every rank calls it before the bands of a spin grow to this count. It may raise an error."""

    @property
    def needs_double(self) -> bool:
        """Whether the tolerances alone call for orbitals in double precision."""
        return (
            self.density_tolerance < SINGLE_DENSITY_FLOOR
            or self.energy_tolerance < _SINGLE_ENERGY_FLOOR
        )
