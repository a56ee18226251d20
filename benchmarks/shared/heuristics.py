"""The heuristics of the SCF and the planner, and how to switch each one off.

Each has the groups of ``scf_cases`` that it can touch, and the names in ``ase_clusteres.solver``
that are to take other values.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from typing import Any
from unittest.mock import patch

import numpy as np


def _always(answer: Any) -> Any:
    return lambda *arguments, **named: answer


def _argument(place: int) -> Any:
    return lambda *arguments: arguments[place]


_OPEN, _SEARCH = "metals magnets radicals", "radicals hybrids meta"
_CLOSED = "molecules metals large"
_WHOLE_DENSITY = property(lambda atom: atom.density, lambda atom, value: None)

# fmt: off
HEURISTICS: dict[str, tuple[str, dict[str, Any]]] = {
    # Mixing.
    "damping": (_OPEN, {"scf.mixing.Mixer.occupy": _argument(1),
                        "scf.damping.DampedOccupations.hold": _always(None)}),
    "screening": (_OPEN, {"scf.screening._LEAST_STATES": inf}),
    "screening-shape": ("metals large magnets", {"scf.screening._CONTINUUM": inf}),
    "screening-d-band": ("magnets radicals", {"scf.screening._D_BAND": inf}),
    "screening-spin": ("magnets radicals", {"scf.screening._FAINT": 1e30}),
    "screening-renewed": ("magnets radicals", {"scf.screening._SETTLED": inf}),
    "meta-step": ("meta", {"scf.mixing._META_STEP": 1}),
    "meta-metric": ("meta", {"scf.residual._THIN": 1e-30, "scf.residual._META_RESPONSE": 1}),
    "harris-foulkes": (_CLOSED, {"scf.mixing.Mixer.expansion_point": _always(None)}),
    # Saddles and stalls.
    "uphill": (_OPEN, {"scf.policies.saddle.SaddlePolicy.escape": _always(None)}),
    "escape": (_OPEN, {"scf.policies.saddle._UPHILL_STEPS": inf}),
    "retreat": (_OPEN + " hybrids meta warm", {"scf.policies.saddle._MOST_RETREATS": 0}),
    "stall": (_OPEN + " hybrids meta warm", {"scf.policies.stall._PATIENCE": inf}),
    "stall-aids": ("radicals meta", {"scf.policies.effort._MOST_TIGHTENINGS": 0,
                                     "scf.policies.precision._EARLIER_PER_STALL": 0,
                                     "scf.policies.stall._MORE_PATIENCE": 0}),
    # The bands.
    "slack-by-size": (_CLOSED, {"scf.policies.effort._SLACK_DOUBLING": inf}),
    "easy-steps": (_CLOSED + " warm", {"scf.policies.effort._FEW_STEPS": 3}),
    "finishing-steps": (_CLOSED + " radicals", {"scf.policies.effort._MANY_STEPS": 3}),
    "empty-slack": ("metals large", {"scf.bands._EMPTY_SLACK": 1}),
    "spare-bands": ("metals large", {"scf.bands._FEW_BANDS": inf, "scf.bands._SPARE_SHARE": 0}),
    "single-precision": ("molecules", {"scf.policies.precision._SWITCH": inf,
                                       "scf.settings.Settings.needs_double": True}),
    "two-levels": (_CLOSED, {"discretization.tables._LONG_WAVES": 1}),
    "single-ritz": ("metals large", {"eigen.pencil._LEAST_SINGLE": inf}),
    # Exact exchange.
    "exchange-pulay": ("hybrids", {"scf.exchange._least_residual": lambda s: np.eye(len(s))[-1]}),
    "renewal-wait": ("hybrids", {"scf.policies.renewal._MOST_STEPS": 1}),
    "renewal-limit": ("hybrids", {"scf.policies.renewal._MOST_STEPS": 30}),
    "prelude": ("hybrids meta", {"scf.loop._PRELUDE_STEPS": 1}),
    # Starts.
    "draft": (_CLOSED, {"planning.draft._LEAST_WORK": inf}),
    "open-level-moments": ("magnets radicals", {"pseudo.atom.Atom.open_density": _WHOLE_DENSITY}),
    "mixing-history": ("warm", {"scf.mixing._KEPT_STEPS": 0}),
    "extrapolation": ("warm", {"scf.transfer.KEPT_GEOMETRIES": 0}),
    "orbitals-follow": ("warm", {"scf.transfer._SHORTEST_MOVE": inf}),
    "short-waves": ("molecules large warm", {"scf.transfer._with_short_waves": _argument(0)}),
    "lost-moments": ("warm", {"scf.moments._LOST_MOMENTS": 0}),
    "kept-occupations": ("warm", {"ground_state.needs_damping": _always(False)}),
    # The search for the lowest state.
    "whole-occupations": ("magnets radicals", {"open_shell._MOST_ROUNDS": 0}),
    "second-round": ("magnets radicals", {"open_shell._MOST_ROUNDS": 1}),
    "configurations": ("hybrids meta", {"scf.configurations._CROWDED": 0}),
    "blend": ("hybrids meta", {"scf.configurations._blends": _always(())}),
    "entropy-test": (_OPEN, {"scf.open_levels._outweighs_entropy": _always(True)}),
    "chance-degeneracy": (_OPEN, {"scf.open_levels._CROWDED": inf}),
    "trial-returned": (_SEARCH + " magnets", {"scf.policies.trial._RETURNED": 0}),
    "trial-settled": (_SEARCH + " magnets", {"scf.policies.trial._SIGNIFICANCE": inf}),
    # The planner.
    "contraction": (_CLOSED, {"planning.plan._LEAST_CONTRACTED": inf}),
    "cut-in-m": (_CLOSED, {"planning.plan._WORTH_CUTTING": 0}),
    "long-axis": (_CLOSED, {"planning.placement._LONG": 0}),
    "best-centre": (_CLOSED, {"planning.placement._NEWTON_STEPS": 0}),
    "room-to-move": ("warm", {"planning.plan._FIRST_ROOM": 0,
                              "planning.plan._ROOM_AFTER_MOVING": 0}),
    "lmax-for-forces": (_CLOSED, {"planning.plan._lmax_for_forces": _always(0)}),
    "grid-for-forces": (_CLOSED, {"planning.grids._RIPPLE": inf}),
    "grid-for-cores": (_CLOSED, {"planning.cores.core_wave_number": _always(0.0)}),
    "grid-for-tau": ("meta", {"planning.grids._LEAST_FOR_TAU": 1}),
    "grid-for-sharp": ("hybrids meta", {"planning.grids.is_sharp": _always(False)}),
}
# fmt: on


@contextmanager
def switched_off(name: str) -> Iterator[list[str]]:
    """Without this heuristic. It yields the groups to run."""
    groups, values = HEURISTICS[name]
    with ExitStack() as stack:
        for target, value in values.items():
            stack.enter_context(
                patch(f"ase_clusteres.solver.{target}", value, create=value is _WHOLE_DENSITY)
            )
        yield groups.split()
