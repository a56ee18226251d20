"""Orbitals, densities and potentials at any points [point, xyz] of the user's frame.

Every rank must make the same call, and gets the same values.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.expansion import Expansion, wave_series
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.properties.levels import levels
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.sums import band_density
from ase_clusteres.solver.terms.term import Ingredients

_EXACT_OVERSAMPLING = 2.1
"""2 holds the product of two orbitals; the rest is a margin for the interpolation in r."""


def orbital(state: State, points: Array, spin: int, band: int) -> Array:
    """The real, normalized orbital that ``levels`` lists as ``band``; zero outside the sphere."""
    listed, discretization = levels(state.orbitals, spin), state.discretization
    block = state.orbitals.blocks[listed.blocks[band]]
    harmonics, waves = block.basis.harmonics, block.basis.wave_indices
    coefficients = np.zeros((harmonics.degrees.size, discretization.waves.k.shape[1]))
    if block.vectors is not None:
        coefficients[waves.channel, waves.n] = block.basis.to_waves(
            block.vectors[listed.bands[[band]]]
        )
    expansion = wave_series(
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
    coarse, orbitals = state.discretization, state.orbitals
    resolution = replace(
        coarse.resolution, oversampling=_EXACT_OVERSAMPLING, quadrature="gauss-jacobi"
    )
    fine = Discretization(resolution, coarse.group, coarse.spins, coarse.processes, coarse.back_end)
    bases = dict(zip(coarse.bases, fine.bases, strict=True))
    blocks = tuple(
        replace(
            b, basis=bases[b.basis], vectors=None if b.vectors is None else b.vectors.astype(float)
        )
        for b in orbitals.blocks
    )
    electrons = orbitals.electrons * (shares[orbitals.spins] != 0)
    by_spin = band_density(fine, replace(orbitals, blocks=blocks), electrons, Workspace())
    function = fine.scalars.share.whole(np.tensordot(shares, by_spin, 1))
    lagrange = BarycentricInterpolator(fine.grid.r, np.eye(fine.grid.r.size), rng=0)
    expansion = Expansion(
        fine.scalars.all_harmonics,
        lambda r: function @ lagrange(r).T,
        resolution.radius,
        2 * resolution.kmax,
    )
    values = expansion.at(state.structure.to_sphere(points), coarse.processes)
    # Only rounding can make a sum of squares negative.
    return np.maximum(values, 0) if shares.min() >= 0 else values


def electrostatic_potential(state: State, points: Array) -> Array:
    """What a positive test charge feels from the ions and the electrons, in all of space."""
    inside, ingredients = state.structure.to_sphere(points), Ingredients(state.density_out)
    values = np.zeros(len(points))
    for term in state.hamiltonian.terms:
        if term.electrostatic:
            closed = term.potential_at(ingredients, inside, 0)
            assert closed is not None
            values -= closed
    return values


def effective_potential(state: State, points: Array, spin: int) -> Array:
    """An electron's local Kohn-Sham potential: that of all the terms.

    What has no closed form comes from the state's own potential, so a file gives what it stored.
    """
    inside, ingredients = state.structure.to_sphere(points), Ingredients(state.density_out)
    scalars, values, rest = state.discretization.scalars, np.zeros(len(points)), state.potential_out
    for term in state.hamiltonian.terms:
        if (closed := term.potential_at(ingredients, inside, spin)) is not None:
            values += closed
            if (potential := term.evaluate(ingredients).potential) is not None:
                rest = rest - potential
    coefficients = scalars.share.whole(scalars.to_waves(rest[spin]))
    series = wave_series(scalars.waves, scalars.all_harmonics, scalars.all_l, coefficients)
    return values + series.at(inside, scalars.processes)
