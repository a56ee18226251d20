"""Both eigensolvers, against the harmonic oscillator and against dense diagonalization."""

import numpy as np
import pytest
from solver_tools import assert_close, blocks, discretize, grid_points

from ase_clusteres.solver.eigen.chebyshev import chebyshev, upper_bound
from ase_clusteres.solver.eigen.lobpcg import lobpcg
from ase_clusteres.solver.eigen.space import Rough, VectorSpace
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.parallel.workspace import Workspace

SIZE = 200


def within(error, wanted=None):
    """The same tolerance for the ``wanted`` lowest bands, and none for the others."""
    return lambda values: np.where(np.arange(values.size) < (wanted or values.size), error, np.inf)


def filtered(operator, start, tolerance, steps):
    """The Chebyshev filter, from where two steps of LOBPCG end."""
    return chebyshev(operator, lobpcg(operator, start, tolerance, 2).vectors, tolerance, steps)


either_solver = pytest.mark.parametrize("solve", [lobpcg, filtered], ids=["lobpcg", "chebyshev"])


def smooth_start(operator, count, dtype=float):
    noise = np.random.default_rng(1).normal(size=(count, operator.kinetic.size))
    return (noise / (1 + operator.kinetic) ** 2).astype(dtype)


class Dense:
    """A kinetic diagonal plus a random potential. It records how many vectors it is given."""

    rough = None

    def __init__(self, copies=1):
        kinetic = 0.5 * np.arange(SIZE // copies) ** (2 / 3)
        noise = np.random.default_rng(0).normal(scale=0.05, size=(kinetic.size,) * 2)
        self.kinetic = np.tile(kinetic, copies)
        self.matrix = np.kron(np.eye(copies), np.diag(kinetic) + noise + noise.T)
        self.values, columns = np.linalg.eigh(self.matrix)
        self.vectors, self.batches = columns.T, []
        self.space = VectorSpace(Communicator(), Threads(), SIZE)
        self.workspace = Workspace()

    def apply(self, vectors, out):
        self.batches.append(len(vectors))
        out[:] = vectors @ self.matrix

    def check(self, pairs, count, tolerance=1e-11):
        values, vectors = pairs.values[:count], pairs.vectors[:count]
        assert_close(values, self.values[:count], tolerance)
        assert_close(vectors @ vectors.T, np.eye(count), tolerance)
        assert_close(vectors @ self.matrix, values[:, None] * vectors, np.sqrt(tolerance))


class Well:
    """-∇²/2 + V within one block."""

    rough = None

    def __init__(self, basis, potential):
        self.kinetic, self.transform = basis.kinetic, basis.transform(float)
        self.weighted = potential * basis.discretization.grid.weights
        self.space = VectorSpace(Communicator(), Threads(), basis.size)
        self.workspace = Workspace()

    def apply(self, vectors, out):
        self.transform.multiply(vectors, self.weighted, out, self.workspace)
        out += vectors * self.kinetic


@either_solver
def test_levels_of_an_off_centre_anisotropic_oscillator(solve):
    discretization = discretize(radius=5.8, lmax=11, ecut=18.0, oversampling=1.3)
    frequencies = np.array([1.0, 1.1, 1.25])
    offsets = grid_points(discretization.grid) - [0.2, -0.3, 0.25]
    well = Well(discretization.bases[0], offsets**2 @ frequencies**2 / 2)
    expected = np.sort((np.array(list(np.ndindex(3, 3, 3))) + 0.5) @ frequencies)
    pairs = solve(well, smooth_start(well, 10), within(1e-9, wanted=4), 60)
    assert_close(pairs.values[:4], expected[:4], 1e-7)


@either_solver
@pytest.mark.parametrize("group", ["C3", "Td", "Ih", "Dinfh", "Kh"])
def test_levels_and_degeneracies_of_the_isotropic_oscillator(solve, group):
    discretization, levels = discretize(group, radius=6.5, lmax=3, ecut=21.0), []
    potential = np.sum(grid_points(discretization.grid) ** 2, axis=1) / 2
    for basis in blocks(discretization):
        well, count = Well(basis, potential), 16 if group == "C3" else 6
        pairs = solve(well, smooth_start(well, count), lambda v: np.where(v < 5, 1e-11, 1e-2), 60)
        levels += list(np.repeat(pairs.values[pairs.values < 5], basis.degeneracy))
    assert_close(np.sort(levels), np.repeat([1.5, 2.5, 3.5, 4.5], [1, 3, 6, 10]), 1e-8)


@either_solver
@pytest.mark.parametrize("copies", [1, 4], ids=["simple", "degenerate"])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-13), (np.float32, 1e-7)])
def test_eigenpairs_match_dense_diagonalization(solve, copies, dtype, error):
    operator = Dense(copies)
    pairs = solve(operator, smooth_start(operator, 12, dtype), within(error, wanted=8), 100)
    assert pairs.vectors.dtype == dtype
    assert pairs.errors[:8].max() <= error
    operator.check(pairs, 8, 100 * error)


