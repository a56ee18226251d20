"""The ground state as its response takes it: in the blocks of the group's mirrors.

The product of two such orbitals lies in one block. The grid uses no more than the mirrors anyway,
so all that is lost is that each partner of a degenerate level has to be treated. Every rank holds
all the orbitals, and works on the changes of some of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.discretization.conversion import Conversion
from ase_clusteres.solver.discretization.pairs import PairGrid, Partner
from ase_clusteres.solver.discretization.projections import Projections, outer_sum
from ase_clusteres.solver.discretization.tables import BlockBasis, Discretization
from ase_clusteres.solver.parallel.processes import ProcessGrid, even_slices, share_out
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.response.tail import with_smooth_tail
from ase_clusteres.solver.scf.orbitals import EMPTY
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.symmetry.detect import Symmetry
from ase_clusteres.solver.symmetry.mirrors import mirror_subgroup
from ase_clusteres.solver.symmetry.subgroups import restricted
from ase_clusteres.solver.terms.catalogue import fock_interaction
from ase_clusteres.solver.terms.hamiltonian import BlockOperator, Hamiltonian
from ase_clusteres.solver.terms.term import Ingredients, Kernel
from ase_clusteres.solver.transforms.channels import Classes
from ase_clusteres.solver.transforms.scalars import ScalarSpace

DTYPE = np.float32
"""The precision of a response. Its results are stationary, so they lose nothing by it."""
BANDS_AT_ONCE = 16
"""On the grid. They fill the lanes of the widest vectors, and more would only take memory."""
_LEAST_TAIL = 0.05
"""Screened exchange has no tail, but it too fades over some bohr."""


def mirrored_plan(plan: Plan) -> Plan:
    """With the mirrors alone, and the products of orbitals on the orbitals' own grid."""
    structure = replace(plan.structure, symmetry=_mirrored(plan.structure.symmetry))
    resolution = replace(plan.resolution, pair_oversampling=plan.resolution.oversampling)
    return replace(plan, structure=structure, resolution=resolution)


def _mirrored(symmetry: Symmetry) -> Symmetry:
    return restricted(symmetry, mirror_subgroup(symmetry.group), np.eye(3))


@dataclass(frozen=True, eq=False)
class Block:
    """The orbitals of one spin and one set of signs that hold electrons."""

    spin: int
    basis: BlockBasis
    vectors: Array
    levels: Array
    """From the vacuum."""
    fractions: Array
    places: Array
    """Each one's place among all the orbitals, by ascending level."""

    @cached_property
    def partner(self) -> Partner:
        """Its way to the grid."""
        return self.basis.partner(DTYPE)


@dataclass(frozen=True, eq=False)
class Batch:
    """Some bands of a block, which are transformed together, and the rank that has their change."""

    block: Block
    bands: slice
    owner: int

    @property
    def count(self) -> int:
        return self.bands.stop - self.bands.start

    @cached_property
    def on_grid(self) -> Array:
        return to_grid(self.block, self.block.vectors[self.bands], Workspace())


def to_grid(block: Block, vectors: Array, workspace: Workspace) -> Array:
    """Any ``vectors`` [..., function] of a block's basis, times the root of the weights."""
    pairs, flat = block.basis.discretization.pairs, vectors.reshape(-1, vectors.shape[-1])
    values = np.empty((len(flat), pairs.grid.size), DTYPE)
    pairs.to_grid(block.partner, np.ascontiguousarray(flat, DTYPE), values, workspace)
    return values


def from_grid(block: Block, values: Array, workspace: Workspace) -> Array:
    """The transpose of ``to_grid``, as [band, function]. It overwrites the ``values``."""
    flat = values.reshape(-1, values.shape[-1])
    return block.basis.discretization.pairs.from_grid(block.partner, flat, workspace)


def expectations(operator: BlockOperator, vectors: Array) -> Array:
    images = np.empty_like(vectors)
    if len(vectors):
        operator.apply(vectors, images)
    return np.einsum("bf,bf->b", vectors, images).astype(float)


