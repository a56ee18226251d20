"""Builders for the solver's tests, and references that rest on SciPy alone. Atomic units."""

from functools import cache

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.special import roots_legendre, sph_harm_y_all, spherical_jn

from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.pseudo.gth import Channel, Gaussian, GaussianIon, gth_pseudopotential
from ase_clusteres.solver.symmetry.detect import find_symmetry, no_symmetry
from ase_clusteres.solver.symmetry.group import point_group
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.electric_field import UniformField


def discretize(
    group="C1",
    *,
    radius=6.0,
    lmax=5,
    ecut=4.5,
    nradial=None,
    oversampling=2.0,
    quadrature="gauss-jacobi",
    spins=1,
    processes=None,
    back_end="gemm",
    **trimming,
):
    """A small discretization, by default on a grid that integrates products exactly."""
    ecut = None if nradial else ecut
    resolution = Resolution(radius, lmax, ecut, nradial, oversampling, quadrature, **trimming)
    return Discretization(resolution, point_group(group), spins, processes, back_end)


def blocks(discretization):
    """The blocks that hold any function."""
    return [basis for basis in discretization.bases if basis.size]


@cache
def soft_ion(core=False):
    """An invented ion with projectors from s to f, and optionally a core correction."""
    channels = [
        Channel(0.50, (3.0, -0.7, 1.2)),
        Channel(0.55, (1.5, 0.3, -0.8)),
        Channel(0.50, (-2.0,)),
        Channel(0.45, (2.5,)),
    ]
    return gth_pseudopotential(
        14,
        GaussianIon(4.0, 0.8, (-3.0, 0.4)),
        channels,
        name=f"soft-{core}",
        digest="",
        xc=None,
        core=Gaussian(0, 0.9, (0.05,)) if core else None,
    )


def place(positions, pseudo, *, xc="LDA", spins=1, field=(0, 0, 0), symmetric=False, terms=()):
    """Like atoms, in a sphere that is as nearly centred on the origin as their symmetry allows."""
    positions, terms = np.array(positions, float), (UniformField(np.array(field, float)), *terms)
    zeros = np.zeros(len(positions))
    system = System(
        positions, (pseudo,) * len(zeros), functional(xc), zeros, zeros, spins, terms=terms
    )
    if symmetric:
        symmetry = find_symmetry(positions, system.kinds, 1e-6, markers=system.markers)
    else:
        symmetry = no_symmetry(positions)
    return Structure.around(system, symmetry, np.zeros(3))


def grid_points(grid):
    """Every stored point of a grid, [point, xyz]."""
    return np.concatenate([grid.points(group) for group in grid.groups])


def apply_potential(basis, vectors, weighted_potential):
    """⟨F|V|ψ⟩ for each row of ``vectors``."""
    result = np.empty_like(vectors)
    basis.transform(vectors.dtype).multiply(vectors, weighted_potential, result, Workspace())
    return result


def gaussian(points, center, width):
    """A Gaussian charge of one."""
    square = np.sum((points - center) ** 2, axis=-1)
    return np.exp(-square / (2 * width**2)) / (2 * np.pi * width**2) ** 1.5


def scipy_harmonics(lmax, points):
    """Real Y[lm, point], from SciPy's complex ones with their Condon-Shortley phase removed."""
    x, y, z = points.T
    table = sph_harm_y_all(lmax, lmax, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    return np.array(
        [
            (np.sqrt(2) if m else 1)
            * (-1.0) ** m
            * (np.imag if m < 0 else np.real)(table[l, abs(m)])
            for l in range(lmax + 1)
            for m in range(-l, l + 1)
        ]
    )


def scipy_waves(l, k, radius, r):
    """N j_l(k r) as [k, r], for wave numbers ``k`` that put a node on the wall."""
    norm = np.sqrt(2 / radius**3) / abs(spherical_jn(l + 1, k * radius))
    return norm[:, None] * spherical_jn(l, np.outer(k, r))


def orbitals_at(basis, vectors, points):
    """The values [band, point] of a block's orbitals, summed term by term."""
    waves, indices = basis.discretization.waves, basis.indices
    angular = basis.harmonics.partners[0] @ scipy_harmonics(waves.lmax, points)
    r, shell = np.unique(np.linalg.norm(points, axis=1).round(14), return_inverse=True)
    values = np.zeros((len(vectors), len(points)))
    for l in np.unique(indices.l):
        radial = scipy_waves(l, waves.k[l, : waves.counts[l]], waves.radius, r)
        for channel in np.unique(indices.channel[indices.l == l]):
            own = indices.channel == channel
            values += (vectors[:, own] @ radial[indices.n[own]])[:, shell] * angular[channel]
    return values


def line_rule(start, stop, nodes):
    """Gauss-Legendre nodes and weights on an interval."""
    x, weights = roots_legendre(nodes)
    return start + (stop - start) * (x + 1) / 2, weights * (stop - start) / 2


def ball_rule(radius, shells, degree):
    """Points [point, xyz] and weights in a ball: Gauss-Legendre in r, Lebedev in angle."""
    r, radial = line_rule(0, radius, shells)
    directions, angular = lebedev_rule(degree)
    points = r[:, None, None] * directions.T
    return points.reshape(-1, 3), np.outer(radial * r**2, angular).ravel()


def slope(function, step):
    """The derivative at zero, by central differences of fourth order."""
    near, far = (function(h) - function(-h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def assert_close(actual, expected, tolerance):
    """No entry differs by more than ``tolerance``."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)
