import numpy as np
import pytest
from numpy.testing import assert_allclose

from ase_clusteres.solver.functionals import functional

pytestmark = pytest.mark.filterwarnings("error")

LIBXC = {
    "LDA": "LDA_X,LDA_C_PZ",
    "PW92": "LDA_X,LDA_C_PW",
    "VWN": "LDA_X,LDA_C_VWN",
    "PBE": "GGA_X_PBE,GGA_C_PBE",
    "PBEsol": "GGA_X_PBE_SOL,GGA_C_PBE_SOL",
    "revPBE": "GGA_X_PBE_R,GGA_C_PBE",
    "RPBE": "GGA_X_RPBE,GGA_C_PBE",
    "BLYP": "GGA_X_B88,GGA_C_LYP",
}
every_functional = pytest.mark.parametrize("name", LIBXC)
both_spins = pytest.mark.parametrize("spins", [1, 2])


def log_uniform(rng, low, high, shape):
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))


def random_vectors(rng, lengths):
    """Gradients (spins, 3, points) with the given lengths (spins, points)."""
    vectors = rng.normal(size=(len(lengths), 3, lengths.shape[1]))
    return vectors * (lengths / np.linalg.norm(vectors, axis=1))[:, None]


def contracted(gradients):
    pairs = [(0, 0)] if len(gradients) == 1 else [(0, 0), (0, 1), (1, 1)]
    return np.array([np.sum(gradients[i] * gradients[j], axis=0) for i, j in pairs])


def sample(spins, points, densities=(1e-8, 1e4), s=(1e-3, 7e2), least_share=1e-6):
    """Densities and gradients, log-uniform in ρ, in the reduced gradient and in 1 - |ζ|."""
    rng = np.random.default_rng(0)
    density = log_uniform(rng, *densities, (1, points))
    if spins == 2:
        zeta = rng.choice([-1, 1], points) * (1 - log_uniform(rng, least_share, 1, points))
        density = density * np.array([1 + zeta, 1 - zeta]) / 2
    fermi = np.cbrt(3 * np.pi**2 * spins * density)
    return density, random_vectors(rng, 2 * fermi * density * log_uniform(rng, *s, density.shape))


def noise(spins, points):
    """A vacuum: densities of either sign, and gradients that bear no relation to them."""
    rng = np.random.default_rng(1)
    shape = (spins, points)
    density = rng.choice([-1, 0, 1, 1], shape) * log_uniform(rng, 1e-30, 1e-6, shape)
    lengths = rng.choice([0, 1, 1, 1], shape) * log_uniform(rng, 1e-30, 1e-5, shape)
    return density, random_vectors(rng, lengths)


def assert_derivatives_match_differences(xc, density, sigma, step=1e-5):
    """Compare x ∂e/∂x with a central difference in ln x, for every variable x."""
    energy, d_density, d_sigma = xc.evaluate(density, sigma)
    variables, spins = np.vstack([density, sigma]), len(density)
    derivatives = np.vstack([d_density, d_sigma]) if xc.is_gga else d_density
    for row, derivative in enumerate(derivatives):
        energies = []
        for factor in (1 + step, 1 - step):
            moved = variables.copy()
            moved[row] *= factor
            energies.append(xc.evaluate(moved[:spins], moved[spins:])[0])
        difference = (energies[0] - energies[1]) / (2 * step)
        scale = np.abs(energy)
        assert_allclose(
            variables[row] * derivative / scale, difference / scale, rtol=1e-6, atol=1e-9
        )


