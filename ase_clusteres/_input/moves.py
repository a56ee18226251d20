"""How far an SCF must converge for the difference from the last geometry's forces to be right.

The usual tolerance holds for each electron, but what a small move changes does not grow with their
number. A warm start would then seem converged from the outset, and keep an error as large as the
change that vibrations, dimer searches and the last steps of a relaxation divide by the move.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from ase import Atoms

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.system import System

_ELECTRONS_PER_ANGSTROM = 7e-4
"""The error that the whole density may keep, over the move. It leaves a torsion good to 1 cm⁻¹."""
_LONGEST_DIFFERENCE, _FADING = 0.03, 4
"""In Å. Longer moves are not finite differences, so past this the error may grow as this power."""
_LEAST_ERROR = 1e-6
"""In electrons. It leaves the curvature of ASE's dimer, 1e-4 Å long, good to 0.05 eV/Å²."""
_WITH_EXACT_EXCHANGE = 0.25
"""What an old exchange operator leaves undone lies along the move, so it shows more in forces."""
_ONE_SIDED, _REMEMBERED = 2e-3, 4
"""A move that is shorter than this, in Å, counts for so many geometries. A dimer search takes its
difference from a centre that it has reached by a long move, so that centre must be as good."""
_ERROR_PER_FORCE = 1.3e-3
"""In Å/eV, for each electron. It leaves forces good to a sixth of those that a relaxation seeks."""
_ALONG = 0.7
"""The least cosine between a step of dynamics and the velocities, which a thermostat may shake."""


@dataclass(frozen=True, eq=False)
class Moves:
    """What is remembered of a calculator's last geometries."""

    lengths: tuple[float, ...] = ()
    """Of the last few moves of all the atoms together, in Å, the newest first."""
    momenta: Array = field(default_factory=lambda: np.empty((0, 3)))
    in_dynamics: bool = False
    """Whether the last move followed new velocities. Dynamics takes no differences of forces."""
    sought: float | None = None
    """If the last move was a step of our own optimizer: the force that it hopes for, in eV/Å."""
    announced: float | None = None
    """The same for the next move."""

    def followed_by(self, atoms: Atoms, move: Array | None) -> "Moves":
        """After a ``move`` [atom, xyz] to ``atoms``, or None if they are a new system."""
        momenta = atoms.get_momenta()
        if move is None:
            return Moves((), momenta)
        if self.announced:
            return Moves((), momenta, sought=self.announced)
        length, velocities = float(np.linalg.norm(move)), atoms.get_velocities()
        along = np.vdot(move, velocities) > _ALONG * length * np.linalg.norm(velocities)
        if along and not np.array_equal(momenta, self.momenta):
            return Moves((), momenta, in_dynamics=True)
        return Moves((length or math.inf, *self.lengths[: _REMEMBERED - 1]), momenta)

    def density_tolerance(self, system: System) -> float:
        """The largest ∫ |ρ_out - ρ_in| for each electron that the moves allow; perhaps infinite."""
        if self.sought:
            return max(_ERROR_PER_FORCE * self.sought, _LEAST_ERROR / max(system.electrons, 1))
        short = [length for length in self.lengths if length < _ONE_SIDED]
        length = min([*self.lengths[:1], *short], default=math.inf)
        fading = 1 + (length / _LONGEST_DIFFERENCE) ** _FADING
        error = max(_ELECTRONS_PER_ANGSTROM * length * fading, _LEAST_ERROR)
        share = _WITH_EXACT_EXCHANGE if system.functional.exact_exchange else 1
        return share * error / max(system.electrons, 1)
