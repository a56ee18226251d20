"""The memory that a plan will need, predicted before anything is allocated.

Each function counts one kind of array, and each term of the energy adds its own. The multiples
that stand for temporary copies were set by the peak resident memory of jobs of up to 9 GB;
``docs/scaling.md`` compares them.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled.processor import host
from ase_clusteres.solver.discretization.centred import atoms_at_once
from ase_clusteres.solver.discretization.sizes import DOUBLE, SINGLE, Sizes
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.planning.draft import draft_resolution
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.symmetry.irreps import irreps
from ase_clusteres.solver.terms.catalogue import terms_of

_INTERPRETER = 1.65e8
"""Python with NumPy, SciPy, LLVM and ASE."""
_BANDS_PER_ELECTRON = 0.55
"""Half a band, and a tenth more for smearing and for the first empty level."""
_WITH_SPARES, _MORE_BANDS = 1.07, 4
"""The spare bands, as a factor and a number."""
_WITH_RANDOM = 1.06
"""The first guess adds random vectors to the atomic orbitals."""
_LINEAR_BLOCKS = 4
"""The blocks of an infinite group that usually hold electrons."""
_FIRST_COPIES, _LATER_COPIES = 4.7, 7
"""Copies of a block while it is being solved. LOBPCG holds X, P, W, their images and the result."""
_SMALL_MATRICES = 8
"""H and S of the Rayleigh-Ritz problem, with their copies and LAPACK's work space."""
_SPHERICAL_TABLES = 3
"""For each distinct atom: the density's channels there, and their two factors for the forces."""
_GRADIENT_BUFFERS = 5
"""Arrays over all the harmonics and shells that a thread holds with τ; without it, there is one."""
_DEALT_COPIES = 4
"""Of a batch of whole vectors, on their way to a rank's shells and back."""
_OTHER_DENSITIES = 12
"""Inputs, outputs, residuals and temporary copies, besides the mixer's history."""
_OTHER_GRID_ARRAYS = 3
"""The weights, and two sums of the density, besides each spin's potential."""


def memory_needed(
    plan: Plan, bands: int | None, double: bool, history: int, processes: ProcessGrid
) -> float:
    """The bytes that one rank will hold at the peak."""
    ranks, threads = processes.world.size, processes.threads.count
    sizes = Sizes(plan.structure, plan.resolution, ranks, threads, band_count(plan, bands))
    terms = [term.footprint(sizes) for term in terms_of(plan.structure.system)]
    shared = _orbitals(plan, bands, double, threads, sum(term.vectors for term in terms)) / ranks
    own = _atoms(sizes) + _transforms(plan, sizes, double, processes) + _fields(sizes, history)
    own += _small_matrices(plan, bands, processes) + sum(term.tables for term in terms)
    return float(_INTERPRETER + shared + own)


def band_count(plan: Plan, bands: int | None) -> float:
    """With the spares, and with each partner of a degenerate level."""
    wanted = max(bands or 0, _BANDS_PER_ELECTRON * plan.structure.system.electrons)
    return _WITH_SPARES * wanted + _MORE_BANDS


def without_spares(count: int) -> int:
    """The wanted bands for which ``band_count`` would allow ``count``."""
    return round((count - _MORE_BANDS) / _WITH_SPARES)


def _atomic_orbitals(plan: Plan) -> float:
    system = plan.structure.system
    return sum(
        atoms.size * (2 * level.function.l + 1)
        for pseudo, atoms in system.species.items()
        for level in system.atom(pseudo).levels
    )


def block_shares(plan: Plan) -> Array:
    """Each block's share of the functions, and so of the bands and of the terms' vectors."""
    group = plan.structure.group
    if group.infinite:
        orders = min(plan.resolution.lmax + 1, 2 * plan.resolution.mmax + 1)
        return np.full(_LINEAR_BLOCKS, 1 / _LINEAR_BLOCKS / np.sqrt(orders))
    return np.array([irrep.dimension for irrep in irreps(group, 0)]) / len(group.operations)


