"""The policies together, and the order in which they are asked after each step."""

from dataclasses import dataclass
from typing import Self

from ase_clusteres.solver.scf.bands import Effort
from ase_clusteres.solver.scf.policies.effort import Circumstances, EffortPolicy
from ase_clusteres.solver.scf.policies.precision import SINGLE_ROUNDING, PrecisionPolicy
from ase_clusteres.solver.scf.policies.renewal import RenewalPolicy
from ase_clusteres.solver.scf.policies.saddle import Retreat, SaddlePolicy
from ase_clusteres.solver.scf.policies.stall import StallPolicy
from ase_clusteres.solver.scf.policies.stopping import StoppingPolicy
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.system import System


@dataclass(frozen=True, eq=False)
class Verdict:
    """Where the SCF stands after a step."""

    error: float
    """Of the density from which the next step starts, for each electron."""
    finishing: bool = False
    """The density and the energy have converged, though the bands may not have."""
    converged: bool = False
    stalled: bool = False
    retreat: Retreat | None = None


@dataclass(frozen=True, eq=False)
class Policies:
    """The policies of one SCF. Some remember its steps, so they serve only once."""

    effort: EffortPolicy
    precision: PrecisionPolicy
    stalls: StallPolicy
    saddles: SaddlePolicy
    stopping: StoppingPolicy
    renewals: RenewalPolicy

    @classmethod
    def standard(cls, settings: Settings, system: System, circumstances: Circumstances) -> Self:
        stopping = StoppingPolicy(settings, len(system.positions))
        return cls(
            EffortPolicy(settings, system.electrons, circumstances),
            PrecisionPolicy(settings),
            StallPolicy(settings.beta, lenient=not system.functional.is_meta),
            SaddlePolicy(),
            stopping,
            RenewalPolicy(stopping, system.electrons),
        )

    def begin(self, error: float) -> Verdict:
        """The verdict on a start whose density is off by about ``error``."""
        self.precision.choose(error, self.stalls.count)
        return Verdict(error)

    def effort_for(self, step: int, last: Verdict) -> Effort:
        return self.effort.for_step(step, last.error, self.stalls.count, last.finishing)

    def remarks(self, verdict: Verdict) -> tuple[str, ...]:
        """What the SCF will change after this ``verdict``, for the log."""
        if verdict.retreat:
            return (f"A saddle point: going back to step {verdict.retreat.state.step}.",)
        if verdict.stalled:
            return (
                f"Stalled: the mixing starts afresh with beta={self.stalls.beta:.2g}, damped "
                "occupations and better bands.",
            )
        return ()

    def review(self, state: State, damped: bool) -> Verdict:
        """The verdict on a step. Saddles are looked for only if the occupations are ``damped``."""
        error, tolerance = state.density_error, self.stopping.energy_tolerance
        rounding = SINGLE_ROUNDING * state.orbital_energy_scale
        self.precision.note_rounding(rounding, tolerance)
        consistent = self.stopping.is_self_consistent(error, state.energy_error)
        finishing = consistent and self.precision.suffices
        converged = finishing and self.stopping.bands_have_converged(state.orbitals)
        climbed = damped and self.saddles.has_climbed(state, max(tolerance, rounding))
        # Rounding may differ between the ranks, but they must all take the same path.
        own = converged, climbed, (error, state.free_energy, rounding)
        converged, climbed, progress = state.discretization.processes.world.broadcast(own)

        if climbed:
            retreat = self.saddles.retreat()
            return Verdict(retreat.state.density_error, retreat=retreat)
        if converged:
            return Verdict(error, finishing, converged=True)
        stalled = self.stalls.has_stalled(*progress, self.saddles.is_escaping)
        self.precision.choose(error, self.stalls.count)
        return Verdict(error, finishing, stalled=stalled)
