"""Which jobs begin in a smaller basis, and in which."""

from dataclasses import replace

from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.planning.plan import Plan

_LEAST_WORK = 1e6
"""Basis functions times electrons over the group's order. Below it, the set-up eats the gain."""
_WAVE_NUMBER, _LMAX, _VACUUM = 0.75, 0.75, 0.8
"""The draft's share of each."""
_LEAST_LMAX, _LEAST_VACUUM = 8, 5
"""It goes no lower than these, or it would lose the shape of the bonds and squeeze the tails."""
_FUNCTIONS_PER_ELECTRON = 30
"""A basis with fewer is too small to be cut further."""
_OVERSAMPLING, _TOLERANCE, _CONTRACTION = 1.2, 0.01, 1.0
"""A coarse grid and contraction will do, since the draft's energy and forces are never used."""


def draft_resolution(plan: Plan) -> Resolution | None:
    """The basis and grid of the draft, or None if the job is better off without one.

    A job with spin is: a low cutoff raises the d levels, and could lead to other moments.
    """
    structure, full = plan.structure, plan.resolution
    electrons, order = structure.system.electrons, len(structure.group.operations)
    if structure.system.spins == 2 or full.ecut is None:
        return None
    if full.basis_size < _FUNCTIONS_PER_ELECTRON * electrons:
        return None
    if full.basis_size * electrons <= _LEAST_WORK * order:
        return None
    outermost = float(structure.distances.max())
    vacuum = full.radius - outermost
    draft = replace(
        full,
        radius=outermost + max(_VACUUM * vacuum, min(vacuum, _LEAST_VACUUM)),
        lmax=max(int(_LMAX * full.lmax), min(full.lmax, _LEAST_LMAX)),
        ecut=_WAVE_NUMBER**2 * full.ecut,
        oversampling=_OVERSAMPLING,
        xc_oversampling=1.0,
        core_kmax=0.0,
        tolerance=_TOLERANCE,
        contraction=_CONTRACTION,
    )
    mmax = max(int(_LMAX * full.mmax), min(full.mmax, _LEAST_LMAX))
    return draft.cut_at(mmax if full.cuts_m else draft.lmax, 0)
