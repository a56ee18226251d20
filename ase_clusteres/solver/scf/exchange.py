"""The outer cycle of a hybrid's SCF, which renews exact exchange every few steps.

Applying the exchange operator K to the orbitals costs several steps' worth. So the steps use a
compressed K, and it is renewed once they have done what they can with it. The next steps then take
the combination of the last few operators that leaves the least residual (Pulay, Chem. Phys. Lett.
73, 393 (1980)). An SCF always ends on a renewal, so its energy is exact for its orbitals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import TINY, Array
from ase_clusteres.solver.discretization.tables import BlockBasis
from ase_clusteres.solver.eigen.space import error_weights
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.orbitals import Orbitals
from ase_clusteres.solver.scf.policies.renewal import RenewalPolicy
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.neglect import Neglect
from ase_clusteres.solver.terms.projectors import AceOperator, Projectors
from ase_clusteres.solver.terms.term import Occupied

Key = tuple[int, BlockBasis]
"""A block's spin and basis. Its index may change, as blocks are added."""

_KEPT = 4
"""The operators that are combined. Each adds as many projectors as there are bands."""
_NOISE = 0.02
"""The relative error of a residual, from the steps that were left undone."""


@dataclass(frozen=True, eq=False)
class Renewal:
    """K for one set of orbitals."""

    energy: float
    vectors: Mapping[Key, Array]
    images: Mapping[Key, Array]
    operator: AceOperator


def renewed(
    hamiltonian: Hamiltonian,
    orbitals: Orbitals,
    fractions: Array,
    dtype: DTypeLike,
    neglect: Neglect | None = None,
) -> Renewal:
    """Every rank must call this."""
    (term,) = hamiltonian.takes("density matrix")
    pairs = zip(orbitals.blocks, orbitals.of_block(fractions), strict=True)
    found = term.apply_fock(
        [Occupied(b.spin, b.basis, b.vectors, f) for b, f in pairs], dtype, neglect
    )
    vectors, images, projectors = {}, {}, {}
    for block, image in zip(orbitals.blocks, found, strict=True):
        if block.vectors is not None and image is not None:
            key = block.spin, block.basis
            vectors[key], images[key] = block.vectors.astype(dtype, copy=False), image
            projectors[key] = Projectors.compressing(vectors[key], image, block.basis.space)
    operator = AceOperator((projectors,))
    return Renewal(_expectation(operator, orbitals, fractions) / 2, vectors, images, operator)


def _expectation(operator: AceOperator, orbitals: Orbitals, fractions: Array) -> float:
    """Σ f ⟨ψ|K|ψ⟩."""
    tables = orbitals.blocks[0].basis.discretization
    electrons = orbitals.of_block(fractions * orbitals.capacities)

    def work(index: int, vectors: Array) -> float:
        block = orbitals.blocks[index]
        parts = operator.on_block(block.basis, block.spin, vectors.dtype)
        return sum(float(part.energies(vectors) @ electrons[index]) for part in parts)

    mine = sum(each_held(tables, orbitals.blocks, work).values()) / tables.team.everyone.size
    return tables.scalars.total(mine)


class ExchangeCycle:
    """The exchange operator of one SCF, with the history that it is mixed from."""

    def __init__(self, hamiltonian: Hamiltonian, first: Renewal, policy: RenewalPolicy) -> None:
        self._hamiltonian, self._policy, self._last = hamiltonian, policy, first
        self.operator = first.operator
        """The one that the next step is to use."""
        self._neglect = Neglect(policy.negligible)
        self._outputs: list[AceOperator] = []
        self._residuals: list[dict[Key, Array]] = []
        """What each output does to the last orbitals, less what its input did."""

    def completed(self, state: State) -> State:
        """A step's ``state`` with the energy and the errors of exchange, renewed if that is due."""
        orbitals, (term,) = state.orbitals, self._hamiltonian.takes("density matrix")
        if state.discretization.processes.world.broadcast(self._policy.is_due(state)):
            self._renew(orbitals, state.dtype)
            energy, state = self._last.energy, replace(state, exchange=self._last.operator)
        else:
            # The energy is concave in the density matrix, so this is an upper bound.
            energy = _expectation(self._last.operator, orbitals, orbitals.fractions)
            energy -= self._last.energy
        return self._policy.with_errors(
            replace(state, energies=state.energies | {term.name: energy})
        )

    def _renew(self, orbitals: Orbitals, dtype: DTypeLike) -> None:
        old, tables = self._last, self._hamiltonian.discretization
        self._last = new = renewed(
            self._hamiltonian, orbitals, orbitals.fractions, dtype, self._neglect
        )
        earlier = self._residuals[1 - _KEPT :]
        self._residuals = [{} for _ in range(len(earlier) + 1)]
        overlap = np.zeros((len(self._residuals),) * 2)
        for block, fractions in zip(
            orbitals.blocks, orbitals.of_block(orbitals.fractions), strict=True
        ):
            if (key := (block.spin, block.basis)) in new.vectors:
                residuals = self._residuals_of(key, old, earlier, fractions)
                for kept, residual in zip(self._residuals, residuals, strict=True):
                    kept[key] = residual
                electrons = fractions * block.basis.degeneracy * 2 / orbitals.system.spins
                scale = np.sqrt(np.outer(electrons, error_weights(block.basis.kinetic)))
                flat = np.reshape([scale * residual for residual in residuals], (len(overlap), -1))
                overlap += flat @ flat.T
        overlap = tables.processes.world.sum(overlap)
        self._policy.note_renewal(float(overlap[-1, -1]))
        self._outputs = [*self._outputs[1 - _KEPT :], new.operator]
        weights = tables.processes.world.broadcast(_least_residual(overlap))
        operators = tuple(output.operators[0] for output in self._outputs)
        self.operator = AceOperator(operators, tuple(weights.tolist()))

    def _residuals_of(
        self, key: Key, old: Renewal, earlier: list[dict[Key, Array]], fractions: Array
    ) -> list[Array]:
        """One block's ``earlier`` residuals, turned with its bands, and the new one."""
        (spin, basis), vectors = key, self._last.vectors[key]
        residual = -self._last.images[key]
        for part in self.operator.on_block(basis, spin, vectors.dtype):
            part.add(vectors, residual)
        # What mixes occupied bands with each other changes nothing.
        residual -= basis.space.combine(basis.space.gram(residual, vectors) * fractions, vectors)
        if key not in old.vectors:
            return [0 * residual] * len(earlier) + [residual]
        turn = basis.space.gram(vectors, old.vectors[key])
        return [*(basis.space.combine(turn, each[key]) for each in earlier), residual]


def _least_residual(overlap: Array) -> Array:
    """The weights, which add up to one, of the residuals that have this ``overlap``."""
    scale = 1 / np.sqrt(np.maximum(overlap.diagonal(), TINY))
    scale /= scale.max()
    normalized = overlap * scale * scale[:, None]
    normalized += max(_NOISE**2 * normalized.diagonal().max(), TINY) * np.eye(scale.size)
    weights = scale * np.linalg.solve(normalized / normalized.max(), scale)
    return weights / weights.sum()
