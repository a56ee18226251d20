"""How far the energy lies from its limit in a complete basis and an infinite sphere.

No second calculation is needed. What a cutoff loses lies in the atoms' cores, where every orbital
has the shape of the isolated atom's. So the atom gives the loss for each electron, and a narrow
probe on each nucleus counts the electrons that this system has there. The loss past lmax or
mmax is extrapolated from the last ones, and the wall's effect follows from the pressure on it.
"""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.centred import CentredFunctions, stacked
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.planning import cores, prediction
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.pseudo.atom import Atom
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.system import System

_TOP_DEGREES = 2
"""The loss past lmax is extrapolated from this many degrees: an even and an odd one."""
_POLARIZATION_LOSS = 0.1
"""The least loss over the energy in those degrees. The isolated atoms know nothing of polarization,
whose weight falls about threefold for each degree."""
_AZIMUTHAL_LOSS = 0.03
"""The same for the orders, whose weight falls faster: only near the equator do they reach l."""
_LEAST_LOSS, _LEAST_SIGNAL = 1e-14, 1e-12
"""Floors for two divisors, below which they are rounding."""
_PROBE_WAVES, _NARROWEST_PROBE = 2.5, 0.3
"""A probe's width times kmax, so that the basis holds it, and its least width: about a core's."""
_FEWEST_ELECTRONS = 1e-6
"""A block whose levels hold fewer is not probed."""
_SMOOTHING = 0.55
"""The share of kmax past which waves are faded out of the slope at the wall."""


def estimate_errors(plan: Plan, state: State) -> dict[str, float]:
    """The whole system's error from each cause."""
    by_degree, by_order, wall = _measure(state)
    structure, resolution, predicted = plan.structure, plan.resolution, plan.predicted_errors()
    kmax, lmax = resolution.lowest_cutoff, resolution.lmax
    cutoff = _cutoff_error(state, kmax)
    angular = _beyond(by_degree, prediction.angular_errors(structure, kmax), structure.system)
    if structure.group.name != "Kh" and lmax >= _TOP_DEGREES:
        angular = max(angular, _POLARIZATION_LOSS * by_degree[-_TOP_DEGREES:].sum())
    errors = {
        "cutoff": cutoff,
        "angular": angular,
        "radius": wall,
        "grid": predicted["grid"] * min(2 * cutoff / predicted["cutoff"], 1)
        + cores.measured_core_error(structure, state.discretization),
    }
    if plan.loses_orders:
        by_order, lost = (
            by_order[: resolution.mmax + 1],
            prediction.azimuthal_errors(structure, kmax),
        )
        errors["azimuthal"] = max(
            _beyond(by_order, lost, structure.system),
            _AZIMUTHAL_LOSS * by_order[-_TOP_DEGREES:].sum(),
        )
    return {cause: float(error) for cause, error in errors.items()}


def _beyond(kinetic: Array, lost: Array, system: System) -> float:
    """The loss past the last l or |m|, from the ``kinetic`` energy in the last ones.

    ``lost`` is what the isolated atoms would lose at each cut. Only its shape is used.
    """
    cut = kinetic.size - 1
    lost = np.r_[np.full(_TOP_DEGREES, lost[0] + system.valences.sum()), lost, np.zeros(cut)]
    beyond, inside = lost[cut + _TOP_DEGREES], lost[cut] - lost[cut + _TOP_DEGREES]
    return float(kinetic[-_TOP_DEGREES:].sum() * beyond / max(inside, _LEAST_LOSS))


@dataclass(frozen=True)
class _Probe:
    """The Gaussian r^l exp(-r² / 2 width²), up to a factor."""

    l: int
    width: float

    def transform(self, k: Array) -> Array:
        return k**self.l * np.exp(-0.5 * (k * self.width) ** 2)


