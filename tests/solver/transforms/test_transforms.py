"""Between coefficients and the grid, with both back ends."""

import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array
from solver_tools import (
    apply_potential,
    assert_close,
    blocks,
    discretize,
    gaussian,
    grid_points,
    orbitals_at,
    scipy_harmonics,
)

from ase_clusteres.solver.basis.harmonics import EVERY_ORDER, degrees_and_orders, parities
from ase_clusteres.solver.compiled.processor import lanes
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.transforms import shtns
from ase_clusteres.solver.transforms.angular import BACK_ENDS, AngularTransforms
from ase_clusteres.solver.transforms.channels import Channels
from ase_clusteres.solver.transforms.grid import Grid, ShellGroup

# All sixteen, as sets of flips: bits 0, 1 and 2 reverse x, y and z.
D2H_SUBGROUPS = sorted(
    {tuple(sorted({0, a, b, c, a ^ b, a ^ c, b ^ c, a ^ b ^ c})) for a, b, c in np.ndindex(8, 8, 8)}
)
TRIMMED = {"oversampling": 1.4, "quadrature": "midpoint", "reach": 2.5, "tolerance": 1e-3}


@pytest.fixture(params=BACK_ENDS)
def back_end(request):
    if request.param == "shtns":
        pytest.importorskip("shtns")
    return request.param


class TwoShells:
    """The angular transform of two shells of unit radius, for one set of parity classes."""

    def __init__(self, back_end, flips, parity, lmax, size, dtype=float, mmax=EVERY_ORDER):
        group = ShellGroup(slice(0, 2), lmax, size)
        grid = Grid(np.ones(2), np.ones(2), (group,), flips)
        classes = grid.classes([(-1) ** (parity & flip).bit_count() for flip in flips])
        l, m = degrees_and_orders(lmax)
        self.held, self.dtype = np.isin(parities(l, m), classes) & (abs(m) <= mmax), dtype
        rows = csr_array(eye_array(l.size))[np.flatnonzero(self.held)]
        self.channels = Channels.of(rows, classes, grid.octants, (lmax, mmax), dtype)
        self.weights = grid.view(grid.weights, group).astype(dtype)
        self.directions = grid.directions(group).reshape(-1, 3)
        self.angular = AngularTransforms(grid.octants, back_end).of(group, (lmax, mmax), dtype)
        assert isinstance(self.angular, shtns.ShtnsTransform) == (back_end == "shtns")

    def random(self):
        """Coefficients [shell, harmonic, lane]."""
        shape = 2, self.held.sum(), lanes(self.dtype)
        return np.random.default_rng(0).uniform(-1, 1, shape).astype(self.dtype)

    def to_grid(self, coefficients, count):
        values = np.empty((count, *self.weights.shape), self.dtype)
        self.angular.to_grid(self.channels, coefficients, values, Workspace())
        return values

    def from_grid(self, values):
        result = np.zeros((2, self.held.sum(), len(values)), self.dtype)
        self.angular.from_grid(self.channels, values, result, Workspace())
        return result

    def multiply(self, coefficients, potential, count=None):
        result, rows = coefficients.copy()[..., :count], coefficients.shape[1]
        self.angular.multiply(self.channels, result, potential, result, rows, Workspace())
        return result


@pytest.mark.parametrize("flips", D2H_SUBGROUPS, ids=str)
def test_angular_transform_round_trips(back_end, flips):
    for parity in range(8):
        two = TwoShells(back_end, flips, parity, lmax=31, size=16)
        result = two.from_grid(two.to_grid(two.random(), 1) * two.weights)
        assert_close(result, two.random()[..., :1], 1e-12)


@pytest.mark.parametrize(("lmax", "size"), [(0, 16), (33, 17), (37, 19), (63, 32), (95, 72)])
def test_angular_transform_round_trips_at_any_size(back_end, lmax, size):
    two = TwoShells(back_end, (0,), 0, lmax, size)
    assert_close(two.multiply(two.random(), two.weights), two.random(), 1e-12)


