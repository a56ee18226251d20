"""The generated potentials, against the all-electron atoms that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from ase.units import Hartree
from scipy.special import spherical_jn

from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.planning.plan import wave_number
from ase_clusteres.solver.pseudo.atom import isolated_atom
from ase_clusteres.solver.pseudo.bundled import FAMILY_FOR_XC
from ase_clusteres.solver.pseudo.elements import NUMBERS, SYMBOLS
from ase_clusteres.solver.pseudo.model import PseudopotentialError
from ase_clusteres.solver.pseudo.oncv import checks
from ase_clusteres.solver.pseudo.oncv.generator import construct
from ase_clusteres.solver.pseudo.oncv.radial import MESH
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe, find_recipe, recipes
from ase_clusteres.solver.pseudo.oncv.scattering import pseudo_phases
from ase_clusteres.solver.pseudo.oncv.waves import gauss_rule

PBE = functional("PBE")
TABLE = [recipe for valences in recipes().values() for recipe in valences.values()]


def cutoff(pseudo, xc):
    return wave_number(isolated_atom(pseudo, xc), 0.01 / Hartree) ** 2 / 2


def check(recipe, xc):
    made = construct(recipe, functional(xc))
    for true, found in checks.levels(recipe, made.atom, made.pseudopotential).values():
        assert found == pytest.approx(true, abs=1e-3 / Hartree), xc
    assert cutoff(made.pseudopotential, functional(xc)) < 42, xc


@pytest.mark.parametrize(("symbol", "xc"), [("H", "BLYP"), ("O", "PBE"), ("Fe", "LDA")])
def test_levels_and_cutoff(symbol, xc):
    check(find_recipe(NUMBERS[symbol]), xc)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TABLE, ids=lambda r: f"{SYMBOLS[r.number]}{r.valence}")
def test_levels_and_cutoff_of_the_whole_table_with_every_functional(recipe):
    for xc in FAMILY_FOR_XC:
        check(recipe, xc)


def test_the_table_has_its_elements_and_reads_back():
    assert set(recipes()) == {*range(1, 58), *range(71, 85), 86}
    assert all(Recipe.from_line(recipe.line()) == recipe for recipe in TABLE)
    assert all(r.local_radius <= min(c.radius for c in r.channels) for r in TABLE)


def test_pseudo_waves_keep_the_norm_and_scatter_alike():
    made = construct(find_recipe(NUMBERS["Si"]), PBE)
    r, weights = gauss_rule(0, 2.5)
    for subshell, wave in made.occupied.items():
        true = np.interp(r, MESH.r, made.atom.waves[subshell].values)
        assert abs(wave(r)[-1]) == pytest.approx(abs(true[-1]), rel=2e-3)
        assert wave(r) ** 2 @ weights == pytest.approx(true**2 @ weights, rel=3e-3)
    for l in range(3):
        assert abs(made.phase_errors(l, made.bonding)).max() < 2e-3


def test_an_ion_costs_what_it_does_with_all_electrons():
    made = construct(find_recipe(NUMBERS["Si"]), PBE)
    results = checks.excitations(made.recipe, made.atom, made.pseudopotential)
    assert len(results) == 3
    for _, true, found in results:
        assert found == pytest.approx(true, rel=2e-3)


@pytest.mark.parametrize("l", [0, 2])
def test_phases_of_a_free_electron(l):
    k, radius = np.linspace(0.3, 4, 12), 2.0
    phases = pseudo_phases(np.zeros_like, lambda l, r: [], l, radius, k**2 / 2)
    x = k * radius
    assert np.tan(phases) == pytest.approx(spherical_jn(l, x) / (x * spherical_jn(l, x, True)))
    assert np.all(np.diff(phases) > 0)


def test_a_ghost_is_refused():
    """A local well this deep binds more s states than two projectors can remove."""
    with pytest.raises(PseudopotentialError, match="has a ghost state"):
        construct(replace(find_recipe(NUMBERS["Si"]), local_shift=-150), PBE)
