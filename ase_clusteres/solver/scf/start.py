"""Where an SCF begins, and what its first step takes from there."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.exchange import Renewal, renewed
from ase_clusteres.solver.scf.extrapolation import Trail
from ase_clusteres.solver.scf.history import History
from ase_clusteres.solver.scf.kohn_sham import Inputs
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.sums import band_ingredients, on_site_coupling
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian
from ase_clusteres.solver.terms.neglect import Neglect

_LEAST_NORM = 0.01
"""What a move or a change of basis has left less of is no longer an orbital."""
_FIRST_NEGLECT = 3.0
"""In Ha for each electron, over the square of the density's error: what the first exchange may
leave out. It only gives the first steps their operator. Ten times this slows the SCF."""
_COLD_ERROR = 0.2
"""About how far the isolated atoms' density is from self-consistency, for each electron."""


@dataclass(frozen=True, eq=False)
class Start:
    """Where the SCF begins. With no ``blocks``, the orbitals come from the isolated atoms."""

    density: Array
    blocks: tuple[Bands, ...] = ()
    density_error: float = _COLD_ERROR
    """Roughly how far it is from self-consistency, in electrons for each electron."""
    history: History | None = None
    fractions: Array | None = None
    """The occupations of the ``blocks``, if the SCF is to set out from them: they are damped."""
    drafted: bool = False
    """Whether it comes from a smaller basis for the same atoms."""
    trail: Trail = ()
    """The earlier geometries, which the converged state hands on."""

    @property
    def has_bands(self) -> bool:
        """Whether it has orbitals with values, which tell the occupied ones."""
        return any(block.values.size for block in self.blocks)


def first_inputs(
    hamiltonian: Hamiltonian, start: Start, dtype: DTypeLike
) -> tuple[Inputs, Renewal | None]:
    """The density and the potentials of the first step, and its exact exchange, if any."""
    if hamiltonian.structure.system.functional.stand_in is None:
        return Inputs.of_density(hamiltonian, start.density, dtype), None
    orbitals, exchange = _orthonormal(hamiltonian, start), None
    fractions = orbitals.fractions if start.fractions is None else start.fractions
    if hamiltonian.takes("density matrix"):
        neglect = Neglect(_FIRST_NEGLECT * orbitals.system.electrons * start.density_error**2)
        exchange = renewed(hamiltonian, orbitals, fractions, dtype, neglect)
    electrons = fractions * orbitals.capacities
    if not hamiltonian.takes("tau"):
        coupling = on_site_coupling(hamiltonian, orbitals, electrons)
        return Inputs.of_density(hamiltonian, start.density, dtype).including(coupling), exchange
    own = band_ingredients(hamiltonian, orbitals, electrons, Workspace(), dtype)
    inputs = {"density": start.density} | hamiltonian.evaluate(own).potentials
    charge = (start.density - own.density).sum(axis=0)
    inputs["potential"] += hamiltonian.discretization.poisson.potential(charge)
    return Inputs(inputs), exchange


def _orthonormal(hamiltonian: Hamiltonian, start: Start) -> Orbitals:
    """The orthonormal orbitals that lie nearest to those of ``start`` (Löwdin's)."""

    def work(index: int, vectors: Array) -> Array:
        space = start.blocks[index].basis.space
        norms, turn = space.ranks.broadcast(np.linalg.eigh(space.gram(vectors, vectors)))
        return space.combine(turn / np.sqrt(np.maximum(norms, _LEAST_NORM)) @ turn.T, vectors)

    system, found = (
        hamiltonian.structure.system,
        each_held(hamiltonian.discretization, start.blocks, work),
    )
    blocks = tuple(replace(block, vectors=found.get(i)) for i, block in enumerate(start.blocks))
    return Orbitals(blocks, system, system.smearing)
