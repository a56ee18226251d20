"""Compiled kernels against NumPy, on this processor's vectors and on narrower ones."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ase_clusteres.solver import cache
from ase_clusteres.solver.compiled import elementary
from ase_clusteres.solver.compiled.flow import loop
from ase_clusteres.solver.compiled.kernel import Record, kernel
from ase_clusteres.solver.compiled.tensors import vector
from ase_clusteres.solver.eigen import dense
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.functionals.built_in import FUNCTIONALS
from ase_clusteres.solver.functionals.table import Table

either_precision = pytest.mark.parametrize("dtype", [np.float32, np.float64])
SIZES = np.geomspace(1e-12, 1e12, 2001)
BOTH_SIGNS = np.r_[-SIZES, 0, SIZES]
ARGUMENTS = {
    "exp": BOTH_SIGNS[abs(BOTH_SIGNS) < 80],
    "expm1": BOTH_SIGNS[BOTH_SIGNS < 80],
    "log": np.r_[SIZES, np.linspace(0.5, 2, 301)],
    "log1p": BOTH_SIGNS[BOTH_SIGNS > -0.99],
    "cbrt": np.r_[0, SIZES**2],
    "arcsinh": BOTH_SIGNS,
    "arctan": BOTH_SIGNS,
}


@kernel
def mapped(source, target, name):
    for start in loop(0, source.shape[0], source.lanes):
        run = vector(start, source.shape[0])
        target[run] = getattr(elementary, name)(source[run])


@either_precision
@pytest.mark.parametrize("name", ARGUMENTS)
def test_elementary_functions_are_good_to_rounding(name, dtype):
    x = ARGUMENTS[name].astype(dtype)
    found = np.full(x.size + 1, 7, dtype)
    mapped(x, found[:-1], name=name)
    assert_allclose(found[:-1], getattr(np, name)(x.astype(float)), rtol=5 * np.finfo(dtype).eps)
    assert found[-1] == 7


@either_precision
def test_an_exponential_far_below_the_range_is_zero(dtype):
    found = np.ones(2, dtype)
    mapped(np.array([-1e4, -1e30], dtype), found, name="exp")
    assert not found.any()


def test_an_array_that_a_kernel_would_misread_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        mapped(np.ones(8)[::2], np.ones(4), name="exp")
    with pytest.raises(TypeError, match="complex"):
        mapped(np.ones(4, complex), np.ones(4), name="exp")


def test_a_kernel_leaves_the_processors_rounding_as_it_was():
    mapped(np.ones(3), np.ones(3), name="exp")
    assert np.float64(1e-300) * 1e-15 > 0


def check_dense_products(rows, others, columns, dtype):
    rng, tolerance = np.random.default_rng(0), 300 * np.finfo(dtype).eps
    left, right = (rng.normal(size=(n, columns + 3)).astype(dtype)[:, 1:-2] for n in (rows, others))
    assert_allclose(dense.products(left, right), left @ right.T.astype(float), atol=tolerance * 10)
    both = np.concatenate([right, left])
    found = dense.products(left, both, symmetric_from=others)
    assert_allclose(found, left @ both.T.astype(float), rtol=tolerance, atol=tolerance * 10)

    coefficients, order = rng.normal(size=(rows, rows + others)), rng.permutation(rows)
    expected, rest = coefficients @ both + left[order], both[rows:].copy()
    dense.combine(coefficients, both, both[:rows], left, order)
    assert_allclose(both[:rows], expected, atol=tolerance)
    assert np.array_equal(both[rows:], rest)


@either_precision
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (0, 3, 40), (3, 0, 40), (2, 3, 0), (7, 13, 1100), (101, 9, 67)], ids=str
)
def test_dense_products(shape, dtype):
    check_dense_products(*shape, dtype)


def test_dense_products_with_narrower_vectors(older_processor):
    check_dense_products(7, 13, 1100, np.float32)


def test_threads_may_all_ask_for_a_new_kernel_at_once():
    def work(index):
        found = np.empty(5)
        mapped(np.full(5, index + 0.5), found, name="floor")
        return found[-1]

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(6))) == list(range(6))


def gas(spins, count=501):
    """From the vacuum to a core, with reduced gradients up to 30."""
    rng = np.random.default_rng(1)
    density = 10 ** rng.uniform(-8, 3, (spins, count))
    slopes = density ** (4 / 3) * 10 ** rng.uniform(-2, 2, (3, spins, count))
    first, second = np.triu_indices(spins)
    sigma = np.sum(slopes[:, first] * slopes[:, second], axis=0)
    return (
        density,
        sigma,
        sigma[::2] / (8 * density) + density ** (5 / 3) * rng.uniform(0, 12, count),
    )


def check_formula(xc, spins):
    density, sigma, tau = gas(spins)
    given = density, sigma if xc.is_gga else None, tau if xc.is_meta else None
    found, expected = xc.derivatives(*given), xc.formula.source(*given)
    # Each derivative times its variable is an energy.
    for factor, ours, theirs in zip((1, *given), found, expected, strict=True):
        if ours is not None:
            scale = factor / density.sum(axis=0) ** (4 / 3)
            assert_allclose(ours * scale, theirs * scale, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("xc", FUNCTIONALS, ids=lambda xc: xc.name)
def test_a_compiled_functional_is_its_formula(xc, spins):
    check_formula(xc, spins)


def test_a_functional_with_narrower_vectors(older_processor):
    check_formula(functional("PBE"), 1)


@pytest.mark.parametrize("name", ["PBE", "B3LYP"])
def test_a_table_is_its_formula_and_has_exact_derivatives(name):
    formula, (density, sigma, _) = functional(name).formula, gas(1)
    table = Table.of(formula)
    found, expected, scale = table(density, sigma, None), formula(density, sigma, None), density[0]
    assert_allclose(found.energy / scale ** (4 / 3), expected.energy / scale ** (4 / 3), atol=3e-6)
    assert_allclose(
        found.by_density / np.cbrt(scale), expected.by_density / np.cbrt(scale), atol=1e-3
    )

    step = 1e-6
    higher, lower = (table(density * (1 + s), sigma * (1 + 3 * s), None) for s in (step, -step))
    slope = density * found.by_density + 3 * sigma * found.by_sigma
    assert_allclose((higher.energy - lower.energy) / (2 * step), slope[0], rtol=1e-7)
    assert not np.any(table(np.array([[0.0, -1e-3]]), np.ones((1, 2)), None)[0])


def test_a_formula_with_a_large_jump_gets_no_table():
    def jumping(density, sigma, tau):
        found = functional("PBE").formula(density, sigma, tau)
        return found._replace(energy=found.energy * np.where(density[0] > 0.1, 1.1, 1))

    assert Table.of(jumping) is None


SCRIPT = """
import numpy as np
from ase_clusteres.solver.compiled import machine_code
from ase_clusteres.solver.eigen import dense

