"""A step's output less its input, the metric in which it is made small, and the errors it shows."""

from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.scf.anderson import Parts, dot
from ase_clusteres.solver.scf.damping import shift_for
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.transforms.scalars import ScalarSpace

_THIN = 3e-3
"""Below this density, a meta-GGA's two potentials have large residuals that cancel."""
_META_RESPONSE = 0.02
"""In 1/Ha. What is left of them is in short waves, to which the orbitals barely respond."""


@dataclass(frozen=True, eq=False)
class Residual:
    """Output less input."""

    parts: Parts
    measured: Parts
    """The same, times the metric."""
    density_error: float
    """In electrons for each electron."""
    energy_error: float


def residual_of(
    inputs: Parts, outputs: Parts, orbitals: Orbitals, with_potentials: bool, occupations: Parts
) -> Residual:
    """That of the density, perhaps of the potentials, and of any damped ``occupations``."""
    tables = orbitals.blocks[0].basis.discretization
    scalars, weights = tables.scalars, tables.grid.radial_weights
    change = outputs["density"] - inputs["density"]
    energy, coulomb = tables.poisson.energy_and_potential(change.sum(axis=0))
    parts, measured = {"density": change}, {"density": (coulomb + change) * weights}

    response = _META_RESPONSE if "tau" in outputs else 1
    for name, factors in _metrics(scalars, outputs).items() if with_potentials else ():
        parts[name] = outputs[name] - inputs[name] - (coulomb if name == "potential" else 0)
        pairs = zip(factors, parts[name], strict=True)
        measured[name] = weights * [scalars.from_grid(f * scalars.to_grid(v)) for f, v in pairs]
        energy += response * scalars.total(dot({name: parts[name]}, measured))

    if "coupling" in outputs:
        # It follows the density so closely that it needs no weight of its own.
        parts["coupling"] = outputs["coupling"] - inputs["coupling"]
        measured["coupling"] = np.zeros_like(parts["coupling"])

    misplaced = 0.0
    for block, (name, part) in zip(orbitals.blocks, occupations.items(), strict=False):
        capacity = block.basis.degeneracy * 2 / orbitals.system.spins
        parts[name], measured[name] = part, shift_for(orbitals) * capacity * part
        energy += float(np.vdot(part, measured[name])) / 2
        misplaced += capacity * abs(part.diagonal()).sum()
    electrons = max(scalars.absolute(change), misplaced)
    return Residual(parts, measured, electrons / max(orbitals.system.electrons, 1), energy)


def _metrics(scalars: ScalarSpace, outputs: Parts) -> Parts:
    """For each potential, what it acts on as [spin, point], since it matters only there."""
    density = np.array([scalars.to_grid(spin) for spin in outputs["density"]])
    fading = density**2 / (density**2 + _THIN**2)
    metrics = {"potential": abs(density) * fading}
    if "tau_potential" in outputs:
        metrics["tau_potential"] = np.abs([scalars.to_grid(s) for s in outputs["tau"]]) * fading
    return metrics
