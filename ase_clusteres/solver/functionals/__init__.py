"""Semilocal exchange-correlation functionals, evaluated point by point.

Densities that come from a truncated expansion are zero or slightly negative in the vacuum, and
their gradients are noise there. The published formulas are therefore continued in four places.
Each is a change to the energy, so the derivatives returned stay exact:

- a density below `gas.EMPTY` contributes nothing;
- a negative spin density takes |ζ| smoothly a little beyond 1 (`gas.polarization`);
- PBE's φ(ζ) is rounded off within 1e-6 of full polarization (`pbe`);
- Becke's enhancement factor levels off beyond a reduced gradient of 1000 (`exchange.becke88`).
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import exchange, lda, lyp, pbe
from ase_clusteres.solver.functionals.gas import Correlation, Gas, polarization

# Points evaluated at a time, so that the temporaries stay in cache.
_CHUNK = 8192


@dataclass(frozen=True)
class Functional:
    """An exchange enhancement factor (None for local exchange) and a correlation energy."""

    name: str
    is_gga: bool
    enhancement: exchange.Enhancement | None = field(repr=False)
    correlation: Correlation = field(repr=False)

    def evaluate(
        self, density: Array, sigma: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """The energy per volume e, ∂e/∂ρ and ∂e/∂σ, in atomic units.

        `density` is (1, points) for the total density or (2, points) for up and down. `sigma`,
        which an LDA ignores, is (1, points) for |∇ρ|² or (3, points) for ∇ρ↑·∇ρ↑, ∇ρ↑·∇ρ↓ and
        ∇ρ↓·∇ρ↓. The energy is (points,) and each derivative has the shape of its variable;
        ∂e/∂σ is None for an LDA.

        A total density in single precision is evaluated in it. Two spins never are, since it
        would lose 1 - ζ where the gas is nearly fully polarized.
        """
        density = np.asarray(density)
        dtype = np.float32 if density.dtype == np.float32 and len(density) == 1 else float
        density = density.astype(dtype, copy=False)
        sigma = np.asarray(sigma, dtype) if self.is_gga and sigma is not None else None
        self._check_shapes(density, sigma)
        kernel = self._unpolarized if len(density) == 1 else self._polarized
        energy, d_density = np.empty_like(density[0]), np.empty_like(density)
        d_sigma = None if sigma is None else np.empty_like(sigma)
        for start in range(0, len(energy), _CHUNK):
            part = np.s_[..., start : start + _CHUNK]
            energy[part], d_density[part], d_sigma_part = kernel(
                density[part], None if sigma is None else sigma[part]
            )
            if d_sigma is not None:
                d_sigma[part] = d_sigma_part
        return energy, d_density, d_sigma

    def _check_shapes(self, density: Array, sigma: Array | None) -> None:
        if density.ndim != 2 or len(density) not in (1, 2):
            raise ValueError(f"density must have shape (1 or 2, points), not {density.shape}")
        expected = (2 * len(density) - 1, density.shape[1])
        found = None if sigma is None else sigma.shape
        if self.is_gga and found != expected:
            raise ValueError(f"{self.name} needs sigma of shape {expected}, not {found}")

    def _unpolarized(self, density: Array, sigma: Array | None) -> tuple[Array, Array, Array]:
        gas = Gas.of(density[0], sigma)
        total = exchange.energy(gas, self.enhancement) + self.correlation(gas, None)
        return total.per_volume(gas)

    def _polarized(self, density: Array, sigma: Array | None) -> tuple[Array, Array, Array]:
        gas = Gas.of(density[0] + density[1], sigma)
        spin = polarization(density, gas)
        correlation = self.correlation(gas, spin)
        energy, d_total, d_sigma = correlation.per_volume(gas)
        d_density = d_total + correlation.d_zeta * spin.d_zeta

        # Spin scaling, Ex[ρ↑, ρ↓] = (Ex[2ρ↑] + Ex[2ρ↓]) / 2: Oliver and Perdew,
        # Phys. Rev. A 20, 397 (1979).
        for s in range(2):
            channel = Gas.of(2 * density[s], None if sigma is None else 4 * sigma[None, 2 * s])
            e, e_density, e_sigma = exchange.energy(channel, self.enhancement).per_volume(channel)
            energy += 0.5 * e
            d_density[s] += e_density
            if sigma is not None:
                d_sigma[2 * s] += 2 * e_sigma
        return energy, d_density, d_sigma


def _pbe_family(name: str, enhancement: exchange.Enhancement, beta: float = pbe.BETA) -> Functional:
    return Functional(name, True, enhancement, partial(pbe.correlation, beta=beta))


_FUNCTIONALS = (
    Functional("LDA", False, None, lda.perdew_zunger),
    Functional("PW92", False, None, lda.PW92),
    Functional("VWN", False, None, lda.VWN),
    _pbe_family("PBE", exchange.pbe),
    # Perdew et al., Phys. Rev. Lett. 100, 136406 (2008).
    _pbe_family("PBEsol", partial(exchange.pbe, mu=10 / 81), beta=0.046),
    # Zhang and Yang, Phys. Rev. Lett. 80, 890 (1998).
    _pbe_family("revPBE", partial(exchange.pbe, kappa=1.245)),
    _pbe_family("RPBE", exchange.rpbe),
    Functional("BLYP", True, exchange.becke88, lyp.correlation),
)


def functional(name: str) -> Functional:
    """The functional of that name, in any letter case."""
    for candidate in _FUNCTIONALS:
        if isinstance(name, str) and candidate.name.lower() == name.lower():
            return candidate
    names = ", ".join(candidate.name for candidate in _FUNCTIONALS)
    raise ValueError(f"unknown functional {name!r}; choose one of {names}")