def check_the_sums_over_harmonics(two, lmax, tolerance):
    harmonics = scipy_harmonics(lmax, two.directions)[two.held]
    harmonics, coefficients = harmonics.reshape(len(harmonics), len(two.weights), -1), two.random()
    expected = np.einsum("shb,hox->bosx", coefficients, harmonics, optimize=True)
    potential = two.weights * np.random.default_rng(1).random(two.weights.shape, two.dtype)

    def check(actual, wanted):
        assert_close(actual, wanted, tolerance * abs(wanted).max())

    check(two.to_grid(coefficients, len(expected) - 1), expected[:-1])
    density = np.ones(potential.shape)
    two.angular.add_squares(two.channels, coefficients, density, Workspace())
    check(density, 1 + np.sum(expected**2, axis=0))
    check(two.from_grid(potential[None])[..., 0], np.einsum("osx,hox->sh", potential, harmonics))
    products = np.einsum("bosx,hox->shb", expected * potential, harmonics, optimize=True)
    for count in 1, len(expected) // 2, None:
        check(two.multiply(coefficients, potential, count), products[..., :count])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize(
    ("flips", "parity"), [((0,), 0), ((0, 7), 1), ((0, 2), 2), ((0, 3, 5, 6), 4), (range(8), 3)]
)
def test_angular_transform_is_the_sum_over_harmonics(back_end, flips, parity, dtype, tolerance):
    two = TwoShells(back_end, tuple(flips), parity, lmax=9, size=17, dtype=dtype)
    check_the_sums_over_harmonics(two, 9, tolerance)


@pytest.mark.parametrize(("lmax", "mmax"), [(30, 0), (30, 11), (31, 24)])
def test_angular_transform_with_a_cut_in_m(lmax, mmax):
    two = TwoShells("gemm", (0, 3), 4, lmax, size=17, dtype=np.float32, mmax=mmax)
    check_the_sums_over_harmonics(two, lmax, 1e-5)


def test_angular_transform_with_narrower_vectors(older_processor):
    two = TwoShells("gemm", (0,), 0, lmax=9, size=7, dtype=np.float32)
    check_the_sums_over_harmonics(two, 9, 1e-5)


def round_trip_error(discretization):
    """The largest entry of (overlap - 1) ψ, for random ψ of norm one in every block."""
    rng, errors = np.random.default_rng(0), []
    for basis in blocks(discretization):
        vectors = rng.normal(size=(2, basis.size))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        errors.append(
            abs(apply_potential(basis, vectors, discretization.grid.weights) - vectors).max()
        )
    return np.max(errors)


@pytest.mark.parametrize("nradial", [None, 36])
@pytest.mark.parametrize(("quadrature", "tolerance"), [("gauss-jacobi", 1e-10), ("midpoint", 1e-6)])
@pytest.mark.parametrize("group", ["C1", "C2v", "C3", "D6h", "Td", "Ih", "Dinfh", "Kh"])
def test_whole_transform_round_trips(back_end, group, quadrature, tolerance, nradial):
    # The size of a small molecule's basis.
    basis = {"radius": 9.0, "lmax": 15, "ecut": 98.0, "nradial": nradial}
    discretization = discretize(group, **basis, quadrature=quadrature, back_end=back_end)
    assert round_trip_error(discretization) < tolerance


def test_a_small_basis_round_trips_with_gauss_jacobi_and_less_well_with_midpoints():
    assert round_trip_error(discretize("Td", lmax=15, ecut=12.5)) < 1e-10
    # The first odd derivative of a product that survives at the wall is the fifth, so in a given
    # basis the midpoints' error goes as the sixth power of their step.
    coarse, fine = (
        round_trip_error(
            discretize("Td", lmax=15, ecut=12.5, quadrature="midpoint", oversampling=q)
        )
        for q in (2.0, 4.0)
    )
    assert fine < coarse / 2**6


@pytest.mark.parametrize("group", ["C1", "C2h", "C3", "Td", "Ih"])
def test_density_and_potential_match_the_orbitals_summed_term_by_term(group):
    discretization, rng = discretize(group, lmax=6), np.random.default_rng(0)
    grid = discretization.grid
    potential = grid.weights * rng.normal(size=grid.size)
    for basis in blocks(discretization):
        vectors, electrons = rng.normal(size=(3, basis.size)), np.array([2, 0.5, 0])
        values, transform = orbitals_at(basis, vectors, grid_points(grid)), basis.transform(float)
        assert_close(
            transform.density(vectors, electrons, Workspace()), electrons @ values**2, 1e-10
        )
        matrix = vectors @ apply_potential(basis, vectors, potential).T
        assert_close(matrix, values * potential @ values.T, 1e-10)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("group", ["C1", "C3v"])