def test_lobpcg_locks_the_bands_that_have_converged():
    operator = Dense()
    start = np.r_[operator.vectors[:5], smooth_start(operator, 3)]
    operator.check(lobpcg(operator, start, within(1e-13, wanted=7), 100), 7)
    assert max(operator.batches[1:]) == 2


@either_solver
def test_a_converged_start_is_left_alone(solve):
    operator = Dense()
    pairs = solve(operator, operator.vectors[:6], within(1e-13), 100)
    operator.check(pairs, 6)
    assert len(operator.batches) < 15


def test_lobpcg_starts_from_linearly_dependent_vectors():
    operator = Dense()
    start = smooth_start(operator, 6)
    start = np.r_[start, start[:2], [start.sum(axis=0), np.zeros(SIZE)]]
    operator.check(lobpcg(operator, start, within(1e-13), 100, count=6), 6)


def test_lobpcg_returns_as_many_bands_as_the_start_spans():
    operator = Dense()
    pairs = lobpcg(operator, np.tile(smooth_start(operator, 4), (2, 1)), within(1e-13), 100)
    assert pairs.values.size == 4
    operator.check(pairs, 4)


@pytest.mark.parametrize("count", [SIZE // 2 + 10, SIZE])
def test_lobpcg_survives_more_directions_than_the_space_has(count):
    operator = Dense()
    start = np.random.default_rng(1).normal(size=(count, SIZE))
    operator.check(lobpcg(operator, start, within(1e-13), 20), count, 1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_lobpcg_stays_stable_when_asked_for_the_impossible(dtype, tolerance):
    operator = Dense()
    pairs = lobpcg(operator, smooth_start(operator, 8, dtype), within(0.0), 150)
    operator.check(pairs, 8, tolerance)


def test_an_operator_that_is_not_finite_raises():
    operator = Dense()
    operator.matrix[3, 3] = np.nan
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        lobpcg(operator, smooth_start(operator, 4), within(1e-9), 5)


def test_lanczos_bounds_the_spectrum_closely():
    operator = Dense()
    assert operator.values[-1] <= upper_bound(operator, np.dtype(float)) < 1.5 * operator.values[-1]


@pytest.mark.parametrize("columns", [None, np.arange(SIZE)[np.arange(SIZE) % 40 < 38][:120]])
def test_corrections_from_a_rough_operator_lead_to_the_exact_eigenpairs(columns):
    """Even a tenth of the potential may be wrong, and the short waves may be left out."""
    exact, rough = Dense(), Dense()
    # The waves that are left out must lie well above the bands.
    shift = 0 if columns is None else 5.0 * ~np.isin(np.arange(SIZE), columns)
    exact.kinetic, exact.matrix = exact.kinetic + shift, exact.matrix + np.eye(SIZE) * shift
    exact.values = np.linalg.eigvalsh(exact.matrix)
    kept = np.arange(SIZE) if columns is None else columns
    rough.matrix = (0.9 * exact.matrix + 0.1 * np.diag(exact.kinetic))[np.ix_(kept, kept)]
    rough.kinetic, rough.space = (
        exact.kinetic[kept],
        VectorSpace(Communicator(), Threads(), kept.size),
    )
    exact.rough, vectors = Rough(rough, columns), smooth_start(exact, 8)
    for _ in range(100):
        vectors = (pairs := lobpcg(exact, vectors, within(1e-20), 2)).vectors
        assert_close(vectors @ vectors.T, np.eye(8), 1e-10)
    exact.check(pairs, 5)
    assert len(exact.batches) == 100 < len(rough.batches)
