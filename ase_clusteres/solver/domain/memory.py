"""The memory that a plan will need, predicted before anything is allocated."""

import numpy as np

from ase_clusteres.solver.domain.plan import Plan
from ase_clusteres.solver.symmetry.irreps import irreps


def basis_size(plan: Plan) -> float:
    """The number of basis functions, from the asymptotic count of each j_l's zeros."""
    resolution = plan.resolution
    if resolution.nradial is not None:
        return float(resolution.nradial * (resolution.lmax + 1) ** 2)
    x = resolution.kmax * resolution.radius
    l = np.minimum((np.arange(200) + 0.5) / 200 * (resolution.lmax + 1), x)
    zeros = (np.sqrt(x**2 - l**2) - l * np.arccos(l / x)) / np.pi
    return float(np.mean(2 * l * zeros) * (resolution.lmax + 1))


def memory_needed(
    plan: Plan, bands: int | None, double: bool, history: int, ranks: int = 1, threads: int = 1
) -> float:
    """The bytes that one rank will hold at the peak."""
    resolution, system, group = plan.resolution, plan.structure.system, plan.structure.group
    item, order, mirrors = 8 if double else 4, len(group.operations), len(group.mirrors)
    bands = max(bands or 0, 0.54 * system.electrons + 4)
    size = basis_size(plan) * (4 / (resolution.lmax + 4) if group.infinite else 1)

    # A representation of dimension d has d / order of the functions, and of the bands.
    shares = np.array(
        [1 / order] if group.infinite else [i.dimension / order for i in irreps(group, 0)]
    )
    per_band = size * item * (shares @ shares if not group.infinite else 1 / order)
    widest = size * item * shares.max() ** 2
    projectors = sum(2 * p.function.l + 1 for pseudo in system.pseudos for p in pseudo.projectors)
    atomic = sum(2 * s.function.l + 1 for p in system.pseudos for s in system.atom(p).shells)
    orbitals = per_band * (2.5 * bands * system.spins + projectors)
    subspace = widest * (6 * max(bands, atomic / 2) + atomic) * (1 if order == 1 else threads)

    shells = float(resolution.shells)
    lmax, side = resolution.needs((np.arange(64) + 0.5) / 64 * resolution.radius)
    lmax, side = lmax + 1.0, side.astype(float)
    points = 8 / mirrors * shells * np.mean(side**2)
    field = 8 * system.spins * shells * (2 * side.max()) ** 2 / order
    distinct = np.unique(side, return_index=True)[1]
    legendre = np.sum(side[distinct] * (8 + 2 * item) * lmax[distinct] ** 2)
    legendre += np.sum(side[distinct] ** 3) * 64 / mirrors * (4 if system.functional.is_gga else 1)
    radial = 8 * shells**2 * (6 * side.max() + 3 * lmax.max())
    scratch = 16 * item * threads * shells * lmax.max() ** 2 * 3.5 / mirrors
    tables = field * (2 * history + 12) + 8 * points * (4 + system.spins) + legendre + radial
    return float((orbitals + subspace) / ranks + tables + scratch)