def _cutoff_error(state: State, kmax: float) -> float:
    orbitals, discretization = state.orbitals, state.discretization
    electrons, species = orbitals.of_block(orbitals.electrons), []
    for sites in state.structure.sites:
        atom = state.system.atom(sites.pseudo)
        probes = [
            _Probe(l, max(_PROBE_WAVES / kmax, _NARROWEST_PROBE))
            for l in sorted({s.function.l for s in atom.bonded})
        ]
        losses = np.array([_loss_per_signal(atom, probe, kmax) for probe in probes])
        species.append((CentredFunctions(discretization.radial, sites, probes), losses))

    def work(index: int, vectors: Array) -> float:
        basis, total = orbitals.blocks[index].basis, 0.0
        for functions, losses in species if electrons[index].max() > _FEWEST_ELECTRONS else ():
            for probe, part in functions.parts(basis, vectors.dtype):
                rows = stacked([part], basis, vectors.dtype)
                signals = np.square(basis.space.gram(vectors, rows)).sum(axis=1)
                total += losses[probe] * electrons[index] @ signals
        return total / basis.team.everyone.size

    mine = sum(each_held(discretization, orbitals.blocks, work).values())
    return discretization.processes.world.sum(np.array([mine], float)).item()


def _loss_per_signal(atom: Atom, probe: _Probe, kmax: float) -> float:
    """The isolated atom's error in one l, over the Σ f ⟨probe|ψ⟩² that it shows."""
    loss = signal = 0.0
    for level in atom.bonded:
        if level.function.l == probe.l:
            k = level.function.k
            overlap = (
                (k <= kmax) * level.coefficients @ (level.norms * probe.transform(k)) / (4 * np.pi)
            )
            loss += level.bonded_occupation * float(prediction.level_error(atom, level, kmax))
            signal += level.bonded_occupation * overlap**2
    return loss / max(signal, _LEAST_SIGNAL)


def _measure(state: State) -> tuple[Array, Array, float]:
    """The kinetic energy in each l and in each |m|, and the energy that the wall adds."""
    orbitals, discretization = state.orbitals, state.discretization
    waves, electrons = discretization.waves, orbitals.of_block(orbitals.electrons)
    kmax, count = discretization.resolution.lowest_cutoff, waves.lmax + 1
    at_wall = discretization.scalars.spherical(state.potential_in)[:, -1]

    def work(index: int, vectors: Array) -> Array:
        block = orbitals.blocks[index]
        own = block.basis.own_indices
        kinetic = electrons[index].astype(vectors.dtype) @ np.square(vectors) * block.basis.kinetic
        by_degree = np.bincount(own.l, kinetic, count)
        by_order = np.bincount(block.basis.harmonics.orders[own.channel], kinetic, count)
        # dE/dR = -½ Σ f ∮ |∂ψ/∂r|², and each level's part of it falls off as exp(-2κR).
        decay = np.sqrt(np.maximum(2 * (at_wall[block.spin] - block.values), waves.radius**-2))
        pressure = slopes_at_wall(block.basis, vectors, kmax) / 2
        wall = electrons[index] @ (pressure / (2 * decay)) / block.basis.team.everyone.size
        return np.r_[by_degree, by_order, wall]

    parts = each_held(discretization, orbitals.blocks, work).values()
    total = discretization.processes.world.sum(sum(parts, np.zeros(2 * count + 1)))
    return total[:count], total[count:-1], float(total[-1])


def slopes_at_wall(basis: BlockBasis, vectors: Array, kmax: float) -> Array:
    """∮ |∂ψ/∂r|² dS for each band. The cutoff rings throughout the sphere, so it is smoothed."""
    own, radial = basis.own_indices, basis.discretization.radial
    k = radial.waves.k
    slopes = (-1) ** np.arange(k.shape[1]) * k * np.exp(-((k / (_SMOOTHING * kmax)) ** 4))
    slopes = radial.contract(slopes)[own.l, own.n]
    channels, starts = np.unique(own.channel, return_index=True)
    sums = np.zeros((len(vectors), basis.harmonics.degrees.size))
    if starts.size:
        sums[:, channels] = np.add.reduceat(vectors * slopes.astype(vectors.dtype), starts, axis=1)
    sums = basis.team.everyone.sum(sums)
    return np.square(sums).sum(axis=1) * 2 / basis.discretization.waves.radius
