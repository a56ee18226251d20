"""What the wall does to a response, from the pressure on it."""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.properties.estimate import slopes_at_wall
from ase_clusteres.solver.response.transitions import Transitions

_AIRY = 0.3
"""Where a field F has used up the binding, the pressure falls as if κ were this (2F)^(1/3)."""


def wall_shift(transitions: Transitions, vector: Array, frequency: float) -> float:
    """By about how much it raises ⟨x|H|x⟩, for electrons that have taken up ``frequency``.

    The pressure ½ ∮ |∂x/∂r|² would fall as exp(-2κR) if the wall moved out.
    """
    reference, shift = transitions.reference, 0.0
    resolution = reference.tables.resolution
    field = float(np.linalg.norm(reference.state.system.slope))
    least = max(1 / resolution.radius, _AIRY * np.cbrt(2 * field))
    for piece in transitions.pieces:
        binding = -(piece.levels[:, 0] + frequency + field * resolution.radius)
        pressure = slopes_at_wall(piece.target.basis, piece.of(vector), resolution.kmax) / 2
        shift += pressure @ (1 / (2 * np.sqrt(np.maximum(2 * binding, least**2))))
    return float(transitions.space.ranks.sum(np.array([shift], float)).item())
