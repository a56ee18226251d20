"""How far the energy lies from its limit in a complete basis and an infinite sphere.

No second calculation is needed. What a cutoff loses is a property of the atoms' cores, so the
isolated atoms give the shape of the missing tail, in k and in l; the orbitals' own weight just
inside the cutoff gives its size in this system. The wall's effect follows from the pressure on it.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.domain import prediction
from ase_clusteres.solver.domain.discretization import BlockBasis
from ase_clusteres.solver.domain.plan import Plan
from ase_clusteres.solver.scf.bands import each_held
from ase_clusteres.solver.scf.state import State

_TOP_OF_CUTOFF = 0.7
_TOP_DEGREES = 2


def estimate_errors(plan: Plan, state: State) -> dict[str, float]:
    """The whole system's error from each cause."""
    weights, wall = _measure(state)
    waves, system = state.discretization.waves, state.system
    kmax, lmax = plan.resolution.lowest_cutoff, plan.resolution.lmax
    predicted = plan.predicted_errors()

    expected = sum(
        own.size * shell.occupation * _top(shell.function.k, kmax) @ shell.coefficients**2
        for pseudo, own in system.species.items()
        for shell in system.atom(pseudo).occupied
    )
    found = np.sum(_top(waves.k, kmax) * weights)
    # Where the atoms have no weight left, the cutoff's error is nil whatever the ratio.
    ratio = min(found / max(expected, 1e-12), 4.0)

    lost = prediction.angular_errors(plan.structure, kmax)
    lost = np.r_[np.full(_TOP_DEGREES, lost[0] + system.valences.sum()), lost, np.zeros(lmax)]
    beyond, inside = lost[lmax + _TOP_DEGREES], lost[lmax] - lost[lmax + _TOP_DEGREES]
    top = np.sum((waves.k**2 / 2 * weights)[-_TOP_DEGREES:])
    # Polarization is not in the atoms; its weight falls about threefold for each degree.
    least = 0.0 if plan.structure.group.name == "Kh" else 0.1 * (lmax >= _TOP_DEGREES)
    return {
        "cutoff": float(predicted["cutoff"] * ratio),
        "angular": float(top * max(beyond / max(inside, 1e-14), least)),
        "radius": wall,
        "grid": float(predicted["grid"] * ratio),
    }


def _top(k: Array, kmax: float) -> Array:
    """A smooth window on the functions just inside the cutoff."""
    x = np.clip((k / kmax - _TOP_OF_CUTOFF) / (1 - _TOP_OF_CUTOFF), 0, 1)
    return np.sin(np.pi * x) ** 2


def _measure(state: State) -> tuple[Array, float]:
    """The electrons in each radial function [l, n], and the energy that the wall adds."""
    spectrum, discretization = state.spectrum, state.discretization
    waves, electrons = discretization.waves, spectrum.of_block(spectrum.electrons)
    kmax = discretization.resolution.lowest_cutoff
    at_wall = state.given.potential[:, 0, -1] / np.sqrt(4 * np.pi)

    def work(index: int, vectors: Array) -> Array:
        block = spectrum.blocks[index]
        own = block.basis.own_indices
        weights = electrons[index].astype(vectors.dtype) @ np.square(vectors)
        by_wave = np.bincount(own.l * waves.k.shape[1] + own.n, weights, waves.k.size)
        # dE/dR = -½ Σ f ∮ |∂ψ/∂r|², and each level's part of it falls off as exp(-2κR).
        decay = np.sqrt(np.maximum(2 * (at_wall[block.spin] - block.values), waves.radius**-2))
        pressure = _slopes_at_wall(block.basis, vectors, kmax) / 2
        wall = electrons[index] @ (pressure / (2 * decay)) / block.basis.team.everyone.size
        return np.r_[by_wave, wall]

    parts = each_held(discretization, spectrum.blocks, work).values()
    total = discretization.processes.world.sum(sum(parts, np.zeros(waves.k.size + 1)))
    return total[:-1].reshape(waves.k.shape), float(total[-1])


def _slopes_at_wall(basis: BlockBasis, vectors: Array, kmax: float) -> Array:
    """∮ |∂ψ/∂r|² dS for each band. The cutoff rings throughout the sphere, so it is smoothed."""
    own, k = basis.own_indices, np.sqrt(2 * basis.kinetic)
    slopes = (1 - 2 * (own.n % 2)) * k * np.exp(-((k / (0.55 * kmax)) ** 4))
    channels, starts = np.unique(own.channel, return_index=True)
    sums = np.zeros((len(vectors), basis.harmonics.degrees.size))
    if starts.size:
        sums[:, channels] = np.add.reduceat(vectors * slopes.astype(vectors.dtype), starts, axis=1)
    sums = basis.team.everyone.sum(sums)
    return np.square(sums).sum(axis=1) * 2 / basis.discretization.waves.radius