@every_functional
@both_spins
@pytest.mark.parametrize(("largest_s", "least_share"), [(700, 1e-2), (5, 1e-6)])
def test_equals_libxc(name, spins, largest_s, least_share):
    if name == "BLYP":
        # libxc's BLYP loses digits near full polarization; the next test covers that range.
        least_share = max(least_share, 1e-4)
    libxc = pytest.importorskip("pyscf.dft.libxc")
    xc = functional(name)
    density, gradients = sample(spins, 10000, s=(1e-3, largest_s), least_share=least_share)
    # libxc raises a spin density to its threshold, which is 1e-12 for PBE correlation.
    unclamped = density.min(axis=0) > 1e-12
    density, gradients = density[:, unclamped], gradients[..., unclamped]
    rho = np.concatenate([density[:, None], gradients], axis=1) if xc.is_gga else density
    per_electron, potentials, *_ = libxc.eval_xc(
        LIBXC[name], rho if spins == 2 else rho[0], spin=spins - 1
    )
    energy, d_density, d_sigma = xc.evaluate(density, contracted(gradients))

    assert_allclose(energy, per_electron * density.sum(axis=0), rtol=1e-9)
    # The derivatives change sign, so each is measured against its natural size as well.
    size = np.cbrt(density.sum(axis=0))
    assert_allclose(d_density / size, np.atleast_2d(potentials[0].T) / size, rtol=1e-9, atol=1e-10)
    if xc.is_gga:
        up, down = density[0], density[-1]
        size = np.array([up, up + down, down][: len(d_sigma)]) ** (-4 / 3)
        expected = np.atleast_2d(potentials[1].T)
        assert_allclose(d_sigma / size, expected / size, rtol=1e-9, atol=1e-13)
    else:
        assert d_sigma is None


def published_blyp(up, down, uu, ud, dd):
    """Becke's (1988) exchange and Miehlich et al.'s (1989) LYP, in their own variables."""
    energy = 0
    for rho, sigma in ((up, uu), (down, dd)):
        x = np.sqrt(sigma) / rho ** (4 / 3)
        becke = 0.0042 * x**2 / (1 + 6 * 0.0042 * x * np.arcsinh(x))
        energy -= rho ** (4 / 3) * (1.5 * (3 / (4 * np.pi)) ** (1 / 3) + becke)
    a, b, c, d = 0.04918, 0.132, 0.2533, 0.349
    rho = up + down
    r = rho ** (-1 / 3)
    omega = np.exp(-c * r) / (1 + d * r) * r**11
    delta = c * r + d * r / (1 + d * r)
    bracket = (
        2 ** (11 / 3) * 0.3 * (3 * np.pi**2) ** (2 / 3) * (up ** (8 / 3) + down ** (8 / 3))
        + (47 - 7 * delta) / 18 * (uu + 2 * ud + dd)
        - (5 / 2 - delta / 18) * (uu + dd)
        - (delta - 11) / 9 * (up * uu + down * dd) / rho
    )
    braces = up * down * bracket - 4 / 3 * rho**2 * ud - up**2 * dd - down**2 * uu
    return energy - 4 * a * up * down / (rho * (1 + d * r)) - a * b * omega * braces


def test_blyp_equals_complex_step_derivatives_of_the_published_formula():
    density, gradients = sample(2, 5000)
    sigma = contracted(gradients)
    energy, *derivatives = functional("BLYP").evaluate(density, sigma)
    variables = np.vstack([density, sigma])
    assert_allclose(energy, published_blyp(*variables), rtol=1e-9)
    for row, derivative in enumerate(np.vstack(derivatives)):
        moved = variables.astype(complex)
        moved[row] *= 1 + 1e-20j
        assert_allclose(derivative, published_blyp(*moved).imag / moved[row].imag, rtol=1e-9)


@every_functional
@both_spins
def test_derivatives_are_those_of_the_energy(name, spins):
    density, gradients = sample(spins, 500, s=(1e-2, 30), least_share=1e-3)
    assert_derivatives_match_differences(functional(name), density, contracted(gradients))


@every_functional
@pytest.mark.parametrize("ratio", [-0.5, -0.02, -1e-3, 0, 1e-7, 4e-7])
def test_derivatives_stay_exact_in_a_nearly_empty_channel(name, ratio):
    up, gradient = sample(1, 100, s=(1e-2, 30))
    density, gradients = np.vstack([up, ratio * up]), np.vstack([gradient, ratio * gradient])
    assert_derivatives_match_differences(functional(name), density, contracted(gradients))


@every_functional
def test_derivatives_stay_exact_at_huge_gradients(name):
    density, gradients = sample(1, 200, densities=(1e-15, 1e-6), s=(1e2, 1e8))
    assert_derivatives_match_differences(functional(name), density, contracted(gradients))