def test_threads_precision_and_back_end_change_nothing(back_end, group, dtype, tolerance):
    settings, threads = {"lmax": 25, "ecut": 32.0, "radius": 7.0, **TRIMMED}, Threads(3)
    plain = discretize(group, **settings)
    other = discretize(group, **settings, back_end=back_end, processes=ProcessGrid(threads=threads))
    rng = np.random.default_rng(0)
    potential, electrons = plain.grid.weights * rng.normal(size=plain.grid.size), rng.random(7)
    vectors, field = (
        rng.normal(size=(7, plain.bases[-1].size)),
        rng.normal(size=plain.scalars.shape),
    )

    def results(discretization, dtype):
        basis, scalars = discretization.bases[-1], discretization.scalars
        return (
            apply_potential(basis, vectors.astype(dtype), potential.astype(dtype)),
            basis.transform(dtype).density(vectors.astype(dtype), electrons, Workspace()),
            scalars.to_grid(field),
            scalars.from_grid(potential),
        )

    with threads.running():
        found = results(other, dtype)
    for actual, expected in zip(found, results(plain, float), strict=True):
        assert_close(actual, expected, tolerance * abs(expected).max())
    used = other.shells.angular(dtype).values()
    assert any(isinstance(s, shtns.ShtnsTransform) for s in used) == (back_end == "shtns")


@pytest.mark.parametrize("group", ["C1", "C2v", "C3", "Td"])
def test_fields_round_trip_on_a_trimmed_grid(back_end, group):
    scalars = discretize(group, lmax=23, ecut=32.0, back_end=back_end, **TRIMMED).scalars
    field = np.random.default_rng(0).uniform(-1, 1, scalars.shape) * scalars.mask
    assert not scalars.mask.all()
    assert_close(scalars.from_grid(scalars.to_grid(field)), field, 1e-12)


@pytest.mark.parametrize("xc_oversampling", [2.0, 2.7])
@pytest.mark.parametrize("quadrature", ["gauss-jacobi", "midpoint"])
@pytest.mark.parametrize("name", ["C1", "C2v", "C3", "Td"])
def test_spectral_gradient_of_gaussians(back_end, name, quadrature, xc_oversampling):
    settings = {"quadrature": quadrature, "xc_oversampling": xc_oversampling}
    discretization = discretize(name, lmax=15, ecut=24.5, back_end=back_end, **settings)
    fine, width = discretization.fine(), 0.7
    centers = discretization.group.operations[:, None] @ [0.3, -0.5, 0.6]
    values = gaussian(grid_points(discretization.grid), centers, width).mean(axis=0)
    field = discretization.scalars.from_grid(values)[None]
    on_shells = fine.to_shells(field)
    slopes = fine.gradient_to_shells(field).reshape(-1, fine.grid.r.size)

    # A sample of the points keeps the reference cheap.
    for group in fine.grid.groups:
        points = fine.grid.points(group)[::7]
        parts = gaussian(points, centers, width)
        gradient = np.mean((centers - points).T * parts.T, axis=-1) / width**2
        found = fine.angular.to_grid(on_shells[0, :, group.shells], group)
        assert_close(found[::7], parts.mean(axis=0), 1e-9)
        found = [each.to_grid(slopes[:, group.shells], group)[::7] for each in fine.components]
        assert_close(np.array(found), gradient, 1e-8)


@pytest.mark.parametrize(("lmax", "size"), [(0, 1), (7, 15), (32, 16)])
def test_shtns_is_never_given_sizes_that_it_cannot_take(lmax, size):
    group, cut = ShellGroup(slice(0, 1), lmax, size), (lmax, lmax)
    assert not shtns.supports(group, cut)
    with pytest.raises(ValueError, match="latitudes"):
        shtns.ShtnsTransform(group, cut, (0,))


def test_shtns_plans_do_not_pile_up(monkeypatch):
    library, alive = pytest.importorskip("shtns"), weakref.WeakSet()
    original = library.sht.set_grid

    def set_grid(plan, *args, **kwargs):
        alive.add(plan)
        return original(plan, *args, **kwargs)

    monkeypatch.setattr(library.sht, "set_grid", set_grid)
    for lmax, size in np.ndindex(10, 10):
        TwoShells("shtns", tuple(range(8)), 0, 2 * lmax + 1, 16 + size)
    gc.collect()
    assert 0 < len(alive) < 50


def test_shtns_is_imported_late_and_silently():
    pytest.importorskip("shtns")
    script = (
        "import sys; from ase_clusteres.solver.transforms import angular;"
        "print('shtns' in sys.modules); angular.shtns.library(); print('shtns' in sys.modules)"
    )
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=buffered
    )
    assert (run.stdout, run.stderr) == ("False\nTrue\n", "")


def test_missing_shtns_is_reported_even_for_a_small_grid(monkeypatch):
    monkeypatch.setitem(sys.modules, "shtns", None)
    shtns.library.cache_clear()
    with pytest.raises(ImportError, match=r"libfftw3-dev.*ase-clusteres\[shtns\]"):
        discretize(lmax=1, back_end="shtns").bases[0].transform(float)
