"""Identities of the Fermi-Dirac distribution, on random spectra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_tools import assert_close, slope

from ase_clusteres.solver.scf.occupations import fill

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
smearings = st.floats(1e-4, 0.1)


@st.composite
def spectra(draw):
    """Unsorted energies, which often coincide, their capacities, and a number of electrons."""
    level = st.tuples(st.integers(-12, 4), st.sampled_from([1.0, 2.0, 6.0]))
    steps, capacities = np.array(draw(st.lists(level, min_size=2, max_size=12))).T
    quarters = draw(st.integers(1, int(4 * capacities.sum()) - 1))
    return 0.03 * steps, capacities, quarters / 4


def free_energy(energies, capacities, electrons, smearing):
    filling = fill(energies, capacities, electrons, smearing)
    return filling.fractions * capacities @ energies + filling.entropy_term


@seeded
@given(spectra(), st.just(0.0) | smearings)
def test_every_electron_is_placed_from_the_bottom_up(spectrum, smearing):
    energies, capacities, electrons = spectrum
    fractions = fill(*spectrum, smearing).fractions
    assert_close(fractions @ capacities, electrons, 1e-9)
    assert np.all(np.diff(np.r_[1, fractions[np.argsort(energies)], 0]) <= 0)


@seeded
@given(spectra(), smearings)
def test_fractions_follow_fermi_and_dirac(spectrum, smearing):
    filling = fill(*spectrum, smearing)
    expected = (1 - np.tanh((spectrum[0] - filling.fermi_level) / (2 * smearing))) / 2
    assert_close(filling.fractions, expected, 1e-14)


@seeded
@given(spectra(), smearings)
def test_entropy_is_minus_the_derivative_by_temperature(spectrum, smearing):
    expected = slope(lambda h: free_energy(*spectrum, smearing * (1 + h)), 1e-3)
    assert_close(fill(*spectrum, smearing).entropy_term, expected, 1e-8)


@seeded
@given(spectra(), st.floats(1e-3, 0.1))
def test_occupation_is_the_derivative_by_the_level(spectrum, smearing):
    energies, capacities, electrons = spectrum
    first = np.eye(energies.size)[0]
    expected = slope(
        lambda h: free_energy(energies + h * first, capacities, electrons, smearing), smearing / 100
    )
    assert_close(fill(*spectrum, smearing).fractions[0] * capacities[0], expected, 1e-6)


@seeded
@given(spectra())
def test_without_smearing_equal_levels_share_equally(spectrum):
    energies, capacities, electrons = spectrum
    below, equal = (
        (test(energies[:, None], energies) @ capacities) for test in (np.greater, np.equal)
    )
    filling = fill(*spectrum, 0.0)
    assert_close(filling.fractions, np.clip((electrons - below) / equal, 0, 1), 1e-12)
    assert filling.entropy_term == 0
    assert_close(fill(*spectrum, 1e-4).fractions, filling.fractions, 1e-9)


def test_levels_that_differ_by_rounding_count_as_one():
    energies = np.array([-0.9, -0.3 + 1e-8, -0.3, -0.3 - 1e-8, 0.1])
    assert_close(fill(energies, np.full(5, 2.0), 6, 0.0).fractions, [1, *[2 / 3] * 3, 0], 1e-14)


@pytest.mark.parametrize("smearing", [0.0, 1e-5, 1e-3, 0.05])
def test_fermi_level_lies_in_the_middle_of_a_gap(smearing):
    filling = fill(np.array([-0.5, -0.1]), np.full(2, 2.0), 2, smearing)
    assert_close(filling.fermi_level, -0.3, 1e-7)


@pytest.mark.parametrize("smearing", [0.0, 0.01])
@pytest.mark.parametrize("fraction", [0, 1])
def test_empty_and_full_spectra(fraction, smearing):
    filling = fill(np.array([-0.5, -0.1]), np.array([2.0, 6.0]), 8 * fraction, smearing)
    assert_close(filling.fractions, fraction, 1e-9)
    assert_close(filling.entropy_term, 0, 1e-9)
    assert np.isfinite(filling.fermi_level)
