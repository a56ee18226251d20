"""Structures that come with periodic boundaries, as files from plane-wave codes do."""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii, vdw_radii
from ase.neighborlist import neighbor_list
from scipy.linalg import svdvals
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ase_clusteres._errors import InputError
from ase_clusteres.solver.arrays import Array

_SHORTEST_PERIOD = 0.5
"""In Å."""


def isolated_positions(atoms: Atoms) -> Array:
    """The positions with a molecule that crosses the cell's faces put back together.

    Each atom joins its nearest neighbour's nearest image, starting from the first atom. The result
    must not touch its own images: if it does, the structure is a crystal, a slab or a wire.
    """
    periodic = atoms.pbc & atoms.cell.any(axis=1)
    if not periodic.any():
        return atoms.get_positions()
    _check_lattice(atoms.cell[periodic])
    whole = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=periodic)
    # Adding a constant keeps the tree, and keeps a distance of zero from reading as no edge.
    tree = minimum_spanning_tree(whole.get_all_distances(mic=True) + 1)
    order, parents = breadth_first_order(tree, 0, directed=False)
    cell = whole.cell.complete()
    for atom in order[1:]:
        parent = parents[atom]
        nearest = whole.positions[parent] + whole.get_distance(parent, atom, mic=True, vector=True)
        whole.positions[atom] += (
            np.rint(cell.scaled_positions(nearest - whole.positions[atom])) @ cell
        )

    known = np.minimum(atoms.numbers, len(vdw_radii) - 1)
    contact = np.fmax(1.25 * covalent_radii[atoms.numbers], vdw_radii[known])
    first, second, distances, shifts = neighbor_list("ijdS", whole, contact)
    for pair in np.flatnonzero(shifts.any(axis=1))[:1]:
        raise InputError(
            f"The structure is periodic: atom {first[pair]} is {distances[pair]:.2f} Å from an "
            f"image of atom {second[pair]}. ClusterES treats isolated systems only. If the atoms "
            "are meant as a cluster, set atoms.pbc = False; else use a periodic code."
        )
    return whole.positions


def _check_lattice(vectors: Array) -> None:
    """Among the images of a flat or tiny cell, the search for neighbours would never end."""
    if not np.isfinite(vectors).all() or svdvals(vectors).min() < _SHORTEST_PERIOD:
        raise InputError(
            f"The periodic vectors of the cell, {vectors.tolist()}, leave no room for an atom. "
            "Correct the cell, or set atoms.pbc = False: ClusterES needs no cell."
        )
