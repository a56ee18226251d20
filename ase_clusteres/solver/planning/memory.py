"""The memory that a plan will need, predicted before anything is allocated.

Each term counts one kind of array. The multiples that stand for temporary copies were set by the
peak resident memory of jobs of up to 9 GB; ``docs/parallel.md`` compares them.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.planning.draft import draft_resolution
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.symmetry.irreps import irreps

_INTERPRETER = 1e8
"""Python with NumPy, SciPy and ASE."""
_SAMPLES = 256
"""The most shells that are looked at, so that an absurd plan is refused at once."""


def memory_needed(
    plan: Plan, bands: int | None, double: bool, history: int, ranks: int = 1, threads: int = 1
) -> float:
    """The bytes that one rank will hold at the peak."""
    shared = _orbitals(plan, bands, double, threads) / ranks
    own = _atoms(plan) + _transforms(plan, double, threads) + _fields(plan, history, ranks)
    return float(_INTERPRETER + shared + own + _small_matrices(plan, bands))


def _band_count(plan: Plan, bands: int | None) -> float:
    """With the spares, and with each partner of a degenerate level."""
    return 1.07 * max(bands or 0, 0.55 * plan.structure.system.electrons) + 4


def _atomic_orbitals(plan: Plan) -> float:
    system = plan.structure.system
    return sum(
        atoms.size * (2 * level.function.l + 1)
        for pseudo, atoms in system.species.items()
        for level in system.atom(pseudo).levels
    )


def _block_shares(plan: Plan) -> Array:
    """Each block's share of the functions, and so of the bands and of the projectors."""
    group = plan.structure.group
    if group.infinite:
        return np.full(4, 1 / 4 / np.sqrt(plan.resolution.lmax + 1))
    return np.array([irrep.dimension for irrep in irreps(group, 0)]) / len(group.operations)


def _orbitals(plan: Plan, bands: int | None, double: bool, threads: int) -> float:
    """The orbitals, the projectors and the eigensolver's subspace, on all the ranks together."""
    system, areas = plan.structure.system, np.sort(_block_shares(plan) ** 2)[::-1]
    projectors = sum(2 * p.function.l + 1 for pseudo in system.pseudos for p in pseudo.projectors)
    count, atomic = _band_count(plan, bands), 1.06 * _atomic_orbitals(plan)
    # Rows of every block, and rows of only those blocks that are being solved.
    kept, working = areas.sum(), areas[:threads].sum()
    # The first step starts from all the atomic orbitals, in single precision and in any draft.
    first = 4 * (kept * (projectors + system.spins * atomic) + working * 4.7 * atomic)
    later = kept * (projectors + 2 * system.spins * count) + working * 7 * count
    full, draft = plan.resolution, draft_resolution(plan)
    return max((draft or full).basis_size * first, full.basis_size * (8 if double else 4) * later)


def _small_matrices(plan: Plan, bands: int | None) -> float:
    """The Rayleigh-Ritz problem of the largest block, which is not shared out."""
    rows = max(3 * _band_count(plan, bands), _atomic_orbitals(plan)) * _block_shares(plan).max()
    return 8 * 8 * rows**2


def _atoms(plan: Plan) -> float:
    """The harmonics and their derivatives at each distinct atom."""
    resolution, total = plan.resolution, 0.0
    for sites in plan.structure.sites:
        atom = plan.structure.system.atom(sites.pseudo)
        orbitals = max(level.function.l for level in atom.levels)
        projectors = max((p.function.l for p in sites.pseudo.projectors), default=-1)
        factors = sum(
            (l + 1) * (2 * l + 1) for top in (orbitals, projectors) for l in range(top + 1)
        )
        count = len(sites.atoms)
        rows = 3 * min(count, 32) * factors + 3 * count * resolution.oversampling**2
        total += 8 * rows * (resolution.lmax + 3) ** 2
    return total


def _shells(plan: Plan) -> tuple[Array, Array, Array]:
    """On some shells: the orbitals' number of degrees, the octant's side, and if a group starts."""
    resolution = plan.resolution
    count = min(resolution.shells, _SAMPLES)
    lmax, side = resolution.needs((np.arange(count) + 0.5) / count * resolution.radius)
    return lmax + 1.0, side.astype(float), np.diff(side, prepend=0) != 0


def _transforms(plan: Plan, double: bool, threads: int) -> float:
    """The orbitals' Legendre and radial tables, and each thread's room for sixteen bands."""
    degrees, side, starts = _shells(plan)
    shells, mirrors = plan.resolution.shells, len(plan.structure.group.mirrors)
    item, both = (8, 12) if double else (4, 4)
    legendre = (8 + 2 * both) * np.sum((side * degrees**2)[starts])
    radial = 8 * shells**2 * (3 * side.max() + 2 * degrees.max())
    harmonics = 3.5 * shells * degrees.max() ** 2 / mirrors
    return legendre + radial + 16 * item * threads * harmonics


def _fields(plan: Plan, history: int, ranks: int) -> float:
    """Densities and potentials with the mixer's history, and the tables of their two grids."""
    resolution, system, group = plan.resolution, plan.structure.system, plan.structure.group
    _, side, starts = _shells(plan)
    shells, octants = resolution.shells, 8 / len(group.mirrors)
    channels = 2 * side.max() if group.infinite else 4 * side.max() ** 2 / len(group.operations)
    fields = 8 * system.spins * shells * channels * (2 * history + 12)
    points = 8 * octants * shells * np.mean(side**2)

    finer = resolution.fine_kmax / resolution.field_kmax
    components = 4 if system.functional.is_gga else 1
    cubes = 8 * side[starts] ** 3 * octants * (1 + 0.6 * finer * components)
    # A rank holds the tables of its own groups, and one rank has the largest.
    tables = max(cubes.sum() / ranks, cubes.max())
    functional = points * finer**3 * system.spins * (4 + 2 * components)
    # The cores and their places are kept. They fill about a third of a compact cluster's sphere.
    functional += points * finer**3 * (1 + components) / 3 * bool(resolution.core_kmax)
    return fields + points * (3 + system.spins) + tables + functional