@dataclass(frozen=True, eq=False)
class Reference:
    """A converged ``state``, with tables of its mirrors that belong to this rank alone."""

    state: State
    hamiltonian: Hamiltonian
    processes: ProcessGrid
    fractions: Array
    """Of the levels of its orbitals."""
    workspace: Workspace = field(default_factory=Workspace)
    _kernels: dict[tuple[bool, bool], list[Callable[[ScalarSpace], Kernel]]] = field(
        default_factory=dict
    )

    @classmethod
    def of(cls, plan: Plan, state: State, whole: bool = False) -> "Reference":
        """With ``whole``, the tails of the smearing are rounded off."""
        processes, mirrored = state.discretization.processes, mirrored_plan(plan)
        alone = ProcessGrid(threads=processes.threads)
        structure = mirrored.structure
        tables = Discretization(mirrored.resolution, structure.group, state.system.spins, alone)
        fractions = state.orbitals.fractions.round() if whole else state.orbitals.fractions
        return cls(state, Hamiltonian(structure, tables), processes, fractions)

    @property
    def tables(self) -> Discretization:
        return self.hamiltonian.discretization

    @property
    def pairs(self) -> PairGrid:
        return self.tables.pairs

    @cached_property
    def ingredients(self) -> Ingredients:
        density, term = self._in_subgroup(self.state.density_out), self.hamiltonian.one_centre
        return Ingredients(
            density, DTYPE, on_site=self._on_site(term.projections) if term else None
        )

    def kernels(self, scalars: ScalarSpace, static: bool, triplet: bool) -> list[Kernel]:
        """Those of the terms, for changes in ``scalars``. Every parity shares their tables."""
        if (static, triplet) not in self._kernels:
            ground = self.ingredients
            if triplet:
                # A triplet parts the two equal spins of a paired density.
                ground = Ingredients(np.repeat(ground.density / 2, 2, axis=0), DTYPE)
            found = (term.kernel(ground, static) for term in self.hamiltonian.terms)
            self._kernels[static, triplet] = [kernel for kernel in found if kernel]
        return [kernel(scalars) for kernel in self._kernels[static, triplet]]

    @cached_property
    def blocks(self) -> dict[tuple[int, Classes], Block]:
        """By spin and parity classes. Those with no electrons are listed too."""
        orbitals, tables, zero = self.state.orbitals, self.tables, self.state.system.vacuum_level
        found = self._occupied()
        listed = np.array([level for _, levels in found.values() for level in levels], int)
        places = iter(np.argsort(np.argsort(orbitals.levels[listed])))
        return {
            (spin, tables.grid.classes(basis.irrep.mirror_signs)): Block(
                spin,
                basis,
                np.concatenate(vectors),
                orbitals.levels[levels] - zero,
                self.fractions[levels],
                np.array([next(places) for _ in levels], int),
            )
            for (spin, basis), (vectors, levels) in found.items()
        }

    @cached_property
    def batches(self) -> list[Batch]:
        ranks = self.processes.world.size
        total = sum(block.levels.size for block in self.blocks.values())
        most = min(BANDS_AT_ONCE, -(-total // ranks))
        runs = [
            (block, bands)
            for block in self.blocks.values()
            if block.levels.size
            for bands in even_slices(block.levels.size, -(-block.levels.size // most))
        ]
        owners, _ = share_out([bands.stop - bands.start for _, bands in runs], ranks)
        return [Batch(*run, owner) for run, owner in zip(runs, owners, strict=True)]

    @cached_property
    def operators(self) -> dict[Block, BlockOperator]:
        """The Kohn-Sham operator, without exact exchange."""
        potential = self._in_subgroup(self.state.potential_in)
        parts = {"potential": with_smooth_tail(potential, self.hamiltonian, self.ingredients)}
        if (term := self.hamiltonian.one_centre) and self.ingredients.on_site is not None:
            parts["coupling"] = term.energy_and_coupling(self.ingredients.on_site)[1]
        return self._operators(parts)

    def local_operators(self) -> dict[Block, BlockOperator]:
        """Those of a local potential whose gaps are near the excitations.

        For a hybrid it is the base functional's, lowered amid the atoms until the HOMO is the
        hybrid's, and with the tail -a/r that exact exchange gives an excited electron.
        """
        interaction = fock_interaction(self.state.system)
        if interaction is None:
            return self.operators
        parts = self.hamiltonian.base.evaluate(
            Ingredients(self.ingredients.density, DTYPE)
        ).potentials
        block = max(self.blocks.values(), key=lambda block: block.places.max(initial=-1))
        level = expectations(self._operators(parts)[block], block.vectors).max()
        depth = max(level - block.levels.max(), TINY)
        share = max(interaction.full + interaction.long_range, _LEAST_TAIL)
        outside = np.maximum(self.tables.grid.r - self.tables.resolution.reach, 0)
        parts["potential"][:, 0] -= np.sqrt(4 * np.pi) * depth * share / (share + depth * outside)
        return self._operators(parts)

    def _occupied(self) -> dict[tuple[int, BlockBasis], tuple[list[Array], list[int]]]:
        """For each spin and basis: the partners that lie in it, and their levels' indices."""
        orbitals, tables = self.state.orbitals, self.tables
        conversion = Conversion(self.state.discretization, tables, np.eye(3))
        found: dict[tuple[int, BlockBasis], tuple[list[Array], list[int]]] = {
            (spin, basis): ([np.empty((0, basis.size), DTYPE)], [])
            for spin in range(tables.spins)
            for basis in tables.bases
        }
        flat = orbitals.of_block(np.arange(orbitals.levels.size))
        for old, indices in zip(orbitals.blocks, flat, strict=True):
            held = np.flatnonzero(self.fractions[indices] > EMPTY)
            whole = old.whole(held, DTYPE)
            for basis in tables.bases if held.size else ():
                vectors, levels = found[old.spin, basis]
                vectors.append(conversion.orbitals(whole, old.basis, basis)[0])
                levels.extend(np.tile(indices[held], len(vectors[-1]) // held.size))
        return found

    def _on_site(self, projections: Projections) -> Array:
        matrices = np.zeros((self.tables.spins, *projections.shape))
        for block in self.blocks.values():
            amplitudes = projections.amplitudes(block.basis, block.vectors)
            electrons = block.fractions * 2 / self.tables.spins
            matrices[block.spin] += outer_sum(amplitudes * electrons, amplitudes)
        return matrices

    def _operators(self, potentials: Mapping[str, Array]) -> dict[Block, BlockOperator]:
        hamiltonian, zero = self.hamiltonian, self.state.system.vacuum_level
        on_grid = hamiltonian.on_grid(potentials, DTYPE, zero)
        return {
            block: hamiltonian.operator(block.basis, block.spin, on_grid, self.workspace)
            for block in self.blocks.values()
        }

    def _in_subgroup(self, function: Array) -> Array:
        """The shells are the same, so only the channels change."""
        old, new = self.state.discretization.scalars, self.tables.scalars
        size = min(old.harmonics.shape[1], new.harmonics.shape[1])
        overlap = new.harmonics[:, :size] @ old.all_harmonics[:, :size].T
        return np.array([overlap @ old.share.whole(spin) for spin in function]) * new.mask
