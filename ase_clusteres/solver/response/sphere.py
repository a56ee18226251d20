"""The sphere of a response, which reaches further out than the ground state does."""

import math

import numpy as np

from ase_clusteres.solver.arrays import TINY
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.planning.plan import Plan, widened_plan

_STATIC_LENGTHS = 9.5
"""The vacuum, in decay lengths of the HOMO. The wall then takes under 0.05% of a polarizability."""
_EXCITED_LENGTHS = 4.5
"""The same for an electron that a photon has raised. Its level then rises by a few meV."""
USUAL_VACUUM, LARGEST_VACUUM = 20.0, 32.0
"""In bohr. The first holds an electron that is bound by 0.7 eV, and the second one of 0.3 eV."""
_VACUUM_STEP = 2.0
"""The vacuum is rounded up to this, so that nearby geometries get the same sphere."""
_FIELD_SHARE = 0.5
"""An applied field may lower the potential at the wall by this share of the ionization energy."""


def ionization_threshold(found: GroundState) -> float:
    """Where the continuum of time-dependent DFT begins: minus the HOMO."""
    return found.system.vacuum_level - found.homo_lumo()[0]


def vacuum_for(found: GroundState, frequency: float) -> float:
    """What a response up to ``frequency`` needs."""
    binding = ionization_threshold(found)
    static, excited = (1 / math.sqrt(2 * max(b, TINY)) for b in (binding, binding - frequency))
    needed = max(_STATIC_LENGTHS * static, min(_EXCITED_LENGTHS * excited, USUAL_VACUUM))
    return min(needed, LARGEST_VACUUM)


def response_plan(found: GroundState, vacuum: float) -> Plan:
    """The plan of ``found`` with at least this ``vacuum``, as far as an applied field allows."""
    radius = found.plan.resolution.reach + _VACUUM_STEP * math.ceil(vacuum / _VACUUM_STEP)
    if strength := float(np.linalg.norm(found.system.electric_field)):
        radius = min(radius, _FIELD_SHARE * ionization_threshold(found) / strength)
    return widened_plan(found.plan, radius)
