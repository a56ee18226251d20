"""Warm starts: the last density and orbitals, in a new discretization and moved with the atoms."""

from dataclasses import replace

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.discretization.conversion import Conversion
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.workspace import Workspace
from ase_clusteres.solver.scf.blocks import each_held
from ase_clusteres.solver.scf.carried import carried_bands
from ase_clusteres.solver.scf.extrapolation import (
    KEPT_GEOMETRIES,
    Snapshot,
    Trail,
    extended,
    extrapolated,
)
from ase_clusteres.solver.scf.guess import AtomicOrbitals, atomic_density
from ase_clusteres.solver.scf.moments import (
    NEW_MOMENTS_ERROR,
    has_lost_its_moments,
    with_initial_moments,
)
from ase_clusteres.solver.scf.orbitals import Bands, Orbitals
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.sums import band_density
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_SURVIVED = {"positions", "terms", "smearing", "keeps_shares", "functional", "atom_kmax"}
"""What may change for a warm start. Other moments or charges may aim at another state."""
_LONGEST_MOVE = 0.6
"""In bohr. Past this, the isolated atoms are as good a start."""
_SHORTEST_MOVE = 1e-6
"""In bohr. Below this, the orbitals need not follow the atoms."""
_LONG_MOVE, _LONG_WAVES = 0.01, 2.0
"""After so long a move, the density above this wave number is taken from the orbitals."""
_SMALL_TURN = 1e-2
"""In radians. If the frame turns by less, the coefficients are kept as they are."""
_ERROR_PER_BOHR, _CONVERSION_ERROR = 0.3, 2e-3
"""Rough errors in the density from a move and from a new basis. They only set how hard the first
step solves for the bands."""


def warm_start(last: State, hamiltonian: Hamiltonian) -> Start | None:
    """A start from ``last`` and its trail, or None if it is of another system or too far away."""
    structure, old = hamiltonian.structure, last.structure
    if not is_near(old, structure):
        return None
    turn = structure.symmetry.axes @ old.symmetry.axes.T
    tables = hamiltonian.discretization
    # The self-consistent density lies between a converged step's input and its output.
    density = (last.density_in + last.density_out) / 2 if last.converged else last.density_in
    known = Snapshot(
        old.positions, density - atomic_density(last.hamiltonian), last.orbitals.blocks
    )
    same = last.discretization is tables and _turns_along(old, structure)
    trail: Trail = ()
    if not same:
        conversion = Conversion(last.discretization, tables, turn)
        blocks = carried_bands(last.orbitals, hamiltonian, conversion)
        known = Snapshot(old.positions @ turn.T, conversion.scalar(known.bonding), blocks)
    elif _continues(last, structure.system):
        trail = extended(last.trail, known)
        known = extrapolated(trail, structure.positions, tables)

    moves = structure.symmetry.symmetrize_vectors(structure.positions - known.positions)
    longest = float(np.linalg.norm(moves, axis=1).max())
    bonding, blocks, drafted = known.bonding, known.blocks, last.system.atom_kmax is not None
    if longest > _SHORTEST_MOVE or drafted:
        blocks = _followed(hamiltonian, blocks, moves, last.system)
    error = max(last.density_error, _ERROR_PER_BOHR * longest, 0.0 if same else _CONVERSION_ERROR)
    density = atomic_density(hamiltonian) + bonding
    new_functional = "functional" in structure.system.changes_from(last.system)
    if (last.converged or new_functional) and has_lost_its_moments(last):
        density, error, same = with_initial_moments(density, hamiltonian), NEW_MOMENTS_ERROR, False
        # Exact exchange and τ come from the orbitals, so those must be found again as well.
        blocks = tuple(replace(block, values=np.empty(0), errors=np.empty(0)) for block in blocks)
    elif drafted or longest > _LONG_MOVE:
        density = _with_short_waves(density, replace(last.orbitals, blocks=blocks), tables)
    if structure.system.electrons:
        density *= structure.system.electrons / hamiltonian.scalars.integrate(density).sum()
    if not same or new_functional:
        return Start(density, blocks, error, drafted=drafted)
    return Start(density, blocks, error, last.history, trail=trail[:KEPT_GEOMETRIES])


def _continues(last: State, system: System) -> bool:
    """Whether earlier geometries tell of the next. What the terms are tied to may move along."""
    changes = system.changes_from(last.system) - {"keeps_shares"}
    return last.converged and (changes <= {"positions"} or changes == {"positions", "terms"})


def is_near(old: Structure, new: Structure) -> bool:
    """Whether a state of one is a start for the other."""
    same_electrons = new.system.changes_from(old.system) <= _SURVIVED
    return same_electrons and _longest_move(old, new) <= _LONGEST_MOVE


def _longest_move(old: Structure, new: Structure) -> float:
    """The sphere's contents are carried along with its centre, and keep their orientation."""
    moves = new.positions @ new.symmetry.axes - old.positions @ old.symmetry.axes
    return float(np.linalg.norm(moves, axis=1).max())


def _turns_along(old: Structure, new: Structure) -> bool:
    """Whether the coefficients are best kept: the frame has turned little, or with the atoms."""
    if np.allclose(new.symmetry.axes @ old.symmetry.axes.T, np.eye(3), 0, _SMALL_TURN):
        return True
    in_frame = np.linalg.norm(new.positions - old.positions, axis=1).max()
    return bool(in_frame < _longest_move(old, new))


def _followed(
    hamiltonian: Hamiltonian, blocks: tuple[Bands, ...], moves: Array, source: System
) -> tuple[Bands, ...]:
    """The part of each orbital that is atomic orbitals follows their atoms; the rest stays.

    If the ``source`` is a draft, that part also regains the short waves which its atoms lack.
    """
    structure, radial = hamiltonian.structure, hamiltonian.discretization.radial
    before = Structure(source, replace(structure.symmetry, positions=structure.positions - moves))
    filled = source.atom_kmax is not None
    new, old = AtomicOrbitals(structure, radial, filled), AtomicOrbitals(before, radial, filled)

    def work(index: int, vectors: Array) -> Array:
        return old.follow(blocks[index].basis, vectors, new)

    moved = each_held(hamiltonian.discretization, blocks, work)
    return tuple(replace(block, vectors=moved.get(i)) for i, block in enumerate(blocks))


def _with_short_waves(density: Array, orbitals: Orbitals, tables: Discretization) -> Array:
    """The long waves of ``density``, which balance the charge, and the orbitals' short ones.

    The atoms' densities end at the grid's wave number, and ring throughout the sphere.
    """
    scalars = tables.scalars
    own = band_density(tables, orbitals, orbitals.electrons, Workspace())
    fading = np.exp(-((scalars.waves.k[scalars.l] / _LONG_WAVES) ** 4))
    return own + scalars.from_waves(scalars.to_waves(density - own) * fading)