compiled, original = [], machine_code._compiled
machine_code._compiled = lambda *given: compiled.append(1) or original(*given)
assert dense.products(np.ones((1, 5)), np.ones((1, 5))) == 5
print(len(compiled))
"""


def test_machine_code_is_kept_and_is_taken_only_if_it_is_whole_and_the_users_own(tmp_path):
    def compilations():
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment))

    assert (compilations(), compilations()) == (1, 0)
    (path,) = (tmp_path / "ase-clusteres").iterdir()
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert compilations() == 1
    if hasattr(os, "geteuid"):
        path.chmod(0o666)
        assert (compilations(), compilations()) == (1, 0)


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="Windows has no such owners")
def test_another_users_file_serves_as_data_but_not_as_code(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.store("name", b"content")
    assert cache.load("name", private=True) == b"content"
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert (cache.load("name"), cache.load("name", private=True)) == (b"content", None)


@dataclass(frozen=True, eq=False)
class Numbers(Record):
    values: np.ndarray


@kernel
def first_of(record, out):
    out[0] = record.values[0]


def test_a_copy_of_a_record_has_its_own_arrays():
    original, out = Numbers(np.ones(3)), np.zeros(1)
    first_of(original, out)
    copied = deepcopy(original)
    original.values[0] = 2
    first_of(copied, out)
    assert out[0] == 1
