"""Which functionals are taken, with which potentials, and how the others are refused."""

import copy
import pickle
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from ase.build import molecule
from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc
from ase.data import chemical_symbols
from ase.units import Bohr, Hartree, J, mol
from pytest import approx

from ase_clusteres import ClusterES, InputError
from ase_clusteres._input.system import make_system
from ase_clusteres._restart.migrations import current_solution
from ase_clusteres.solver.functionals import damped_c6, dispersion, functional, libxc, method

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


@needs_dispersion
@pytest.mark.parametrize(
    ("name", "xc", "dispersion"),
    [
        ("B3LYP-D3(BJ)", "B3LYP", "d3bj"),
        ("r2scan-d4", "r2SCAN", "d4"),
        ("PBE+D3zero", "PBE", "d3zero"),
    ],
)
def test_a_name_with_dispersion_is_the_functional_with_that_correction(name, xc, dispersion):
    assert not system(xc=name).changes_from(system(xc=xc, dispersion=dispersion))
    calc = ClusterES(xc=name)
    calc.set(xc=xc)
    assert not make_system(molecule("H2"), calc.parameters)[0].changes_from(system(xc=xc))


@pytest.mark.parametrize(
    ("parameters", "cure"),
    [
        ({"xc": "PBE-D3"}, r"PBE-D3\(BJ\).*PBE-D3\(0\)"),
        ({"xc": "PBE0-D4", "dispersion": "d3bj"}, "already includes"),
        ({"xc": "PBE0-D4-D4"}, "already includes"),
        ({"xc": "r2SCAN", "exact_exchange": 0.1}, "PBE0 or B3LYP"),
        ({"xc": "PBE0", "exact_exchange": 25}, "between 0 and 1"),
    ],
)
def test_what_is_unclear_or_said_twice_is_refused(parameters, cure):
    with pytest.raises(InputError, match=cure):
        ClusterES(**parameters)


@needs_libxc
@needs_dispersion
@pytest.mark.parametrize(
    ("name", "parent", "damping"),
    [
        # Najibi and Goerigk's and Lin's, as the packages' tables give them.
        ("wB97X-D4", "wB97X-V", {"s8": 0.5093, "a1": 0.0662, "a2": 5.4487}),
        ("wB97M-D3(BJ)", "wB97M-V", {"s8": 0.3908, "a1": 0.566, "a2": 3.128, "s9": 0}),
        ("wB97X-D3", None, {"s8": 1.0, "rs6": 1.281, "rs8": 1.094, "s9": 0}),
    ],
)
def test_a_fitted_method_has_its_own_functional_and_damping(name, parent, damping):
    from dftd3 import interface as d3
    from dftd4 import interface as d4

    _, xc, model = method(name)
    assert not xc.non_local
    assert not parent or xc.formula == functional(parent).formula
    kind = {"d4": d4.DampingParam, "d3bj": d3.RationalDampingParam, "d3zero": d3.ZeroDampingParam}
    atoms = molecule("C2H6")
    given = atoms.numbers, atoms.positions / Bohr
    expected = (d4 if model == "d4" else d3).DispersionModel(*given)
    energy = expected.get_dispersion(kind[model](**damping), grad=False)["energy"]
    assert dispersion.energy_and_gradient(model, xc, *given, 0)[0] == approx(energy)


def test_the_dispersion_of_wb97x_d_has_grimmes_table_and_its_own_damping():
    for number, symbol in enumerate(chemical_symbols[1:55], 1):
        c6, radius = vdWDB_Grimme06jcc["Y-Cd" if 39 <= number <= 48 else symbol]
        apart = np.array([[0, 0, 0], [0, 0, 2 * radius / Bohr]])
        energy = damped_c6.energy_and_gradient(np.array([number] * 2), apart)[0] * Hartree
        assert energy == approx(-c6 * J / mol * (10 / (2 * radius)) ** 6 / 7, rel=1e-6)


