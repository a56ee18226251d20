"""Which jobs begin in a smaller basis, and in which."""

from dataclasses import replace

from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.planning.plan import Plan

_LEAST_WORK = 2e6
"""Basis functions times electrons over the group's order. Below it, the set-up eats the gain."""
_WAVE_NUMBER, _LMAX, _VACUUM = 0.75, 0.75, 0.6
"""The draft's share of each."""


def draft_resolution(plan: Plan) -> Resolution | None:
    """The basis and grid of the draft, or None if the job is better off without one.

    A job with spin is: a low cutoff raises the d levels, and could lead to other moments.
    """
    structure, full = plan.structure, plan.resolution
    electrons, order = structure.system.electrons, len(structure.group.operations)
    if structure.system.spins == 2 or full.ecut is None:
        return None
    if full.basis_size < 30 * electrons or full.basis_size * electrons <= _LEAST_WORK * order:
        return None
    outermost = float(structure.distances.max())
    vacuum = full.radius - outermost
    return replace(
        full,
        radius=outermost + max(_VACUUM * vacuum, min(vacuum, 5)),
        lmax=max(int(_LMAX * full.lmax), min(full.lmax, 8)),
        ecut=_WAVE_NUMBER**2 * full.ecut,
        oversampling=1.2,
        xc_oversampling=1.0,
        core_kmax=0.0,
        tolerance=0.01,
    )
