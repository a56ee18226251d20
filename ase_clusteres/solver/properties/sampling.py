"""Orbitals, densities and potentials at any points [point, xyz] of the user's frame.

Every rank must make the same call, and gets the same values.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.sparse import csr_array
from scipy.special import erf

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.waves import RadialWaves
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.properties.expansion import Expansion
from ase_clusteres.solver.properties.levels import levels
from ase_clusteres.solver.scf.bands import band_density
from ase_clusteres.solver.scf.state import State

_EXACT_OVERSAMPLING = 2.1
"""2 holds the product of two orbitals; the rest is a margin for the interpolation in r."""
_POINTS_AT_ONCE = 1 << 14


def orbital(state: State, points: Array, spin: int, band: int) -> Array:
    """The real, normalized orbital that ``levels`` lists as ``band``; zero outside the sphere."""
    listed, discretization = levels(state.spectrum, spin), state.discretization
    block = state.spectrum.blocks[listed.blocks[band]]
    harmonics, own = block.basis.harmonics, block.basis.own_indices
    coefficients = np.zeros((harmonics.degrees.size, discretization.waves.k.shape[1]))
    if block.vectors is not None:
        coefficients[own.channel, own.n] = block.vectors[listed.bands[band]]
    expansion = _wave_series(
        discretization.waves,
        harmonics.partners[listed.partners[band]],
        harmonics.degrees,
        discretization.processes.world.sum(coefficients),
    )
    return expansion.at(state.structure.to_sphere(points), discretization.processes)


def density(state: State, points: Array, shares: Array) -> Array:
    """Σ_spins share Σ_bands f ψ²; zero outside the sphere.

    The SCF's own density is cut where its grid ends. This one is formed again with nothing cut, on
    Gauss nodes, through which a single polynomial in r interpolates it.
    """
    coarse, spectrum = state.discretization, state.spectrum
    resolution = replace(
        coarse.resolution, oversampling=_EXACT_OVERSAMPLING, quadrature="gauss-jacobi"
    )
    fine = Discretization(resolution, coarse.group, coarse.spins, coarse.processes, coarse.back_end)
    bases = dict(zip(coarse.bases, fine.bases, strict=True))
    blocks = tuple(
        replace(
            b, basis=bases[b.basis], vectors=None if b.vectors is None else b.vectors.astype(float)
        )
        for b in spectrum.blocks
    )
    electrons = spectrum.electrons * (shares[spectrum.spins] != 0)
    by_spin = band_density(fine, replace(spectrum, blocks=blocks), electrons, Workspace())
    field = np.tensordot(shares, by_spin, 1)
    lagrange = BarycentricInterpolator(fine.grid.r, np.eye(fine.grid.r.size), rng=0)
    expansion = Expansion(
        fine.fields.harmonics,
        lambda r: field @ lagrange(r).T,
        resolution.radius,
        2 * resolution.kmax,
    )
    values = expansion.at(state.structure.to_sphere(points), coarse.processes)
    # Only rounding can make a sum of squares negative.
    return np.maximum(values, 0) if shares.min() >= 0 else values


def electrostatic_potential(state: State, points: Array) -> Array:
    """What a positive test charge feels from the ions and the electrons, in all of space."""
    local = state.structure.to_sphere(points)
    return -_ionic_potential(state, local) - _hartree_potential(state, local)


def effective_potential(state: State, points: Array, spin: int) -> Array:
    """An electron's local Kohn-Sham potential: ions, Hartree, exchange-correlation and field."""
    fields = state.discretization.fields
    xc = state.hamiltonian.density_terms["xc"].evaluate(state.density_out)[1][spin]
    expansion = _wave_series(fields.waves, fields.harmonics, fields.l, fields.to_waves(xc))
    return (
        expansion.at(state.structure.to_sphere(points), fields.processes)
        - electrostatic_potential(state, points)
        + points @ state.system.electric_field
    )


def _wave_series(
    waves: RadialWaves, harmonics: csr_array, l: Array, coefficients: Array
) -> Expansion:
    """Σ coefficients[channel, n] F, for channels of the ascending degrees ``l``."""
    degrees, starts = np.unique(l, return_index=True)
    by_degree = np.split(coefficients, starts[1:])

    def profile(r: Array) -> Array:
        radial = waves.at(r, 0, degrees)
        return np.concatenate([c @ f for c, f in zip(by_degree, radial, strict=True)])

    return Expansion(harmonics, profile, waves.radius, waves.k.max())


def _hartree_potential(state: State, points: Array) -> Array:
    """The two sums of ``terms.hartree``, at points of the sphere's frame.

    The second sum, h, is harmonic. Outside the sphere the potential is its Kelvin transform,
    (R / r) h(R² r̂ / r), which is the multipole series.
    """
    fields, total = state.discretization.fields, state.density_out.sum(axis=0)
    waves, grid, l = fields.waves, fields.grid, fields.l[:, None]
    coefficients = 4 * np.pi * fields.to_waves(total) / waves.k[fields.l] ** 2
    grounded = _wave_series(waves, fields.harmonics, fields.l, coefficients)

    moments = total * (grid.r / waves.radius) ** l @ grid.radial_weights
    on_wall = 4 * np.pi / waves.radius * moments[:, None] / (2 * l + 1)
    harmonic = replace(
        grounded, profile=lambda r: on_wall * (r / waves.radius) ** l, kmax=l.max() / waves.radius
    )
    # Just short of the wall, on which an expansion is zero.
    ratio = waves.radius / np.maximum(np.linalg.norm(points, axis=1), waves.radius)
    images = points * ((1 - 1e-12) * ratio[:, None] ** 2)
    return grounded.at(points, fields.processes) + ratio * harmonic.at(images, fields.processes)


def _ionic_potential(state: State, points: Array) -> Array:
    """Σ v(|r - τ|), summed directly, at points of the sphere's frame.

    A bare nucleus counts as the Gaussian charge whose peak potential is that of a point charge cut
    at the grid's wave number.
    """
    processes, values = state.discretization.processes, np.zeros(len(points))
    sharpness = state.discretization.resolution.field_kmax / np.sqrt(np.pi)

    def work(start: int) -> None:
        some = slice(start, start + _POINTS_AT_ONCE)
        for position, pseudo in zip(state.structure.positions, state.system.pseudos, strict=True):
            r = np.maximum(np.linalg.norm(points[some] - position, axis=1), 1e-12)
            values[some] += pseudo.local(r) * (erf(sharpness * r) if pseudo.bare else 1)

    starts, world = range(0, len(points), _POINTS_AT_ONCE), processes.world
    processes.threads.map(work, starts[world.rank :: world.size])
    return world.sum(values)
