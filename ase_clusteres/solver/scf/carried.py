"""Bands carried to another basis, frame or point group, with their levels.

The levels tell which orbitals are occupied. With exact exchange no other Hamiltonian could tell
that, since the order of the levels follows from the occupations.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.conversion import Conversion
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.scf.blocks import each_held, from_every_team, opened_blocks
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_BANDS_AT_ONCE = 16
"""Every rank holds this many whole orbitals during a conversion."""
_LEAST_NORM = 0.1
"""A direction with less weight among the projections is no band: it is what partners that are
projected on the same function differ by."""


def carried_bands(
    orbitals: Orbitals, hamiltonian: Hamiltonian, conversion: Conversion
) -> tuple[Bands, ...]:
    """The eigenpairs of Σ ε |ψ⟩⟨ψ|, over all the partners in ``orbitals``, in each new block."""
    tables = hamiltonian.discretization
    blocks = opened_blocks(
        hamiltonian, (), max(old.basis.irrep.momentum for old in orbitals.blocks)
    )
    projections = _projections(orbitals, blocks, conversion)
    rise = hamiltonian.structure.system.vacuum_level - orbitals.system.vacuum_level

    def work(index: int, vectors: Array) -> tuple[Array, Array, Array]:
        return _eigenpairs(blocks[index].basis, projections[index])

    found = each_held(tables, blocks, work)
    known = from_every_team(tables, {i: (v + rise, e) for i, (v, e, _) in found.items()})
    return tuple(
        Bands(block.spin, block.basis, *known[i], found[i][2] if i in found else None)
        for i, block in enumerate(blocks)
    )


def _projections(
    orbitals: Orbitals, blocks: tuple[Bands, ...], conversion: Conversion
) -> list[list[tuple[Array, Array, Array]]]:
    """For each block that this rank holds, batches of levels, their errors and their vectors."""
    batches: list[list[tuple[Array, Array, Array]]] = [
        [] if new.vectors is None else [(new.values, new.errors, new.vectors)] for new in blocks
    ]
    for old in orbitals.blocks:
        for start in range(0, old.values.size, _BANDS_AT_ONCE):
            some = slice(start, start + _BANDS_AT_ONCE)
            levels, errors, whole = old.levels[some], old.errors[some], old.whole(some, np.float32)
            for new, found in zip(blocks, batches, strict=True):
                if new.spin == old.spin and found:
                    rows, bands = conversion.orbitals(whole, old.basis, new.basis)
                    found.append((levels[bands], errors[bands], rows[:, new.basis.own]))
    return batches


def _eigenpairs(
    basis: BlockBasis, batches: list[tuple[Array, Array, Array]]
) -> tuple[Array, Array, Array]:
    """The values, errors and orthonormal vectors that one block's projections span."""
    levels, errors, vectors = map(np.concatenate, zip(*batches, strict=True))
    space = basis.space
    norms, span = np.linalg.eigh(space.gram(vectors, vectors))
    norms, span = norms[norms > _LEAST_NORM], span[:, norms > _LEAST_NORM]
    values, turn = np.linalg.eigh(span.T * levels @ span)
    found = values, errors @ (span @ turn) ** 2, (span / np.sqrt(norms) @ turn).T
    values, errors, coefficients = space.ranks.broadcast(found)
    return values, errors, space.combine(coefficients, vectors)
