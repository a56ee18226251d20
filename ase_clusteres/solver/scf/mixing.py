"""Anderson mixing of the density or the potential, preconditioned for metals."""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.scf.bands import band_density
from ase_clusteres.solver.scf.spectrum import Spectrum
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

QUANTITIES = ("potential", "density")
_KEPT_STEPS = int(__import__('os').environ.get('KEEP',6))
_WINDOW = 0.02
"""The width in energy over which the levels of a cluster count as a density of states."""


@dataclass(frozen=True, eq=False)
class History:
    """The response of the system, as far as a mixer has found it. It holds for nearby geometries."""

    steps: list[tuple[Array, Array]]
    overlap: Array
    screening: Array | None


class Anderson:
    """The least residual among the last few steps' sums (Anderson, J. ACM 12, 547 (1965))."""

    def __init__(self, history: int) -> None:
        self._history = history
        self.forget()

    def forget(self) -> None:
        """Drop the history, when it no longer describes the problem."""
        self._last: tuple[Array, Array, Array] | None = None
        self.steps: list[tuple[Array, Array]] = []
        self.overlap = np.empty((0, 0))

    def best(self, given: Array, residual: Array, measured: Array) -> tuple[Array, Array]:
        """The input with the least residual that the history predicts, and that residual.

        ``measured`` is the residual times the metric in which it is to be least.
        """
        now = given, residual, measured
        if self._last is not None and self._history > 1:
            self._remember(*(new - old for new, old in zip(now, self._last, strict=True)))
        self._last = now
        if not self.steps:
            return given, residual
        scale = 1 / np.sqrt(np.maximum(self.overlap.diagonal(), 1e-300))
        target = scale * [np.vdot(change, measured) for _, change in self.steps]
        normalized = self.overlap * scale * scale[:, None]
        factors = scale * np.linalg.solve(normalized + 1e-7 * np.eye(scale.size), target)
        given, residual = given.copy(), residual.copy()
        for factor, (step, change) in zip(factors, self.steps, strict=True):
            given -= factor * step
            residual -= factor * change
        return given, residual

    def _remember(self, step: Array, change: Array, measured: Array) -> None:
        self.steps.append((step, change))
        overlap = np.pad(self.overlap, (0, 1))
        overlap[-1] = overlap[:, -1] = [np.vdot(old, measured) for _, old in self.steps]
        keep = slice(1 - self._history, None)
        self.steps, self.overlap = self.steps[keep], overlap[keep, keep]


def screening(hamiltonian: Hamiltonian, spectrum: Spectrum) -> Array | None:
    """(1 - χ v)⁻¹ - 1 as [degree, shell, shell], which stops charge from sloshing in a metal.

    The model response is χ = -D + |D⟩⟨D| / ∫D, with D the local density of states at the Fermi
    level (Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021)). It is nil in the vacuum,
    and in a molecule with a wide gap, for which this returns None. D is averaged over each shell,
    so the inverse is exact and costs a small matrix for each l.
    """
    fermi_levels = np.array([spectrum.fermi_level(spin) for spin in range(spectrum.system.spins)])
    width = max(_WINDOW, spectrum.smearing)
    x = np.clip((spectrum.levels - fermi_levels[spectrum.spins]) / width, -50, 50)
    # The empty levels are mostly unknown, so the filled side of the window counts twice.
    weights = spectrum.electrons / (2 * width * np.cosh(x / 2) ** 2)
    if weights.sum() < 1:
        return None
    weights[weights < 0.02 * weights.max()] = 0
    states = band_density(hamiltonian.discretization, spectrum, weights)[:, 0].sum(axis=0)
    states /= np.sqrt(4 * np.pi)

    kernel, radial = hamiltonian.hartree.kernel, hamiltonian.fields.grid.radial_weights
    dielectric = np.eye(states.size) + kernel * states
    dielectric[0] -= np.outer(kernel[0] @ (states * radial), states) / (states @ radial)
    return np.linalg.inv(dielectric) - np.eye(states.size)


@dataclass(frozen=True, eq=False)
class Mean:
    """A mean field: a density and an effective potential, both [spin, channel, shell]."""

    density: Array
    potential: Array

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, density: Array) -> "Mean":
        return cls(density, hamiltonian.evaluate(density)[1])


class Mixer:
    """Proposes the next mean field.

    When the potential is mixed, the density is mixed along with it, and is the source of its
    Hartree part. So both ways have the same residual, preconditioner and test of convergence.
    """

    def __init__(self, hamiltonian: Hamiltonian, quantity: str, beta: float, history: int) -> None:
        self._hamiltonian, self._with_potential = hamiltonian, quantity == "potential"
        self.beta, self.anderson = beta, Anderson(history)
        self.screening: Array | None = None

    @property
    def history(self) -> History:
        recent = slice(-_KEPT_STEPS, None)
        steps, overlap = self.anderson.steps[recent], self.anderson.overlap[recent, recent]
        return History(steps, overlap, self.screening)

    def resume(self, history: History | None) -> None:
        if history:
            self.screening = history.screening
            if history.steps and len(history.steps[0][0]) == 1 + self._with_potential:
                self.anderson.steps, self.anderson.overlap = list(history.steps), history.overlap

    def residual(self, given: Mean, output: Mean) -> tuple[Array, Array, float]:
        """The residual, the same times the metric, and the error in energy that it implies."""
        fields = self._hamiltonian.fields
        change = output.density - given.density
        error, hartree = self._hamiltonian.hartree.evaluate(change)
        residual, measured = [change], [hartree + change]
        if self._with_potential:
            # What the potential's residual holds beyond Hartree matters where the electrons are.
            rest = output.potential - given.potential - hartree
            weighted = rest * abs(output.density[:, :1]) / np.sqrt(4 * np.pi)
            error += fields.dot(weighted, rest)
            residual.append(rest)
            measured.append(weighted)
        return np.array(residual), np.array(measured) * fields.grid.radial_weights, error

    def mix(self, given: Mean, residual: Array, measured: Array) -> Mean:
        fields, hartree = self._hamiltonian.fields, self._hamiltonian.hartree
        parts = [given.density]
        if self._with_potential:
            parts.append(given.potential - hartree.potential(given.density.sum(axis=0)))
        best, step = self.anderson.best(np.array(parts), residual, measured)
        mixed = best + self.beta * step
        if self.screening is not None:
            # Only the charge is screened, not the magnetization.
            mixed[0] += self.beta * fields.radial_product(step[0].mean(axis=0), self.screening)
        if self._with_potential:
            return Mean(mixed[0], mixed[1] + hartree.potential(mixed[0].sum(axis=0)))
        return Mean.of(self._hamiltonian, mixed[0])
