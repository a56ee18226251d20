"""Bessel functions, harmonics and quadrature against SciPy, and the basis that they make."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import spherical_jn
from solver_tools import assert_close, ball_rule, discretize, line_rule, scipy_harmonics

from ase_clusteres.solver.basis.bessel import BesselTable
from ase_clusteres.solver.basis.harmonics import degrees_and_orders, parities, real_harmonics
from ase_clusteres.solver.basis.quadrature import octant_rule, radial_rule
from ase_clusteres.solver.basis.samples import between_samples
from ase_clusteres.solver.basis.waves import RadialWaves


def scipy_zeros(l, stop):
    mesh = np.arange(l + 1, stop + 1.0)
    values = spherical_jn(l, mesh)
    starts = mesh[:-1][values[:-1] * values[1:] < 0]
    zeros = np.array([brentq(lambda x: spherical_jn(l, x), a, a + 1, xtol=1e-14) for a in starts])
    return zeros[zeros <= stop]


@pytest.mark.parametrize(("lmax", "xmax"), [(0, 5.0), (6, 300.0), (60, 20.0), (250, 400.0)])
def test_bessel_table_matches_scipy(lmax, xmax):
    x = np.r_[0, 1e-9, 0.125, xmax, np.random.default_rng(0).uniform(0, xmax, 200)]
    l = np.arange(lmax + 1)[:, None]
    assert_close(BesselTable(lmax, xmax)(l, x), spherical_jn(l, x), 1e-13)


@pytest.mark.parametrize(("wave", "parity"), [(np.cos, 1), (np.sin, -1)])
def test_a_wave_is_found_between_its_samples_and_is_zero_past_them(wave, parity):
    k, x = 2 * np.pi / 16, np.random.default_rng(0).uniform(0, 36, (20, 10))
    samples = wave(k * np.arange(40))
    assert_close(between_samples(samples, parity, x), wave(k * x), 7e-7)
    assert not between_samples(samples, parity, np.array([36, 1e30, np.inf])).any()


def test_bessel_table_refuses_to_extrapolate():
    with pytest.raises(ValueError, match="beyond"):
        BesselTable(3, 10.0)(2, np.array([20.0]))


@pytest.mark.parametrize("degree", [0, 1, 7, 40, 90])
def test_bessel_zeros_match_scipy_and_none_is_missed(degree):
    l, x = BesselTable(91, 121.0).zeros(90)
    assert_close(x[(l == degree) & (x <= 120)], scipy_zeros(degree, 120), 1e-12)


def test_harmonics_match_scipy():
    axes = np.r_[np.eye(3), -np.eye(3), [[1e-9, 2e-9, 1], [1e-9, 0, -1]]]
    points = np.r_[axes, np.random.default_rng(0).normal(size=(40, 3))]
    assert_close(real_harmonics(80, points), scipy_harmonics(80, points), 1e-11)


def test_p_harmonics_go_as_y_z_x():
    assert_close(
        real_harmonics(1, np.eye(3)[[1, 2, 0]])[1:], np.sqrt(0.75 / np.pi) * np.eye(3), 1e-15
    )


@pytest.mark.parametrize("axis", range(3))
def test_parity_class_gives_the_sign_under_each_mirror(axis):
    points = np.random.default_rng(0).normal(size=(5, 3))
    mirrored = points * np.where(np.arange(3) == axis, -1, 1)
    signs = (-1) ** (parities(*degrees_and_orders(9)) >> axis & 1)
    assert_close(real_harmonics(9, mirrored), signs[:, None] * real_harmonics(9, points), 1e-13)


@pytest.mark.parametrize("size", [1, 4, 9])
def test_one_octant_integrates_the_products_within_a_class(size):
    cos, phi, weights = octant_rule(size, size)
    z, phi = (values.ravel() for values in np.meshgrid(cos, phi, indexing="ij"))
    sin, lmax = np.sqrt(1 - z**2), 2 * size - 1
    harmonics = scipy_harmonics(lmax, np.c_[sin * np.cos(phi), sin * np.sin(phi), z])
    classes = parities(*degrees_and_orders(lmax))
    overlap = 8 * harmonics * weights.ravel() @ harmonics.T * (classes[:, None] == classes)
    assert_close(overlap, np.eye(classes.size), 1e-13)


@pytest.mark.parametrize("rule", ["midpoint", "gauss-jacobi"])
def test_radial_rules_integrate_a_gaussian(rule):
    r, weights = radial_rule(rule, 7.0, 30)
    assert_close(weights @ np.exp(-(r**2)), np.sqrt(np.pi) / 4, 1e-13)


def test_radial_functions_are_orthonormal_and_vanish_at_the_wall():
    waves = RadialWaves.below(9.0, 8.0, 50)
    r, weights = line_rule(0, 9.0, 120)
    values = waves.at(r)
    present = np.arange(values.shape[1]) < waves.counts[:, None]
    expected = present[:, None] * np.eye(values.shape[1])
    assert_close(values * weights * r**2 @ values.mT, expected, 1e-12)
    assert_close(waves.at(np.array([9.0])), 0, 1e-12)


def test_basis_is_orthonormal():
    discretization = discretize()
    indices, (points, weights) = discretization.bases[0].indices, ball_rule(6.0, 40, 11)
    harmonics = discretization.bases[0].harmonics.partners[0] @ real_harmonics(5, points)
    radial = discretization.waves.at(np.linalg.norm(points, axis=1))
    functions = radial[indices.l, indices.n] * harmonics[indices.channel]
    assert_close(functions * weights @ functions.T, np.eye(discretization.size), 1e-12)


def test_basis_holds_exactly_the_waves_below_the_cutoff():
    # No wave of the highest degrees lies below this cutoff.
    discretization = discretize(radius=5.0, ecut=4.5, lmax=12)
    zeros = [np.tile(scipy_zeros(l, 15), 2 * l + 1) for l in range(13)]
    expected = np.sort(np.concatenate(zeros) / 5) ** 2 / 2
    assert_close(np.sort(discretization.bases[0].kinetic), expected, 1e-12)


def test_uniform_basis_has_as_many_waves_for_every_l():
    discretization = discretize(lmax=7, nradial=4)
    assert discretization.size == 4 * 8**2
    expected = [scipy_zeros(l, 25)[:4] for l in range(8)]
    assert_close(discretization.waves.k * 6.0, expected, 1e-12)


@pytest.mark.parametrize("group", ["Cs", "C3", "D6h", "Td", "Ih", "Dinfh", "Kh"])
def test_blocks_share_out_the_whole_basis(group):
    levels = [np.repeat(b.kinetic, b.degeneracy) for b in discretize(group).bases]
    assert_close(np.sort(np.concatenate(levels)), np.sort(discretize().bases[0].kinetic), 1e-12)
