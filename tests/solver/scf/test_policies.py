"""Each decision of the SCF alone, on invented numbers; then a policy handed to the real loop."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from solver_tools import discretize, place, soft_ion

from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.policies.effort import Circumstances, EffortPolicy
from ase_clusteres.solver.scf.policies.precision import PrecisionPolicy
from ase_clusteres.solver.scf.policies.review import Policies
from ase_clusteres.solver.scf.policies.saddle import SaddlePolicy
from ase_clusteres.solver.scf.policies.stall import StallPolicy
from ase_clusteres.solver.scf.policies.stopping import StoppingPolicy
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

LOOSE = Settings(energy_tolerance=1e-5, density_tolerance=1e-4)
TIGHT = Settings(energy_tolerance=1e-9, density_tolerance=1e-7)


def test_the_bands_tighten_as_the_square_of_the_error_down_to_the_tolerance():
    policy = EffortPolicy(LOOSE, 8, Circumstances())
    far, near, past, beyond = (
        policy.for_step(3, error, 0, False).tolerance for error in (1e-1, 1e-3, 1e-6, 1e-9)
    )
    assert far / near == pytest.approx(1e4)
    assert near > past == beyond > 0


def test_effort_follows_the_start_the_stalls_and_the_finish():
    cold = EffortPolicy(replace(LOOSE, eigensolver="chebyshev"), 8, Circumstances())
    first, usual = (cold.for_step(step, 1e-2, 0, False) for step in (1, 2))
    stalled, finishing = cold.for_step(2, 1e-2, 1, False), cold.for_step(2, 1e-2, 0, True)
    assert (
        replace(cold, circumstances=Circumstances(warm=True)).for_step(2, 1e-2, 0, False).steps
        < usual.steps
    )
    assert usual.steps < min(stalled.steps, finishing.steps)
    assert stalled.tolerance < usual.tolerance
    assert [e.method for e in (first, usual, finishing)] == ["lobpcg", "chebyshev", "lobpcg"]


def test_loose_tolerances_stay_in_single_precision_unless_the_scf_stalls():
    policy = PrecisionPolicy(LOOSE)
    policy.choose(1e-6, stalls=0)
    assert (policy.dtype, policy.suffices) == (np.float32, True)
    policy.choose(1e-6, stalls=1)
    assert policy.dtype is np.float64


def test_tight_tolerances_change_to_double_precision_near_the_end_and_for_good():
    policy = PrecisionPolicy(TIGHT)
    policy.choose(1e-2, stalls=0)
    assert (policy.dtype, policy.suffices) == (np.float32, False)
    for error in 1e-5, 1e-2:
        policy.choose(error, stalls=0)
        assert (policy.dtype, policy.suffices) == (np.float64, True)


def test_large_energies_need_double_precision():
    policy = PrecisionPolicy(LOOSE)
    policy.note_rounding(1e-6, tolerance=1e-5)
    assert policy.suffices
    policy.note_rounding(1e-3, tolerance=1e-5)
    assert not policy.suffices


def stalls_of(policy, errors, energies, escapes=()):
    steps = enumerate(zip(errors, energies, strict=True), 1)
    return [step for step, found in steps if policy.has_stalled(*found, 1e-6, step in escapes)]


def test_slow_but_steady_progress_is_no_stall():
    policy = StallPolicy(beta=0.7)
    assert not stalls_of(policy, 0.9 ** np.arange(100), np.zeros(100))
    assert policy.beta == 0.7


def test_a_growing_error_is_no_stall_while_the_energy_falls():
    errors, descent = 1.02 ** np.arange(100), -np.arange(100)
    assert not stalls_of(StallPolicy(0.7), errors, 1e-6 * descent)
    assert stalls_of(StallPolicy(0.7), errors, 1e-8 * descent)
    assert stalls_of(StallPolicy(0.7, lenient=False), errors, 1e-6 * descent)


def test_an_escape_from_a_saddle_puts_a_stall_off():
    assert stalls_of(StallPolicy(0.7), np.ones(20), np.zeros(20), escapes=[8]) == [17]


@pytest.mark.parametrize(("beta", "last"), [(0.7, 0.1), (0.03, 0.03)])
def test_stalls_come_ever_more_rarely_and_lower_beta_to_a_floor(beta, last):
    policy = StallPolicy(beta)
    steps = stalls_of(policy, np.ones(200), (-1.0) ** np.arange(200))
    assert policy.count == len(steps) > 3
    assert np.all(np.diff(steps, 2) > 0)
    assert policy.beta == last


def test_uphill_steps_become_plain_ones_and_then_lead_away_from_the_saddle():
    now, saddle, force = ({"occupations": np.array([x])} for x in (0.52, 0.5, 1.0))
    policy = SaddlePolicy()
    starts = [policy.escape(now, saddle, saddle, force)["occupations"][0] for _ in range(3)]
    assert starts == pytest.approx([0.52, 0.52, 0.54])
    minimum = {"occupations": np.array([0.9])}
    assert policy.escape(now, minimum, minimum, force) is None


def step_at(free_energy, energy_error=0.0):
    return SimpleNamespace(free_energy=free_energy, energy_error=energy_error)


def test_only_a_rise_beyond_the_errors_is_a_saddle():
    policy, lowest = SaddlePolicy(), step_at(-2.0)
    for state in step_at(-1.0), lowest, step_at(-1.9, energy_error=0.1), step_at(-1.9999):
        assert not policy.has_climbed(state, noise=1e-3)
    assert policy.has_climbed(step_at(-1.9), noise=1e-3)
    assert policy.retreat().state is lowest


def test_retreats_grow_longer_and_come_to_an_end():
    policy, lengths = SaddlePolicy(), []
    policy.has_climbed(step_at(-2.0), noise=0)
    while policy.has_climbed(step_at(-1.0), noise=0) and len(lengths) < 20:
        lengths.append(policy.retreat().plain_steps)
    assert 1 < len(lengths) < 20
    assert np.all(np.diff(lengths) > 0)


def test_both_tolerances_must_be_met_and_the_energys_is_for_each_atom():
    policy = StoppingPolicy(LOOSE, atoms=10)
    assert policy.is_self_consistent(density_error=9e-5, energy_error=9e-5)
    assert not policy.is_self_consistent(density_error=2e-4, energy_error=0)
    assert not policy.is_self_consistent(density_error=0, energy_error=2e-4)


@pytest.mark.parametrize(
    ("errors", "converged"),
    [
        ([0, 0, 0, 0], True),
        ([0, 1e-5, 0, 0], False),
        ([0, 0, 1e-3, 0], False),
        ([0, 0, 0, 1e-3], True),
    ],
    ids=["exact", "full", "first empty", "spare"],
)
def test_the_full_bands_and_the_first_empty_one_must_converge(errors, converged):
    system = place([[0, 0, 0]], soft_ion()).system
    levels = np.array([-0.5, -0.3, -0.1, 0.4])
    bands = Bands(0, discretize(lmax=1).bases[0], levels, np.array(errors), None)
    orbitals = Orbitals((bands,), system, 0.0)
    assert StoppingPolicy(LOOSE, atoms=1).bands_have_converged(orbitals) == converged


def test_the_loop_obeys_the_policies_that_it_is_given():
    structure = place([[0, 0, 0]], soft_ion(), symmetric=True)
    hamiltonian = Hamiltonian(structure, discretize("Kh", lmax=3))
    standard = Policies.standard(LOOSE, structure.system, Circumstances())
    strict = replace(standard, stopping=StoppingPolicy(replace(LOOSE, density_tolerance=1e-12), 1))
    *_, usual = iterate(hamiltonian, LOOSE)
    *_, last = iterate(hamiltonian, replace(LOOSE, maxiter=usual.step + 2), policies=strict)
    assert usual.converged
    assert (last.step, last.converged) == (usual.step + 2, False)