@needs_libxc
@needs_dispersion
@pytest.mark.parametrize(
    ("spelled", "usual"),
    [("PBE1PBE", "PBE0"), ("pbe,pbe", "PBE"), ("B88+LYP", "BLYP"), ("BHandHLYP", "BHLYP")],
)
@pytest.mark.parametrize("model", ["d3bj", "d4"])
def test_the_damping_follows_the_functional_and_not_its_spelling(spelled, usual, model):
    given = molecule("CO").numbers, molecule("CO").positions * 3, 0
    found = (dispersion.energy_and_gradient(model, functional(x), *given) for x in (spelled, usual))
    assert next(found)[0] == next(found)[0] < 0


@pytest.mark.parametrize(("model", "number"), [("d3bj", 104), ("chg", 79)])
def test_dispersion_ends_at_its_last_element(model, number):
    with pytest.raises(ValueError, match=f"does not cover element {number}"):
        dispersion.check(model, functional("PBE"), np.array([1, number]))


@needs_libxc
@pytest.mark.parametrize(("name", "lacks"), [("B88", "correlation"), ("LYP", "exchange")])
def test_half_a_functional_gets_a_warning(name, lacks):
    parameters = ClusterES(xc=name, pseudopotentials="ae").parameters
    (warning,) = make_system(molecule("H2"), parameters)[1]
    assert isinstance(warning, Warning) and f"has no {lacks}" in str(warning)


def test_another_share_of_exact_exchange_is_stored_and_keeps_the_potentials(tmp_path):
    atoms = molecule("H2")
    atoms.calc = ClusterES(xc="PBE0", exact_exchange=0.5, accuracy=0.1, txt=None)
    atoms.get_potential_energy()
    terms = atoms.calc.get_energy_terms()
    assert terms["exact_exchange"] == approx(-terms["hartree"] / 4, abs=1e-3)
    atoms.calc.write(tmp_path / "H2.ces")
    assert ClusterES(restart=tmp_path / "H2.ces").get_energy_terms() == approx(terms)
    assert system(xc="PBE0", exact_exchange=0.5).pseudos == system(xc="PBE0").pseudos


@needs_libxc
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("SCANL", "Laplacian"),
        ("B2PLYP", "double hybrid"),
        ("B97-D", "dispersion correction of its own"),
        ("GGA_X_LB", "no energy"),
        ("CAM-B3LPY", "Did you mean CAM-B3LYP"),
    ],
)
def test_what_cannot_be_run_whole_is_refused(name, reason):
    with pytest.raises(InputError, match=reason):
        ClusterES(xc=name)


@needs_dispersion
def test_damping_parameters_are_never_borrowed():
    with pytest.raises(InputError, match=r"no damping parameters of D3\(BJ\) for LDA"):
        system(dispersion="d3bj")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dftd4.interface", None)
    with pytest.raises(InputError, match=r"pip install 'ase-clusteres\[dispersion\]'"):
        system(xc="PBE", dispersion="d4")

    monkeypatch.setattr(libxc, "find_spec", lambda name: None)
    method.cache_clear()
    for cached in libxc._library, libxc._numbers:
        monkeypatch.setattr(libxc, cached.__name__, cached.__wrapped__)
    with pytest.raises(InputError, match=r"pip install 'ase-clusteres\[libxc\]'"):
        ClusterES(xc="HSE06")


IN_PYSCF = {
    name: name for name in ("PBE0", "B3LYP", "r2SCAN", "CAM-B3LYP", "HSE06", "TPSS", "PW91")
}
IN_PYSCF |= {name: name for name in ("lda,pz", "lda,pw", "lda,vwn", "BHandH", "BOP", "b88,")}
IN_PYSCF |= {
    "PBEPBE": "pbe",
    "BHLYP": "bhandhlyp",
    "LSDA": "slater,vwn3",
    "B3LYP*": "b3lyps",
    "PBE0(exact_exchange=0.5)": "pbe50",
    "TAU-HCTH": "MGGA_X_TAU_HCTH,GGA_C_TAU_HCTH",
    "tHCTHhyb": "HYB_MGGA_X_TAU_HCTH,GGA_C_HYB_TAU_HCTH",
}


