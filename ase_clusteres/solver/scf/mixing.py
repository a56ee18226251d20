"""Mixing: from what went into a step of the SCF and what came out, the next input.

Anderson's method works on these named parts:

- ``density``, always;
- ``potential``, if the potential is mixed: all of it but the Coulomb potential of the density;
- ``tau_potential``, for a meta-GGA. Its potentials are always mixed, since they depend on the small
  difference τ - |∇ρ|²/8ρ, which only the ρ and τ of the same orbitals get right;
- ``coupling``, the potential of the one-centre term, if there is one;
- ``occupations 0``, ``occupations 1``, ..., while the occupations are damped: each block's density
  matrix F_in (see ``damping``).

``residual`` has the metric, ``screening`` the preconditioner, and ``policies.saddle`` the defence
against saddle points.
"""

from dataclasses import replace

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.anderson import Anderson, Parts, dot, moved
from ase_clusteres.solver.scf.damping import DampedOccupations, needs_damping
from ase_clusteres.solver.scf.history import History
from ase_clusteres.solver.scf.kohn_sham import Inputs
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.policies.review import Policies, Verdict
from ase_clusteres.solver.scf.residual import Residual, residual_of
from ase_clusteres.solver.scf.screening import Preconditioner
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.terms.hamiltonian import Evaluation, Hamiltonian

_KEPT_STEPS = 6
"""The differences that are handed on to the next geometry. Older ones describe it less well."""
_META_STEP = 1.5
"""A meta-GGA's potentials take this multiple of the density's step."""


class Mixer:
    """Anderson mixing of the density or the potential, and where needed of the occupations.

    When the potential is mixed, the density is mixed along with it, and is the source of its
    Coulomb part. So both ways have the same preconditioner and the same test of convergence.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        settings: Settings,
        start: Start,
        policies: Policies,
        workspace: Workspace,
    ) -> None:
        self._hamiltonian, self._policies, self._workspace = hamiltonian, policies, workspace
        self._quantity = "potential" if hamiltonian.takes("tau") else settings.quantity
        self._anderson, self._preconditioner = Anderson(settings.history - 1), Preconditioner()
        if known := start.history:
            self._preconditioner = Preconditioner(known.screening, settled=True)
            if (known.quantity, known.anderson.length) == (self._quantity, self._anderson.length):
                self._anderson = known.anderson
        self._damping = DampedOccupations()
        if start.fractions is not None:
            self._hold(start.blocks, start.fractions)

    @property
    def history(self) -> History:
        kept = self._anderson.newest(0 if self.is_damping else _KEPT_STEPS)
        return History(self._quantity, kept, self._preconditioner.model)

    @property
    def is_damping(self) -> bool:
        return bool(self._damping.matrices)

    def expansion_point(self, inputs: Inputs) -> Evaluation | None:
        """None if the outputs must be exact: for their potential, or to tell a saddle point."""
        return None if self._quantity == "potential" or self.is_damping else inputs.evaluation

    def occupy(self, orbitals: Orbitals) -> Orbitals:
        """``orbitals``, with damped occupations from the first step that needs them onwards."""
        if self.is_damping or self._policies.stalls.count or needs_damping(orbitals):
            orbitals, turn = self._damping.occupy(orbitals)
            self._anderson = self._anderson.mapped(turn) if turn else self._anderson.newest(0)
        return orbitals

    def residual(self, inputs: Parts, outputs: Parts, orbitals: Orbitals) -> Residual:
        occupations = self._damping.residuals(orbitals)
        return residual_of(inputs, outputs, orbitals, self._quantity == "potential", occupations)

    def next_inputs(
        self, state: State, residual: Residual, verdict: Verdict
    ) -> tuple[Inputs, tuple[Bands, ...]]:
        """The next step's density and potential, and the orbitals that it starts from."""
        if verdict.retreat:
            back = verdict.retreat.state
            self._hold(back.orbitals.blocks, back.orbitals.fractions)
            return Inputs(back.inputs), back.orbitals.blocks
        if self._policies.saddles.takes_plain_step() or verdict.stalled:
            self._anderson = self._anderson.newest(0)
        inputs = self._mixed(state, residual, self._policies.stalls.beta)
        if state.exchange:
            # The problem has changed a little, so this step is not compared with the next.
            self._anderson = self._anderson.newest(self._anderson.length)
        return inputs, state.orbitals.blocks

    def _hold(self, blocks: tuple[Bands, ...], fractions: Array) -> None:
        self._anderson = self._anderson.newest(0)
        self._damping.hold(blocks, fractions)

    def _mixed(self, state: State, residual: Residual, beta: float) -> Inputs:
        """The best input that the history predicts, plus ``beta`` of its screened residual."""
        poisson = self._hamiltonian.discretization.poisson
        parts = {name: part for name, part in state.inputs.items() if name in residual.parts}
        if self._quantity == "potential":
            parts["potential"] = parts["potential"] - poisson.potential(
                state.density_in.sum(axis=0)
            )
        best, step = self._extrapolated(parts | self._damping.matrices, residual, beta)
        mixed = moved(best, beta, step)
        if "tau_potential" in mixed:
            # Their slowest modes lie in the tails, and would take twice the steps at ``beta``.
            potentials = {name: best[name] for name in ("potential", "tau_potential")}
            mixed |= moved(potentials, min(_META_STEP * beta, 1), step)
        self._damping.matrices = {name: mixed[name] for name in self._damping.matrices}
        mixed["density"] += beta * self._preconditioner.correction(
            step["density"], state.orbitals, residual.density_error, self._workspace
        )
        if self._quantity == "potential":
            mixed["potential"] += poisson.potential(mixed["density"].sum(axis=0))
            return Inputs({name: mixed[name] for name in parts})
        dtype = self._policies.precision.dtype
        inputs = Inputs.of_density(self._hamiltonian, mixed["density"], dtype)
        return inputs.including({name: mixed[name] for name in parts})

    def _extrapolated(self, now: Parts, residual: Residual, beta: float) -> tuple[Parts, Parts]:
        """Anderson's best input and its residual, unless they lead uphill."""
        self._anderson = self._anderson.after(now, residual.parts, residual.measured, self._dot)
        best, step = self._anderson.best(self._dot)
        forces = {name: residual.measured[name] for name in self._damping.matrices}
        aim = moved({name: best[name] for name in forces}, beta, step)
        if not (escape := self._policies.saddles.escape(now, best, aim, forces)):
            return best, step
        self._anderson = replace(self._anderson.newest(0), last=self._anderson.last)
        return escape, residual.parts

    def _dot(self, first: Parts, second: Parts) -> float:
        """Each rank has some channels of the density, and all of the density matrices."""
        whole = {name: part for name, part in first.items() if name in self._damping.matrices}
        own = {name: part for name, part in first.items() if name not in whole}
        return self._hamiltonian.scalars.total(dot(own, second)) + dot(whole, second)