def _orbitals(plan: Plan, bands: int | None, double: bool, threads: int, vectors: int) -> float:
    """The orbitals, the terms' ``vectors`` and the eigensolver's subspace, on all the ranks."""
    spins, areas = plan.structure.system.spins, np.sort(block_shares(plan) ** 2)[::-1]
    count, atomic = band_count(plan, bands), _WITH_RANDOM * _atomic_orbitals(plan)
    # Rows of every block, and rows of only those blocks that are being solved.
    kept, working = areas.sum(), areas[:threads].sum()
    # The first step starts from all the atomic orbitals, in single precision and in any draft.
    first = kept * (vectors + spins * atomic) + working * _FIRST_COPIES * atomic
    # Later, the last step's orbitals are held beside the new ones.
    later = kept * (vectors + 2 * spins * count) + working * _LATER_COPIES * count
    full, draft = plan.resolution, draft_resolution(plan)
    item = DOUBLE if double else SINGLE
    return max((draft or full).basis_size * SINGLE * first, full.basis_size * item * later)


def _small_matrices(plan: Plan, bands: int | None, processes: ProcessGrid) -> float:
    """The Rayleigh-Ritz problem of the largest block, which only ScaLAPACK shares out."""
    share, count = block_shares(plan).max(), band_count(plan, bands)
    whole = DOUBLE * _SMALL_MATRICES * (share * max(3 * count, _atomic_orbitals(plan))) ** 2
    if not processes.distributes or share * count < processes.least_distributed:
        return whole
    # A warm start forms the overlaps of the bands on every rank.
    return whole / max(processes.world.size * share, 1) + DOUBLE * (share * count) ** 2


def _atoms(sizes: Sizes) -> float:
    """The tables of the atomic orbitals and of spherical functions, at each distinct atom."""
    structure, total = sizes.structure, 0.0
    spherical = _SPHERICAL_TABLES * sizes.resolution.oversampling**2 * sizes.harmonics
    for sites in structure.sites:
        lmax = max(level.function.l for level in structure.system.atom(sites.pseudo).levels)
        total += sizes.centred_tables(sites, lmax) + spherical * (
            len(sites.atoms) / sizes.ranks
            + min(len(sites.atoms), atoms_at_once(sizes.resolution.lmax)) / 2
        )
    return total


def _transforms(plan: Plan, sizes: Sizes, double: bool, processes: ProcessGrid) -> float:
    """The orbitals' Legendre and radial tables, and each thread's workspace."""
    degrees, sides, shells = sizes.degrees, sizes.sides, sizes.resolution.shells
    # A job that ends in double precision has begun in single, and holds the tables of both.
    both = DOUBLE * double + SINGLE
    legendre = both * np.sum((sides * degrees * sizes.orders)[sizes.starts])
    radial = DOUBLE * shells**2 * (3 * sides.max() + 2 * degrees.max())
    resolution = sizes.resolution
    buffers = _GRADIENT_BUFFERS if sizes.structure.system.functional.is_meta else 1
    share = block_shares(plan).max()
    harmonics = buffers * shells * resolution.harmonics * share * (1 + double)
    rows = 1 / processes.shells
    dealt = _DEALT_COPIES * resolution.basis_size * share * (sizes.ranks > 1)
    at_once = sizes.threads * host().vector_bytes
    return rows * legendre + radial + at_once * (rows * harmonics + dealt)


def _fields(sizes: Sizes, history: int) -> float:
    """Densities and potentials with the mixer's history, and their way to the grid."""
    spins = sizes.structure.system.spins
    scalars = spins * (2 * history + _OTHER_DENSITIES) * sizes.density / sizes.ranks
    return scalars + (_OTHER_GRID_ARRAYS + spins) * sizes.grid_array + sizes.density_tables