@needs_libxc
@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("name", IN_PYSCF)
def test_formulas_and_shares_are_those_of_pyscf(name, spins):
    compare_with_pyscf(functional(name), IN_PYSCF[name], spins)


@needs_libxc
def test_each_name_of_libxc_runs_as_it_is_defined_or_is_refused_with_a_reason():
    refused = {}
    for name, number in libxc._numbers().items():
        try:
            xc = functional(name)
        except ValueError as error:
            refused[name] = str(error)
        else:
            compare_with_pyscf(xc, f",{number}" if "_C_" in name else f"{number},", 1)
    assert all("cannot run it" in why or "negative share" in why for why in refused.values())
    assert len(refused) < len(libxc._numbers()) / 4


@pytest.mark.parametrize(
    "place",
    ["pyscf/lib/deps/lib/libxc.so", "pyscf/lib/libxc.dll", "lib/libxc.so.15", "Library/bin/xc.dll"],
)
def test_the_library_is_found_in_each_wheel_and_in_conda(place, tmp_path, monkeypatch):
    for name in place, "pyscf/__init__.py", "pyscf/lib/libxc_itrf.dll":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    spec = SimpleNamespace(origin=tmp_path / "pyscf" / "__init__.py")
    monkeypatch.setattr(libxc, "find_spec", lambda _: spec)
    assert list(libxc._candidates()) == [tmp_path / place]


@needs_libxc
@pytest.mark.parametrize(
    ("name", "computed"),
    [
        ("B88", "GGA_X_B88,MGGA_C_B88"),
        ("TAU-HCTH", "HYB_MGGA_X_TAU_HCTH,GGA_C_TAU_HCTH"),
        ("CF22D", "HYB_MGGA_X_CF22D,MGGA_C_CF22D"),
    ],
)
def test_a_file_of_release_2_keeps_what_it_took_a_name_for(name, computed):
    stored = {"system": {"functional": name, "electric_field": None}}
    xc = functional(current_solution(stored, 2)["system"]["functional"])
    compare_with_pyscf(xc, computed, 1)
    assert xc.fitted_with is None


def compare_with_pyscf(xc, name, spins):
    from pyscf.dft import libxc as theirs

    rng, points = np.random.default_rng(0), 200
    density = np.exp(rng.uniform(np.log(0.1), np.log(10), (spins, points)))
    gradients = rng.normal(size=(spins, 3, points)) * density[:, None] ** (4 / 3)
    sigma = np.einsum("sxp,txp->stp", gradients, gradients)[np.triu_indices(spins)]
    tau = sigma[::2] / (8 * density) + rng.uniform(0.1, 8, density.shape) * density ** (5 / 3)
    variables = np.concatenate([density[:, None], gradients, tau[:, None]], axis=1)
    variables = variables[:, : {"LDA": 1, "GGA": 4, "MGGA": 5}[theirs.xc_type(name)]]

    per_electron, (by_density, *_), *_ = theirs.eval_xc(name, variables.squeeze(), spins - 1)
    found = xc.derivatives(density, sigma, tau)
    assert found.energy == approx(per_electron * density.sum(axis=0), rel=2e-5), name
    assert found.by_density.T.squeeze() == approx(by_density, rel=1e-4, abs=1e-5), name
    omega, far, more = theirs.rsh_coeff(name)
    if exchange := xc.exact_exchange:
        ours = exchange.omega, exchange.full + exchange.long_range, exchange.full
        assert ours == approx((omega, far, far + more)), name
    else:
        assert far == more == 0