@every_functional
def test_equal_spins_give_the_unpolarized_result(name):
    density, gradients = sample(1, 200, s=(1e-1, 30))
    sigma = contracted(gradients)
    paired = functional(name).evaluate(density, sigma)
    split = functional(name).evaluate(np.tile(density / 2, (2, 1)), np.tile(sigma / 4, (3, 1)))
    assert_allclose(split[0], paired[0], rtol=1e-12)
    assert_allclose(split[1], np.tile(paired[1], (2, 1)), rtol=1e-11)
    if functional(name).is_gga:
        assert_allclose(split[2].sum(axis=0) / 4, paired[2][0], rtol=1e-9)


@every_functional
@both_spins
def test_vacuum_is_quiet(name, spins):
    density, gradients = noise(spins, 50000)
    energy, d_density, d_sigma = functional(name).evaluate(density, contracted(gradients))
    assert np.abs(energy).max() < 1e-6
    # Becke's potential grows with the gradient; the others are bounded by the local density.
    assert np.abs(d_density).max() < (2 if name == "BLYP" else 0.1)
    empty = (density <= 0).all(axis=0)
    assert not energy[empty].any() and not d_density[:, empty].any()
    if d_sigma is not None:
        flux = 2 * d_sigma[::2, None] * gradients
        if spins == 2:
            flux += d_sigma[1] * gradients[::-1]
        assert np.abs(flux).max() < 0.1


@every_functional
def test_empty_channel_has_a_tame_potential_that_ignores_rounding(name):
    r = np.linspace(0, 12, 200)
    up = np.exp(-2 * r) / np.pi
    sigma = np.array([4 * up**2, 0 * up, 0 * up])
    below, empty, above = (
        functional(name).evaluate(np.array([up, ratio * up]), sigma)[1]
        for ratio in (-1e-15, 0, 1e-15)
    )
    assert np.abs(empty).max() < 1
    assert_allclose(below, empty, atol=1e-4)
    assert_allclose(above, empty, atol=1e-4)


@every_functional
def test_hydrogen_atom_equals_libxc(name):
    libxc = pytest.importorskip("pyscf.dft.libxc")
    r = np.linspace(0.01, 15, 1500)
    rho = np.zeros((2, 4, len(r)))
    rho[0, 0] = np.exp(-2 * r) / np.pi
    rho[0, 1] = -2 * rho[0, 0]
    xc = functional(name)
    per_electron = libxc.eval_xc(LIBXC[name], rho if xc.is_gga else rho[:, 0], spin=1)[0]
    energy = xc.evaluate(rho[:, 0], contracted(rho[:, 1:]))[0]
    weights = 4 * np.pi * r**2 * (r[1] - r[0])
    assert weights @ energy == pytest.approx(weights @ (per_electron * rho[0, 0]), abs=1e-8)


@both_spins
def test_points_are_independent_and_inputs_untouched(spins):
    density, gradients = sample(spins, 20001)
    sigma = contracted(gradients)
    density.flags.writeable = sigma.flags.writeable = False
    whole = functional("PBE").evaluate(density, sigma)
    some = functional("PBE").evaluate(density[:, ::1000], sigma[:, ::1000])
    for everywhere, there in zip(whole, some, strict=True):
        assert_allclose(everywhere[..., ::1000], there, rtol=1e-12)


def test_no_points():
    results = functional("BLYP").evaluate(np.empty((2, 0)), np.empty((3, 0)))
    assert [result.shape for result in results] == [(0,), (2, 0), (3, 0)]


def test_names_in_any_case():
    assert functional("pbeSOL").name == "PBEsol"
    assert [functional(name).is_gga for name in LIBXC] == [False] * 3 + [True] * 5


@pytest.mark.parametrize("name", ["PEB", "", None])
def test_unknown_name_lists_the_choices(name):
    with pytest.raises(ValueError, match=", ".join(LIBXC)):
        functional(name)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="density must have shape"):
        functional("LDA").evaluate(np.ones(5))
    with pytest.raises(ValueError, match=r"needs sigma of shape \(1, 5\)"):
        functional("PBE").evaluate(np.ones((1, 5)))
    with pytest.raises(ValueError, match=r"needs sigma of shape \(3, 5\)"):
        functional("PBE").evaluate(np.ones((2, 5)), np.ones((2, 5)))
