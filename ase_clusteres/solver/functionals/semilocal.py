"""The built-in formulas: exchange and correlation put together, with or without spin.

Densities that come from a truncated expansion are zero or slightly negative in the vacuum, and
their gradients are noise there. The published formulas are therefore continued in five places.
Each is a change to the energy, so the derivatives returned stay exact:

- a density below `gas.EMPTY` contributes nothing;
- a negative spin density takes |ζ| smoothly a little beyond 1 (`gas.polarization`);
- PBE's φ(ζ) is rounded off within 1e-6 of full polarization (`pbe`);
- Becke's enhancement factor levels off beyond a reduced gradient of 1000 (`exchange.becke88`);
- r2SCAN's α fades out in the vacuum (`r2scan`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals.gas import Correlation, Energy, Gas, polarization
from ase_clusteres.solver.functionals.model import Derivatives


@dataclass(frozen=True)
class Semilocal:
    """The exchange of a spin-paired gas, and a correlation energy."""

    exchange: Callable[[Gas], Energy]
    correlation: Correlation

    def __call__(self, density: Array, sigma: Array | None, tau: Array | None) -> Derivatives:
        if len(density) == 2:
            return self._polarized(density, sigma, tau)
        gas = Gas.of(density[0], sigma, None if tau is None else tau[0])
        total = self.exchange(gas) + self.correlation(gas, None)
        return Derivatives(*total.per_volume(gas), None if tau is None else total.by_tau(gas))

    def _polarized(self, density: Array, sigma: Array | None, tau: Array | None) -> Derivatives:
        gas = Gas.of(density[0] + density[1], sigma, None if tau is None else tau[0] + tau[1])
        spin = polarization(density, gas)
        correlation = self.correlation(gas, spin)
        energy, d_total, shared = correlation.per_volume(gas)
        d_density = d_total + correlation.d_zeta * spin.d_zeta
        d_sigma = None if sigma is None else shared + 0 * sigma
        d_tau = None if tau is None else np.tile(correlation.by_tau(gas), (2, 1))

        # Spin scaling, Ex[ρ↑, ρ↓] = (Ex[2ρ↑] + Ex[2ρ↓]) / 2: Oliver and Perdew,
        # Phys. Rev. A 20, 397 (1979).
        for s in range(2):
            channel = Gas.of(
                2 * density[s],
                None if sigma is None else 4 * sigma[None, 2 * s],
                None if tau is None else 2 * tau[s],
            )
            exchange = self.exchange(channel)
            e, e_density, e_sigma = exchange.per_volume(channel)
            energy += 0.5 * e
            d_density[s] += e_density
            if d_sigma is not None:
                d_sigma[2 * s] += 2 * e_sigma
            if d_tau is not None:
                d_tau[s] += exchange.by_tau(channel)
        return Derivatives(energy, d_density, d_sigma, d_tau)
