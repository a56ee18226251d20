"""The expansions that need no grid, against direct integration on a fine one."""

import numpy as np
import pytest
from scipy.special import erf
from solver_tools import (
    assert_close,
    ball_rule,
    blocks,
    discretize,
    gaussian,
    grid_points,
    line_rule,
    orbitals_at,
    place,
    scipy_harmonics,
    scipy_waves,
    slope,
    soft_ion,
)
from structures import orbit

from ase_clusteres.solver.discretization.centred import CentredFunctions
from ase_clusteres.solver.pseudo.bundled import bundled_gth
from ase_clusteres.solver.pseudo.gth import Gaussian
from ase_clusteres.solver.pseudo.nucleus import bare_nucleus
from ase_clusteres.solver.terms.electric_field import ElectricField
from ase_clusteres.solver.terms.hartree import Hartree
from ase_clusteres.solver.terms.local import Local
from ase_clusteres.solver.terms.nonlocal_ import NonLocal
from ase_clusteres.solver.terms.term import Context, Ingredients

# A general point, and the two where the angles are singular.
POSITIONS = np.array([[0.7, -0.5, 0.6], [0.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
CHARGES = [(2.0, [0.5, -0.7, 0.4], 0.7), (-0.6, [-0.8, 0.1, 0.6], 0.8)]


@pytest.fixture(scope="module", params=["gauss-jacobi", "midpoint"])
def fine(request):
    """A discretization that resolves Gaussians of width 0.7 within 1 bohr of the centre."""
    return discretize(radius=7.0, lmax=13, ecut=12.5, quadrature=request.param)


def charge_density(points):
    return sum(q * gaussian(points, center, width) for q, center, width in CHARGES)


def smeared_coulomb(distance, width):
    distance = np.maximum(distance, 1e-12)
    return erf(distance / (np.sqrt(2) * width)) / distance


def projector_values(function, offsets):
    """g(s) Y_lm(ŝ) as [m, point]."""
    harmonics = scipy_harmonics(function.l, offsets)[function.l**2 :]
    return function(np.linalg.norm(offsets, axis=1)) * harmonics


def test_coefficients_of_a_spherical_function():
    discretization, function = discretize(lmax=2, ecut=2.0), Gaussian(0, 0.5, (1.0, -0.3))
    scalars = discretization.scalars
    (atoms,) = Context(place(POSITIONS, soft_ion()), discretization).sums.values()
    found = scalars.to_waves(atoms.summed(function.transform))

    offsets, weights = ball_rule(4.0, 32, 29)
    points = (POSITIONS[:, None] + offsets).reshape(-1, 3)
    weighted = np.tile(weights * function(np.linalg.norm(offsets, axis=1)), len(POSITIONS))
    angular = scalars.harmonics @ scipy_harmonics(scalars.waves.lmax, points) * weighted
    for l, count in enumerate(scalars.waves.counts):
        radial = scipy_waves(l, scalars.waves.k[l, :count], 6.0, np.linalg.norm(points, axis=1))
        assert_close(found[scalars.l == l, :count], angular[scalars.l == l] @ radial.T, 1e-9)


@pytest.fixture(scope="module")
def around_atoms():
    """Two orbitals, with their values times the weights on a ball of offsets about each atom."""
    basis, (offsets, weights) = discretize().bases[0], ball_rule(3.8, 32, 25)
    vectors = np.random.default_rng(0).normal(size=(2, basis.size))
    weighted = [(orbitals_at(basis, vectors, p + offsets) * weights).T for p in POSITIONS]
    return basis, vectors, offsets, np.array(weighted)


@pytest.mark.parametrize("l", range(4), ids="spdf".__getitem__)
def test_projectors_and_their_gradients(around_atoms, l):
    basis, vectors, offsets, weighted = around_atoms
    function, sites = Gaussian(l, 0.45, (1.0, -0.2)), place(POSITIONS, soft_ion()).sites[0]
    centred = CentredFunctions(basis.discretization.radial, sites, [function])

    def overlaps(shift):
        """⟨g Y|ψ⟩ as [atom, m, band], with the atoms moved by ``shift``."""
        return projector_values(function, offsets - shift) @ weighted

    # The rows may mix an atom's m, so only sums over m are defined.
    direct, found = overlaps(0), centred.rows(basis, float)[0] @ vectors.T
    assert_close(found.T @ found, np.einsum("amb,amc->bc", direct, direct), 1e-9)
    slopes = np.array([slope(lambda h, axis=axis: overlaps(h * axis), 1e-3) for axis in np.eye(3)])
    expected = np.einsum("am,xam->ax", direct[..., 0], slopes[..., 1])
    assert_close(centred.gradient(basis, vectors[:1], vectors[1:]), expected, 1e-9)


@pytest.mark.parametrize(
    ("group", "positions"),
    [
        ("C1", POSITIONS),
        ("C3", np.r_[orbit("C3", [1.2, 0, 0.4]), orbit("C3", [0.7, 0.5, -0.6])]),
        ("Td", orbit("Td", [0.7, 0.7, 0.7])),
        ("Dinfh", [[0, 0, -1.2], [0, 0, 1.2]]),
        ("Kh", [[0, 0, 0]]),
    ],
)
def test_nonlocal_energy_counts_every_atom_in_every_block(group, positions):
    structure = place(positions, soft_ion(), symmetric=group != "C1")
    assert structure.group.name == group
    discretization, rng = discretize(group, lmax=3, ecut=2.0), np.random.default_rng(0)
    term = NonLocal(Context(structure, discretization))
    offsets, weights = ball_rule(4.0, 28, 21)
    projectors = [
        (p.strength, projector_values(p.function, offsets) * weights) for p in soft_ion().projectors
    ]
    for basis in blocks(discretization):
        vectors = rng.normal(size=(2, basis.size))
        orbitals = np.array([orbitals_at(basis, vectors, p + offsets) for p in structure.positions])
        expected = sum(h * np.sum((orbitals @ p.T) ** 2, axis=(0, 2)) for h, p in projectors)
        found = term.on_block(basis, 0, float).energies(vectors)
        assert_close(found, expected, 1e-8)


def test_local_potential_at_every_point(fine):
    local = Local(Context(place(POSITIONS, soft_ion()), fine))
    potential = local.evaluate(Ingredients(np.zeros((1, *fine.scalars.shape)))).potential
    distances = np.linalg.norm(grid_points(fine.grid) - POSITIONS[:, None], axis=2)
    assert_close(fine.scalars.to_grid(potential), soft_ion().local(distances).sum(axis=0), 1e-8)


@pytest.mark.parametrize("pseudo", [bundled_gth(8, "pade"), bare_nucleus(3)], ids=["gth", "bare"])
def test_local_energy_is_exact_for_an_ion_that_the_grid_cannot_resolve(fine, pseudo):
    local = Local(Context(place(POSITIONS[:1], pseudo), fine))
    density = fine.scalars.from_grid(charge_density(grid_points(fine.grid)))
    offsets, weights = ball_rule(7.5, 80, 41)
    potential = pseudo.local(np.linalg.norm(offsets, axis=1))
    expected = weights * potential @ charge_density(POSITIONS[0] + offsets)
    assert_close(local.evaluate(Ingredients(density[None])).energy, expected, 1e-8)


def test_hartree_potential_and_energy_of_off_centre_gaussians(fine):
    hartree, points = (
        Hartree(Context(place(POSITIONS, soft_ion()), fine)),
        grid_points(fine.grid),
    )
    found = hartree.evaluate(Ingredients(fine.scalars.from_grid(charge_density(points))[None]))
    energy, potential = found.energy, found.potential
    expected = sum(
        q * smeared_coulomb(np.linalg.norm(points - c, axis=1), w) for q, c, w in CHARGES
    )
    assert_close(fine.scalars.to_grid(potential), expected, 1e-8)
    pairs = [
        p * q * smeared_coulomb(np.linalg.norm(np.subtract(a, b)), np.hypot(v, w))
        for p, a, v in CHARGES
        for q, b, w in CHARGES
    ]
    assert_close(energy, sum(pairs) / 2, 1e-8)


@pytest.mark.parametrize("l", [0, 1, 4, 7])
def test_hartree_potential_is_the_integral_of_the_greens_function(fine, l):
    def radial(r):
        return r**l * np.exp(-0.75 * r**2)

    def integral(r):
        """4π/(2l+1) ∫ r_<^l / r_>^(l+1) ρ(s) s² ds, split at the kink."""
        s, weights = np.concatenate([line_rule(0, r, 40), line_rule(r, 7.0, 40)], axis=1)
        green = np.minimum(r, s) ** l / np.maximum(r, s) ** (l + 1)
        return 4 * np.pi / (2 * l + 1) * weights @ (green * radial(s) * s**2)

    channel = fine.scalars.l[:, None] == l
    expected = channel * [integral(r) for r in fine.grid.r]
    assert_close(fine.poisson.potential(channel * radial(fine.grid.r)), expected, 1e-8)


def test_field_energy_is_minus_the_field_times_the_dipole(fine):
    field = np.array([0.02, -0.05, 0.03])
    term = ElectricField(Context(place(POSITIONS, soft_ion(), field=field), fine))
    density = fine.scalars.from_grid(charge_density(grid_points(fine.grid)))
    dipole = 4 * POSITIONS.sum(axis=0) - sum(q * np.array(center) for q, center, _ in CHARGES)
    assert_close(term.evaluate(Ingredients(density[None])).energy, -field @ dipole, 1e-10)
