"""Which functionals are taken, with which potentials, and how the others are refused."""

import copy
import pickle
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from ase.build import molecule
from pytest import approx

from ase_clusteres import ClusterES, InputError
from ase_clusteres._input.system import make_system
from ase_clusteres.solver.functionals import functional, libxc

needs_libxc = pytest.mark.skipif(not find_spec("pyscf"), reason="needs the libxc extra")
needs_dispersion = pytest.mark.skipif(not find_spec("dftd4"), reason="needs the dispersion extra")


def system(**parameters):
    return make_system(molecule("H2"), ClusterES(**parameters).parameters)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("xc", ["pbe0", "B3LYP", "R2scan"])
def test_functionals_of_the_orbitals_take_the_potentials_of_pbe(xc):
    assert system(xc=xc).pseudos == system(xc="PBE", pseudopotentials="oncv").pseudos
    assert system(xc=xc, pseudopotentials="gth").pseudos == system(xc="PBE").pseudos


def test_a_table_follows_the_functional_unless_it_was_named(tmp_path):
    atoms = molecule("H2")
    for named, expected in ({}, "oncv"), ({"pseudopotentials": "gth"}, "gth"):
        atoms.calc = calc = ClusterES(accuracy=0.1, txt=None, **named)
        atoms.get_potential_energy()
        calc.write(tmp_path / "H2.ces")
        twins = (
            copy.deepcopy(calc),
            pickle.loads(pickle.dumps(calc)),
            ClusterES(tmp_path / "H2.ces"),
        )
        for each in calc, *twins:
            assert each.parameters["pseudopotentials"] == "gth"
            each.set(xc="PBE0")
            assert each.parameters["pseudopotentials"] == expected
            assert ClusterES(**each.todict()).parameters["pseudopotentials"] == expected


@needs_libxc
@pytest.mark.filterwarnings("error")
def test_a_gga_of_libxc_gets_potentials_of_its_own():
    (pseudo, _), (of_pbe, _) = system(xc="BP86").pseudos, system(xc="PBE0").pseudos
    assert pseudo.name == of_pbe.name and pseudo.xc == "BP86" and pseudo != of_pbe


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("B3LYP-D3(BJ)", "xc='B3LYP', dispersion='d3bj'"),
        ("pbe0-d4", "xc='PBE0', dispersion='d4'"),
        ("PBE+D3", "xc='PBE', dispersion='d3bj' or xc='PBE', dispersion='d3zero'"),
    ],
)
def test_a_name_with_dispersion_is_answered_with_the_call(name, call):
    with pytest.raises(InputError, match=call):
        ClusterES(xc=name)


@needs_libxc
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("wB97X-V", "non-local correlation"),
        ("SCANL", "Laplacian"),
        ("B2PLYP", "double hybrid"),
        ("wB97X-D", "dispersion correction of its own"),
        ("GGA_X_LB", "no energy"),
        ("CAM-B3LPY", "Did you mean CAM-B3LYP"),
    ],
)
def test_what_cannot_be_run_whole_is_refused(name, reason):
    with pytest.raises(InputError, match=reason):
        ClusterES(xc=name)


@needs_dispersion
def test_damping_parameters_are_never_borrowed():
    with pytest.raises(InputError, match=r"No damping parameters of D3\(BJ\) .* for LDA"):
        system(dispersion="d3bj")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dftd4.interface", None)
    with pytest.raises(InputError, match=r"pip install 'ase-clusteres\[dispersion\]'"):
        system(xc="PBE", dispersion="d4")

    monkeypatch.setattr(libxc, "find_spec", lambda name: None)
    for cached in libxc._library, libxc._numbers:
        monkeypatch.setattr(libxc, cached.__name__, cached.__wrapped__)
    with pytest.raises(InputError, match=r"pip install 'ase-clusteres\[libxc\]'"):
        ClusterES(xc="HSE06")


@needs_libxc
@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("name", ["PBE0", "B3LYP", "r2SCAN", "CAM-B3LYP", "HSE06", "TPSS", "PW91"])
def test_formulas_and_shares_are_those_of_pyscf(name, spins):
    from pyscf.dft import libxc as theirs

    rng, xc, points = np.random.default_rng(0), functional(name), 200
    density = np.exp(rng.uniform(np.log(0.1), np.log(10), (spins, points)))
    gradients = rng.normal(size=(spins, 3, points)) * density[:, None] ** (4 / 3)
    sigma = np.einsum("sxp,txp->stp", gradients, gradients)[np.triu_indices(spins)]
    tau = sigma[::2] / (8 * density) + rng.uniform(0.1, 8, density.shape) * density ** (5 / 3)
    variables = np.concatenate([density[:, None], gradients, tau[:, None]], axis=1)
    variables = variables[:, : 4 + xc.is_meta]

    per_electron, (by_density, *_), *_ = theirs.eval_xc(name, variables.squeeze(), spins - 1)
    found = xc.derivatives(density, sigma, tau)
    assert found.energy == approx(per_electron * density.sum(axis=0), rel=2e-5)
    assert found.by_density.T.squeeze() == approx(by_density, rel=1e-4, abs=1e-5)
    omega, far, more = theirs.rsh_coeff(name)
    if exchange := xc.exact_exchange:
        ours = exchange.omega, exchange.full + exchange.long_range, exchange.full
        assert ours == approx((omega, far, far + more))
    else:
        assert far == more == 0
