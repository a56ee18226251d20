"""Solving for the orbitals of a given potential, in every block.

How many bands a block needs is not known in advance. Each keeps spare bands above the highest
level that is wanted, and converges them far enough to show that they do lie above it. A block
whose spares have sunk below gets more, so no level is missed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.chebyshev import chebyshev
from ase_clusteres.solver.eigen.lobpcg import lobpcg
from ase_clusteres.solver.eigen.space import Eigenpairs
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.blocks import each_held, from_every_team, opened_blocks
from ase_clusteres.solver.scf.guess import AtomicOrbitals, smooth_noise
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.terms.hamiltonian import BlockOperator, GridPotential, Hamiltonian
from ase_clusteres.solver.terms.projectors import AceOperator

# The error that a band may keep.
_LEVEL_MARGIN = 2e-3
"""In Ha. A level this close above the Fermi level, or above the wanted ones, may yet sink below."""
_LEAST_SMEARING = 1e-4
"""In Ha. The tolerance loosens as the occupation falls, but never more abruptly than this."""
_LARGEST_EXPONENT = 40
"""Keeps that growth from overflowing."""
_EMPTY_SLACK = 3
"""An empty level may always keep this multiple of a full level's error."""
_SPARE_TOLERANCE = 0.02
"""The error that a spare band may keep, over its height above the wanted levels."""

# The number of bands.
_SPARE_SHARE = 0.06
"""Spare bands for each wanted one. They speed up the top wanted bands, but each costs as much."""
_FEW_BANDS = 2
"""A block that wants more than this gets a second spare, since its levels lie closer."""
_FILTER_SPARES = 2
"""A filter converges slowly near its top: it gets this multiple of the spares, and so many more."""
_FIRST_RANDOM = 2
"""The random vectors that join the first guess."""


@dataclass(frozen=True, eq=False)
class Effort:
    """How hard the eigensolver works in one step of the SCF."""

    tolerance: float
    """The error that a full level may keep."""
    empty_tolerance: float
    """The same for a wanted level that is empty."""
    steps: int
    method: str = "lobpcg"
    rough: bool = False
    """Whether the corrections are made on the rough grid."""

    def allowed(self, orbitals: Orbitals, spin: int, values: Array) -> Array:
        """The error that bands with these values may keep."""
        width = max(orbitals.smearing, _LEAST_SMEARING)
        height = (values - orbitals.fermi_level(spin) - _LEVEL_MARGIN) / width
        loose = max(self.empty_tolerance, _EMPTY_SLACK * self.tolerance)
        wanted = np.minimum(self.tolerance * np.exp(np.clip(height, 0, _LARGEST_EXPONENT)), loose)
        above = np.maximum(values - orbitals.ceilings[spin] - _LEVEL_MARGIN, 0)
        return wanted + _SPARE_TOLERANCE * above


