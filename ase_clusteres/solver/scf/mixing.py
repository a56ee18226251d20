"""Mixing: from what went into a step of the SCF and what came out, the next input.

Anderson's method works on these named parts:

- ``density``, always;
- ``potential``, if the potential is mixed: all of it but the Coulomb potential of the density;
- ``tau_potential``, for a meta-GGA. Its potentials are always mixed, since they depend on the small
  difference τ - |∇ρ|²/8ρ, which only the ρ and τ of the same orbitals get right;
- ``occupations 0``, ``occupations 1``, ..., while the occupations are damped: each block's density
  matrix F_in (see ``damping``).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf import damping
from ase_clusteres.solver.scf.anderson import Anderson, Parts, difference, dot, moved
from ase_clusteres.solver.scf.screening import Screening, screening
from ase_clusteres.solver.scf.spectrum import Bands, Spectrum
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients

_KEPT_STEPS = 6
"""The differences that are handed on to the next geometry. Older ones describe it less well."""
_SETTLED = 0.02
"""The density's error below which the model of the screening is no longer renewed."""
_THIN = 3e-3
"""Below this density, a meta-GGA's two potentials have large residuals that cancel."""
_META_RESPONSE = 0.02
"""In 1/Ha. What is left of them is in short waves, to which the orbitals barely respond."""
_META_STEP = 1.5
"""A meta-GGA's potentials take this multiple of the density's step."""
_UPHILL_STEPS = 2
"""If Anderson points uphill for more steps in a row than this, it has found a saddle point."""
_LONGEST_ESCAPE = 0.1
"""The most that a step away from a saddle point adds to an occupation."""


@dataclass(frozen=True, eq=False)
class History:
    """The system's response, as far as a mixer has found it. It holds for nearby geometries."""

    quantity: str
    anderson: Anderson
    screening: Screening | None


@dataclass(frozen=True, eq=False)
class Residual:
    """Output less input."""

    parts: Parts
    measured: Parts
    """The same, times the metric."""
    density_error: float
    """In electrons for each electron."""
    energy_error: float


def with_potential(hamiltonian: Hamiltonian, density: Array, dtype: DTypeLike) -> Parts:
    """The input to a step: a density [spin, channel, shell], and the potential that it makes."""
    return {"density": density} | hamiltonian.evaluate(Ingredients(density, dtype))[1]


