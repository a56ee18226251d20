"""The evanescent-core local pseudopotential of the simple metals.

C. Fiolhais, J. P. Perdew, S. Q. Armster, J. M. MacLaren and M. Brajczewska,
Phys. Rev. B 51, 14001 (1995), with the erratum, Phys. Rev. B 53, 13193 (1996).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.elements import SYMBOLS, valence_occupations
from ase_clusteres.solver.pseudo.model import (
    LARGEST_RADIUS,
    SMALLEST_RADIUS,
    Pseudopotential,
    PseudopotentialError,
    digest_of,
    require,
)


@dataclass(frozen=True)
class EvanescentCore:
    """w(r) = -(z/R) {[1 - (1 + βx) exp(-αx)] / x - A exp(-x)}, with x = r/R.

    β and A make the first and third derivatives vanish at the origin.
    """

    charge: float
    alpha: float
    radius: float

    def __post_init__(self) -> None:
        require(
            0 < self.charge < math.inf
            and 1 < self.alpha < 100
            and SMALLEST_RADIUS < self.radius < LARGEST_RADIUS,
            "An evanescent core needs z > 0, alpha between 1 and 100, and a radius of atomic size.",
        )

    @property
    def beta(self) -> float:
        """β = (α³ - 2α) / 4(α² - 1)."""
        return (self.alpha**3 - 2 * self.alpha) / (4 * (self.alpha**2 - 1))

    @property
    def amplitude(self) -> float:
        """A = α²/2 - αβ."""
        return self.alpha**2 / 2 - self.alpha * self.beta

    def __call__(self, r: Array) -> Array:
        x = np.asarray(r) / self.radius
        screened = self.alpha * exprel(-self.alpha * x) - self.beta * np.exp(-self.alpha * x)
        return -self.charge / self.radius * (screened - self.amplitude * np.exp(-x))

    def transform(self, k: Array) -> Array:
        """4πzR² [-1/s + 1/(s + α²) + 2αβ/(s + α²)² + 2A/(s + 1)²], with s = (kR)²."""
        s = np.square(np.asarray(k) * self.radius)
        shifted = s + self.alpha**2
        bracket = (
            -(self.alpha**2) / (s * shifted)
            + 2 * self.alpha * self.beta / shifted**2
            + 2 * self.amplitude / (s + 1) ** 2
        )
        return 4 * np.pi * self.charge * self.radius**2 * bracket


PARAMETERS = {
    "Li": EvanescentCore(1.0, 4.113, 0.342),
    "Na": EvanescentCore(1.0, 3.499, 0.494),
    "Mg": EvanescentCore(2.0, 3.502, 0.383),
    "Al": EvanescentCore(3.0, 3.572, 0.317),
    "Ba": EvanescentCore(2.0, 3.113, 0.651),
}
"""The bundled z, α and R; ``docs/pseudopotentials.md`` says how far each is confirmed."""


def evanescent_core(number: int, local: EvanescentCore | None = None) -> Pseudopotential:
    """The evanescent core of an element, by default with the bundled parameters."""
    symbol = SYMBOLS[number]
    local = local or PARAMETERS.get(symbol)
    if local is None:
        raise PseudopotentialError(
            f"No evanescent core is bundled for {symbol}, only for {', '.join(PARAMETERS)}. "
            "Use 'gth', or give your own as {'z': ..., 'alpha': ..., 'radius': ...}."
        )
    return Pseudopotential(
        number=number,
        name="ec",
        digest=digest_of("ec", local.charge, local.alpha, local.radius),
        valence=local.charge,
        occupations=valence_occupations(number, local.charge),
        xc="LDA",
        local=local,
        kmax=local.alpha / local.radius,
    )