@dataclass(frozen=True, eq=False)
class BandSolver:
    """The eigenproblem of one potential, in its precision."""

    hamiltonian: Hamiltonian
    potential: GridPotential
    workspace: Workspace
    zero: float = 0.0
    """What the potential is measured from. The eigensolvers work without it; the bands have it."""
    check_bands: Callable[[int], None] = lambda count: None
    """As in ``Settings``."""
    exchange: AceOperator | None = None

    def begin(self, blocks: tuple[Bands, ...]) -> tuple[Bands, ...]:
        """Give values to blocks that have none: from their vectors, or from the atoms' orbitals."""
        if any(block.values.size for block in blocks):
            return blocks
        hamiltonian, dtype = self.hamiltonian, self.potential.dtype
        orbitals = None
        if not blocks:
            orbitals = AtomicOrbitals(hamiltonian.structure, hamiltonian.discretization.radial)
            blocks = opened_blocks(hamiltonian, (), 0)

        def start(index: int, vectors: Array) -> Eigenpairs:
            basis, spin = blocks[index].basis, blocks[index].spin
            vectors = orbitals.rows(basis, dtype) if orbitals else vectors
            extra = smooth_noise(basis, _FIRST_RANDOM, len(vectors), dtype)
            operator = self._operator(basis, spin)
            return lobpcg(operator, np.concatenate([vectors, extra], dtype=dtype), np.abs, 0)

        return self._solved(blocks, start)

    def improve(self, orbitals: Orbitals, effort: Effort) -> Orbitals:
        """Iterate on every block, and again on those that turn out to need more bands."""
        pending = None
        while True:
            if any(_is_short(orbitals, block) for block in orbitals.blocks):
                self.check_bands(_next_count(orbitals, effort.method))
            orbitals = replace(orbitals, blocks=self._iterate(orbitals, effort, pending))
            top = max(b.basis.irrep.momentum for b in orbitals.blocks if _wanted(orbitals, b))
            blocks = opened_blocks(self.hamiltonian, orbitals.blocks, top + 1)
            if len(blocks) > len(orbitals.blocks):
                orbitals = replace(orbitals, blocks=blocks)
            pending = {i for i, block in enumerate(orbitals.blocks) if _is_short(orbitals, block)}
            if not pending:
                return orbitals
            effort = replace(effort, method="lobpcg")

    def _iterate(
        self, orbitals: Orbitals, effort: Effort, only: set[int] | None
    ) -> tuple[Bands, ...]:
        def solve(index: int, vectors: Array) -> Eigenpairs:
            block = orbitals.blocks[index]
            if only is not None and index not in only:
                return Eigenpairs(block.values - self.zero, block.errors, vectors)
            count = _band_count(orbitals, block, effort.method)
            vectors = vectors[:count].astype(self.potential.dtype, copy=False)
            operator = self._operator(block.basis, block.spin)

            def allowed(values: Array) -> Array:
                return effort.allowed(orbitals, block.spin, values + self.zero)

            if count > len(vectors):
                missing = count - len(vectors) + 1
                extra = smooth_noise(block.basis, missing, len(vectors), vectors.dtype)
                return lobpcg(
                    operator, np.concatenate([vectors, extra]), allowed, effort.steps, count
                )
            solver = chebyshev if effort.method == "chebyshev" else lobpcg
            return solver(operator, vectors, allowed, effort.steps)

        return self._solved(orbitals.blocks, solve)

    def _operator(self, basis: BlockBasis, spin: int) -> BlockOperator:
        return self.hamiltonian.operator(basis, spin, self.potential, self.workspace, self.exchange)

    def _solved(
        self, blocks: Sequence[Bands], solve: Callable[[int, Array], Eigenpairs]
    ) -> tuple[Bands, ...]:
        """The blocks after ``solve``, with every block's values known to every rank."""
        discretization = self.hamiltonian.discretization
        solved = each_held(discretization, blocks, solve)
        mine = {i: (pairs.values + self.zero, pairs.errors) for i, pairs in solved.items()}
        known = from_every_team(discretization, mine)
        return tuple(
            Bands(block.spin, block.basis, *known[i], solved[i].vectors if i in solved else None)
            for i, block in enumerate(blocks)
        )


def _wanted(orbitals: Orbitals, block: Bands) -> int:
    return int(np.sum(block.levels <= orbitals.ceilings[block.spin] + ROUNDING))


def _partners(basis: BlockBasis) -> int:
    """The number of bands that one level takes in its block."""
    return 2 if basis.irrep.paired else 1


def _is_short(orbitals: Orbitals, block: Bands) -> bool:
    """Whether the block has no level above the wanted ones, though its basis has room."""
    return block.values.size < min(
        _wanted(orbitals, block) + _partners(block.basis), block.basis.size
    )


def _band_count(orbitals: Orbitals, block: Bands, method: str) -> int:
    """The wanted bands and their spares. A count that is nearly right is left as it is."""
    wanted, step = _wanted(orbitals, block), _partners(block.basis)
    spare = step + (wanted > _FEW_BANDS) + int(_SPARE_SHARE * wanted)
    if method == "chebyshev":
        spare = _FILTER_SPARES * (spare + 1)
    count = wanted + spare
    if wanted + max(step, spare // 2) <= block.values.size <= count + 1:
        count = block.values.size
    return min(-(-count // step) * step, block.basis.size)


def _next_count(orbitals: Orbitals, method: str) -> int:
    """The orbitals for each spin, partners included, that the blocks are about to hold."""
    count = sum(_band_count(orbitals, b, method) * b.basis.degeneracy for b in orbitals.blocks)
    return count // orbitals.system.spins
