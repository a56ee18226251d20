"""The sphere of a response, which reaches further out than the ground state does.

Room is counted in decay lengths, ∫ κ dr with κ = √(2 binding). A field F lowers the binding by F r
on one side, so a tail is longer there, and it ends where the binding does. Past that point, the
wall would hold electrons of its own.
"""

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
"""A field may always lower the potential at the wall by this share of the ionization energy,
though a photon then lifts an electron over it. The occupied orbitals need that room."""
_THERMAL_MARGIN = 5
"""In kT. The wall stays this far above the HOMO, lest the smearing put electrons there."""


def ionization_threshold(found: GroundState) -> float:
    """Where the continuum of time-dependent DFT begins: minus the HOMO."""
    return found.system.vacuum_level - found.homo_lumo()[0]


def vacuum_for(found: GroundState, frequency: float) -> float:
    """What a response up to ``frequency`` needs."""
    field, binding = _field(found), _binding_at(found, found.plan.resolution.reach)
    static = _distance(_STATIC_LENGTHS, binding, field)
    excited = _distance(_EXCITED_LENGTHS, binding - frequency, field)
    return min(max(static, min(excited, USUAL_VACUUM)), LARGEST_VACUUM)


def response_plan(found: GroundState, vacuum: float, frequency: float) -> Plan:
    """The plan of ``found`` with at least this ``vacuum``, as far as an applied field allows."""
    return widened_plan(found.plan, min(_radius(found, vacuum), _largest_radius(found, frequency)))


def is_limited_by_field(found: GroundState, frequency: float) -> bool:
    """Whether an applied field denies some of the room that a response at ``frequency`` asks."""
    return _largest_radius(found, frequency) < _radius(found, vacuum_for(found, frequency))


def _radius(found: GroundState, vacuum: float) -> float:
    return found.plan.resolution.reach + _VACUUM_STEP * math.ceil(vacuum / _VACUUM_STEP)


def _largest_radius(found: GroundState, frequency: float) -> float:
    """Where the field has brought the potential down to the electron that a photon has raised."""
    if not (field := _field(found)):
        return math.inf
    binding, margin = _binding_at(found, 0), _THERMAL_MARGIN * found.system.smearing
    return max(binding - frequency - margin, _FIELD_SHARE * binding) / field


def _field(found: GroundState) -> float:
    return float(np.linalg.norm(found.system.slope))


def _binding_at(found: GroundState, radius: float) -> float:
    """How far the HOMO lies under the field's lowest potential at this distance from the centre."""
    downhill = found.system.lowest_vacuum_level(found.plan.structure.center, radius)
    return downhill - found.homo_lumo()[0]


def _distance(lengths: float, binding: float, field: float) -> float:
    """That which holds so many decay ``lengths``: κ³ falls by 3 F for each, until it is zero."""
    first = math.sqrt(2 * max(binding, TINY))
    ratio = math.cbrt(max(1 - 3 * field * lengths / first / first**2, 0))
    return lengths / first * 1.5 * (1 + ratio) / (1 + ratio + ratio**2)
