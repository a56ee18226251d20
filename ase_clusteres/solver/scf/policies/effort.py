"""How hard to solve for the bands: they need be no better than the potential that they are in."""

from dataclasses import dataclass

from ase_clusteres.solver.scf.bands import Effort
from ase_clusteres.solver.scf.settings import Settings

_SLACK, _SLACK_DOUBLING, _LARGEST_SLACK = 0.015, 100, 0.05
"""The error of an orbital over that of the density. The errors of many bands average out in the
density, so it grows with the number of electrons, and has doubled at the second number."""
_FINAL_SHARE = 0.25
"""The bands never aim at a density that is better than this share of its tolerance."""
_LEAST_ERROR = 1e-12
"""A density is not known any better in double precision."""
_MOST_TIGHTENINGS = 3
"""Each of this many stalls asks for better bands, since noise from them may have caused it."""
_EMPTY_SLACK = 10
"""Empty levels do not enter the energy, so they may keep this multiple of its tolerance."""
_TIGHTEST_EMPTY, _LOOSEST_EMPTY = 1e-9, 2e-5
"""In Ha. The second keeps every listed level good to about half a meV."""
_FEW_STEPS, _USUAL_STEPS, _MANY_STEPS = 2, 3, 6
"""The eigensolver's iterations in one step of the SCF."""
_WARM_STEPS, _DRAFTED_STEPS = 4, 9
"""For this many steps of the SCF, bands from a nearby geometry or from a draft need few iterations.
Any longer after a move, and what the bands lack would show in vibrational frequencies."""


@dataclass(frozen=True)
class Circumstances:
    """What is known of an SCF before it begins."""

    warm: bool = False
    """Whether it starts from known orbitals."""
    drafted: bool = False
    """Whether those are a draft's."""
    large: bool = False
    """Whether the rough grid is worth its tables."""

    @property
    def easy_steps(self) -> int:
        """The first steps, in which the bands need few iterations."""
        return _DRAFTED_STEPS if self.drafted else _WARM_STEPS if self.warm else 1


@dataclass(frozen=True)
class EffortPolicy:
    """Loose bands while the density is far off, and tighter ones as it converges."""

    settings: Settings
    electrons: float
    circumstances: Circumstances

    def for_step(self, step: int, error: float, stalls: int, finishing: bool) -> Effort:
        """The effort for an input density that is off by ``error``, for each electron.

        The SCF is ``finishing`` when the density has converged and only the bands have not.
        """
        slack = min(_SLACK * (1 + self.electrons / _SLACK_DOUBLING), _LARGEST_SLACK)
        error = max(error, _FINAL_SHARE * self.settings.density_tolerance, _LEAST_ERROR)
        # A level's error is the square of its orbital's.
        tolerance = (slack * error / (1 + min(stalls, _MOST_TIGHTENINGS))) ** 2
        if finishing or stalls:
            steps = _MANY_STEPS
        elif step <= self.circumstances.easy_steps:
            steps = _FEW_STEPS
        else:
            steps = _USUAL_STEPS
        # A filter needs good vectors to start from, and is slow to settle the last band.
        method = "lobpcg" if step == 1 or finishing else self.settings.eigensolver
        rough = self.circumstances.large and steps <= _USUAL_STEPS and method == "lobpcg"
        return Effort(tolerance, empty_tolerance(self.settings), steps, method, rough)


def empty_tolerance(settings: Settings) -> float:
    """The error, in Ha, that a wanted level may keep if it holds no electrons."""
    return min(_LOOSEST_EMPTY, max(_EMPTY_SLACK * settings.energy_tolerance, _TIGHTEST_EMPTY))
