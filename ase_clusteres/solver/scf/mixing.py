"""Mixing: from what went into a step of the SCF and what came out, the next input."""

from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf import damping
from ase_clusteres.solver.scf.anderson import Anderson, Parts
from ase_clusteres.solver.scf.screening import Screening, screening
from ase_clusteres.solver.scf.spectrum import Bands, Spectrum
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

QUANTITIES = ("potential", "density")
_KEPT_STEPS = 6
_LONGEST_ESCAPE = 0.1
"""The most that a step away from a saddle point adds to an occupation."""


@dataclass(frozen=True, eq=False)
class Mean:
    """A mean field: a density and an effective potential, both [spin, channel, shell]."""

    density: Array
    potential: Array

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, density: Array) -> "Mean":
        return cls(density, hamiltonian.evaluate(density)[1])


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


class Mixer:
    """Anderson mixing of the density or the potential, and where needed of the occupations.

    When the potential is mixed, the density is mixed along with it, and is the source of its
    Hartree part. So both ways have the same preconditioner and the same test of convergence.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        quantity: str,
        beta: float,
        length: int,
        known: History | None,
    ) -> None:
        self._hamiltonian, self._quantity, self.beta = hamiltonian, quantity, beta
        self._anderson = Anderson(length - 1)
        self._screened, self._screening = known is not None, known.screening if known else None
        if known and known.quantity == quantity and known.anderson.length == length - 1:
            self._anderson = known.anderson
        self._matrices: list[Array] = []
        """While the occupations are damped: each block's F_in, within ``_bands``."""
        self._bands: tuple[Bands, ...] = ()
        self._plain_steps = self._uphill_steps = 0

    @property
    def history(self) -> History:
        kept = 0 if self.is_damping else _KEPT_STEPS
        return History(self._quantity, self._anderson.newest(kept), self._screening)

    @property
    def is_damping(self) -> bool:
        return bool(self._matrices)

    def forget(self) -> None:
        """Drop the history, when it no longer describes the problem."""
        self._anderson = self._anderson.newest(0)

    def descend_from(self, spectrum: Spectrum, steps: int) -> None:
        """Go back to these occupations, and mix plainly for some ``steps``, which runs downhill."""
        self.forget()
        self._matrices = [np.diag(f) for f in spectrum.of_block(spectrum.fractions)]
        self._bands, self._plain_steps = spectrum.blocks, steps

    def occupy(self, spectrum: Spectrum, insist: bool) -> Spectrum:
        """``spectrum``, with damped occupations from the first step that needs them onwards."""
        if len(self._matrices) == len(spectrum.blocks):
            self._carry(damping.band_overlaps(spectrum.blocks, self._bands))
        elif insist or self.is_damping or damping.needs_damping(spectrum):
            self.forget()
            self._matrices = damping.first_matrices(spectrum)
        else:
            return spectrum
        spectrum, turns = damping.damped(spectrum, self._matrices)
        self._carry(turns)
        self._bands = spectrum.blocks
        return spectrum

    def residual(self, given: Mean, output: Mean, spectrum: Spectrum) -> Residual:
        fields = self._hamiltonian.fields
        change, weights = output.density - given.density, fields.grid.radial_weights
        moved = fields.absolute(change)
        energy, hartree = self._hamiltonian.hartree.evaluate(change)
        parts, measured = [change], [(hartree + change) * weights]
        if self._quantity == "potential":
            # What the potential's residual holds beyond Hartree matters where the electrons are.
            rest = output.potential - given.potential - hartree
            parts.append(rest)
            measured.append(rest * abs(output.density[:, :1]) * (weights / np.sqrt(4 * np.pi)))
            energy += float(np.vdot(rest, measured[-1]))
        if self.is_damping:
            shift, misplaced = damping.shift_for(spectrum), 0.0
            fractions = spectrum.of_block(spectrum.fractions)
            for block, f, matrix in zip(spectrum.blocks, fractions, self._matrices, strict=True):
                capacity = block.basis.degeneracy * 2 / spectrum.system.spins
                parts.append(np.diag(f) - matrix)
                measured.append(shift * capacity * parts[-1])
                energy += float(np.vdot(parts[-1], measured[-1])) / 2
                misplaced += capacity * abs(parts[-1].diagonal()).sum()
            moved = max(moved, misplaced)
        return Residual(parts, measured, moved / max(spectrum.system.electrons, 1), energy)

    def mix(self, given: Mean, residual: Residual, spectrum: Spectrum, boost: float) -> Mean:
        hartree, beta = self._hamiltonian.hartree, boost * self.beta
        parts = [given.density]
        if self._quantity == "potential":
            parts.append(given.potential - hartree.potential(given.density.sum(axis=0)))
        if self._plain_steps:
            self._plain_steps -= 1
            self.forget()
        self._anderson = self._anderson.after(
            parts + self._matrices, residual.parts, residual.measured
        )
        best, step = self._anderson.best()
        uphill = self.is_damping and self._points_uphill(best, step, residual)
        self._uphill_steps = self._uphill_steps + 1 if uphill else 0
        if uphill:
            self._anderson = replace(self._anderson.newest(0), last=self._anderson.last)
            saddle, (best, step) = best, self._anderson.best()
            if self._uphill_steps > 2:
                best = self._away_from(saddle, best)
        mixed = [part + beta * change for part, change in zip(best, step, strict=True)]
        density, self._matrices = mixed[0], mixed[len(parts) :]

        if not self._screened:
            self._screened, self._screening = True, screening(self._hamiltonian, spectrum)
        if self._screening is not None:
            # Only the charge is screened, not the magnetization.
            charge = step[0].mean(axis=0)
            density += beta * (self._screening.apply(self._hamiltonian, charge) - charge)
        if self._quantity == "potential":
            return Mean(density, mixed[1] + hartree.potential(density.sum(axis=0)))
        return Mean.of(self._hamiltonian, density)

    def _points_uphill(self, best: Parts, step: Parts, residual: Residual) -> bool:
        """Whether Anderson would move the occupations against the force on them, to a saddle."""
        own = slice(-len(self._matrices), None)
        moves = zip(best[own], step[own], self._matrices, residual.measured[own], strict=True)
        return bool(sum(np.vdot(b + self.beta * s - now, force) for b, s, now, force in moves) < 0)

    def _away_from(self, saddle: Parts, now: Parts) -> Parts:
        """Twice as far from the saddle, since plain mixing leaves it only by a little each step."""
        moves = [here - there for here, there in zip(now, saddle, strict=True)]
        longest = max(abs(move).max(initial=0) for move in moves[-len(self._matrices) :])
        share = _LONGEST_ESCAPE / max(longest, _LONGEST_ESCAPE)
        return [here + share * move for here, move in zip(now, moves, strict=True)]

    def _carry(self, overlaps: list[Array]) -> None:
        """Express every density matrix in other bands, given ⟨other|present⟩ for each block."""

        def carried(parts: Parts) -> Parts:
            count = len(parts) - len(overlaps)
            pairs = zip(overlaps, parts[count:], strict=True)
            return parts[:count] + [overlap @ matrix @ overlap.T for overlap, matrix in pairs]

        self._matrices, self._anderson = carried(self._matrices), self._anderson.mapped(carried)