class Mixer:
    """Anderson mixing of the density or the potential, and where needed of the occupations.

    When the potential is mixed, the density is mixed along with it, and is the source of its
    Coulomb part. So both ways have the same preconditioner and the same test of convergence.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        quantity: str,
        length: int,
        known: History | None,
        workspace: Workspace,
    ) -> None:
        quantity = "potential" if hamiltonian.takes("tau") else quantity
        self._hamiltonian, self._quantity, self._workspace = hamiltonian, quantity, workspace
        self._poisson = hamiltonian.discretization.poisson
        self._anderson = Anderson(length - 1)
        self._screened, self._screening = known is not None, known.screening if known else None
        if known and known.quantity == quantity and known.anderson.length == length - 1:
            self._anderson = known.anderson
        self._matrices: Parts = {}
        """While the occupations are damped: each block's F_in, in the basis of ``_bands``."""
        self._bands: tuple[Bands, ...] = ()
        self._plain_steps = self._uphill_steps = 0

    @property
    def history(self) -> History:
        kept = 0 if self.is_damping else _KEPT_STEPS
        return History(self._quantity, self._anderson.newest(kept), self._screening)

    @property
    def is_damping(self) -> bool:
        return bool(self._matrices)

    @property
    def needs_exact_outputs(self) -> bool:
        """Whether it uses their potential, or their energy to tell a saddle from a minimum."""
        return self._quantity == "potential" or self.is_damping

    def forget(self) -> None:
        """Drop the history, when it no longer describes the problem."""
        self._anderson = self._anderson.newest(0)

    def carry_on(self) -> None:
        """The problem has changed a little, so the last step is not compared with the next."""
        self._anderson = self._anderson.newest(self._anderson.length)

    def descend_from(self, spectrum: Spectrum, steps: int) -> None:
        """Go back to these occupations, and mix plainly for some ``steps``, which runs downhill."""
        self.hold(spectrum.blocks, spectrum.fractions)
        self._plain_steps = steps

    def hold(self, blocks: tuple[Bands, ...], fractions: Array) -> None:
        """Damp the occupations from now on, beginning with these."""
        self.forget()
        ends = np.cumsum([block.values.size for block in blocks])
        self._matrices = _by_block(map(np.diag, np.split(fractions, ends[:-1])))
        self._bands = blocks

    def occupy(self, spectrum: Spectrum, insist: bool) -> Spectrum:
        """``spectrum``, with damped occupations from the first step that needs them onwards."""
        if len(self._matrices) == len(spectrum.blocks):
            self._change_bands(damping.band_overlaps(spectrum.blocks, self._bands))
        elif insist or self.is_damping or damping.needs_damping(spectrum):
            self.forget()
            self._matrices = _by_block(damping.first_matrices(spectrum))
        else:
            return spectrum
        spectrum, turns = damping.damped(spectrum, list(self._matrices.values()))
        self._change_bands(turns)
        self._bands = spectrum.blocks
        return spectrum

    def residual(self, inputs: Parts, outputs: Parts, spectrum: Spectrum) -> Residual:
        """The residual of each part, and the errors of the density and the energy that it shows."""
        fields = self._hamiltonian.fields
        change, weights = outputs["density"] - inputs["density"], fields.grid.radial_weights
        electrons = fields.absolute(change)
        energy, coulomb = self._poisson.energy_and_potential(change.sum(axis=0))
        parts, measured = {"density": change}, {"density": (coulomb + change) * weights}
        if self._quantity == "potential":
            parts["potential"] = outputs["potential"] - inputs["potential"] - coulomb
            response = _META_RESPONSE if "tau" in outputs else 1
            if "tau" in outputs:
                parts["tau_potential"] = outputs["tau_potential"] - inputs["tau_potential"]
            # The residual of a potential matters only where there is something for it to act on.
            for name, source in ("potential", "density"), ("tau_potential", "tau"):
                if name in parts:
                    measured[name] = self._weighed(parts[name], outputs, source) * weights
                    energy += response * self._dot({name: parts[name]}, measured)
        if self.is_damping:
            shift, misplaced = damping.shift_for(spectrum), 0.0
            changes = difference(_by_block(damping.density_matrices(spectrum)), self._matrices)
            for block, (name, part) in zip(spectrum.blocks, changes.items(), strict=True):
                capacity = block.basis.degeneracy * 2 / spectrum.system.spins
                parts[name], measured[name] = part, shift * capacity * part
                energy += float(np.vdot(part, measured[name])) / 2
                misplaced += capacity * abs(part.diagonal()).sum()
            electrons = max(electrons, misplaced)
        return Residual(parts, measured, electrons / max(spectrum.system.electrons, 1), energy)

    def mix(
        self, inputs: Parts, residual: Residual, spectrum: Spectrum, beta: float, dtype: DTypeLike
    ) -> Parts:
        """The next step's density and potential: the best input, plus ``beta`` of its residual."""
        parts = {name: inputs[name] for name in inputs if name in residual.parts}
        if self._quantity == "potential":
            parts["potential"] = inputs["potential"] - self._coulomb(inputs["density"])
        best, step = self._extrapolate(parts | self._matrices, residual, beta)
        mixed = moved(best, beta, step)
        if "tau_potential" in mixed:
            # Their slowest modes lie in the tails, and would take twice the steps at ``beta``.
            potentials = {name: best[name] for name in ("potential", "tau_potential")}
            mixed |= moved(potentials, min(_META_STEP * beta, 1), step)
        self._matrices = {name: mixed[name] for name in self._matrices}

        density = mixed["density"]
        if not self._screened:
            # In a magnet's first steps, the Fermi level still moves through the d levels.
            self._screened = len(density) == 1 or residual.density_error < _SETTLED
            self._screening = screening(spectrum, self._hamiltonian.discretization, self._workspace)
        if self._screening is not None:
            screened = self._screening.screened(self._hamiltonian.discretization, step["density"])
            density += beta * (screened - step["density"])
        if self._quantity == "potential":
            mixed["potential"] += self._coulomb(density)
            return {name: mixed[name] for name in parts}
        return with_potential(self._hamiltonian, density, dtype)

    def _weighed(self, potentials: Array, outputs: Parts, source: str) -> Array:
        """Each spin's potential times the field that it acts on, but for the vacuum."""
        fields, result = self._hamiltonian.fields, np.empty_like(potentials)
        for spin, potential in enumerate(potentials):
            density = fields.to_grid(outputs["density"][spin])
            weight = abs(density if source == "density" else fields.to_grid(outputs[source][spin]))
            weight *= density**2 / (density**2 + _THIN**2)
            result[spin] = fields.from_grid(weight * fields.to_grid(potential))
        return result

    def _dot(self, first: Parts, second: Parts) -> float:
        """Each rank has some channels of the fields, and all of the density matrices."""
        own = {name: part for name, part in first.items() if name not in self._matrices}
        whole = {name: part for name, part in first.items() if name in self._matrices}
        return self._hamiltonian.fields.total(dot(own, second)) + dot(whole, second)

    def _coulomb(self, density: Array) -> Array:
        return self._poisson.potential(density.sum(axis=0))

    def _extrapolate(self, parts: Parts, residual: Residual, beta: float) -> tuple[Parts, Parts]:
        """Anderson's best input and its residual; or the present ones, if that leads uphill."""
        if self._plain_steps:
            self._plain_steps -= 1
            self.forget()
        self._anderson = self._anderson.after(parts, residual.parts, residual.measured, self._dot)
        best, step = self._anderson.best(self._dot)
        # The residual of the occupations is the force on them. To move against it is to climb.
        work = sum(
            np.vdot(best[name] + beta * step[name] - now, residual.measured[name])
            for name, now in self._matrices.items()
        )
        self._uphill_steps = self._uphill_steps + 1 if work < 0 else 0
        if not self._uphill_steps:
            return best, step
        self._anderson = replace(self._anderson.newest(0), last=self._anderson.last)
        now, step = self._anderson.best(self._dot)
        return self._away_from(best, now) if self._uphill_steps > _UPHILL_STEPS else now, step

    def _away_from(self, saddle: Parts, now: Parts) -> Parts:
        """Twice as far from the saddle, since plain mixing leaves it only by a little each step."""
        moves = difference(now, saddle)
        longest = max(abs(moves[name]).max(initial=0) for name in self._matrices)
        return moved(now, _LONGEST_ESCAPE / max(longest, _LONGEST_ESCAPE), moves)

    def _change_bands(self, overlaps: list[Array]) -> None:
        """Express every density matrix in other bands, given ⟨other|present⟩ for each block."""
        turns = _by_block(overlaps)

        def turned(parts: Parts) -> Parts:
            return parts | {name: turn @ parts[name] @ turn.T for name, turn in turns.items()}

        self._matrices, self._anderson = turned(self._matrices), self._anderson.mapped(turned)


def _by_block(matrices: Iterable[Array]) -> Parts:
    return {f"occupations {index}": matrix for index, matrix in enumerate(matrices)}
