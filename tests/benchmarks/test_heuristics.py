"""The benchmark of SCFs counts rightly, and can still switch each heuristic off."""

import pytest

from benchmarks.shared.heuristics import HEURISTICS, switched_off
from benchmarks.shared.scf_cases import GROUPS, cases
from benchmarks.speed.scf import compared, outcome_of


@pytest.mark.parametrize("name", HEURISTICS)
def test_what_it_replaces_still_exists(name):
    with switched_off(name) as groups:
        assert set(groups) <= set(GROUPS)


def test_a_heuristic_that_is_off_shows_in_the_comparison():
    def hydroxyl():
        (case,) = (case for case in cases(["radicals"]) if case.name == "OH")
        return case, {"OH": outcome_of(case)}

    case, usual = hydroxyl()
    with switched_off("whole-occupations"):
        shared_case, shared = hydroxyl()
    assert shared["OH"]["steps"] == shared_case.atoms.calc.get_number_of_iterations()
    assert usual["OH"]["steps"] > case.atoms.calc.get_number_of_iterations()
    assert "OH +0." in compared("", shared, usual)
