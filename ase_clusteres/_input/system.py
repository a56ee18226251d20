"""From an Atoms object and the parameters to the solver's system, with every check on the way."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree
from scipy.spatial import KDTree

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._input import pseudopotentials as _pseudopotentials
from ase_clusteres._input.electrons import Remarks, initial_charges, initial_spin
from ase_clusteres._input.foreign import NO_GHOSTS
from ase_clusteres._input.parameters import UNITS, functional_of, optional_terms
from ase_clusteres._input.periodic import isolated_positions
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import Functional
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.specification import Specification
from ase_clusteres.solver.system import System

_CLOSEST = 0.1
"""In Å. No bond is this short, so atoms that are nearer are duplicates."""
_FARTHEST = 1e8
"""In Å. Beyond this, rounding blurs the positions."""
_SAME_POSITION = 1e-8
"""In Å. Ranks whose positions differ by less have only rounded differently."""


def make_system(
    atoms: Atoms, parameters: Mapping[str, Any], stored: Iterable[Pseudopotential] = ()
) -> tuple[System, Remarks]:
    """The system, and remarks on it for the log. No file is read for a ``stored`` element."""
    positions = _positions(atoms)
    symbols, xc = atoms.get_chemical_symbols(), functional_of(parameters)
    terms = _suitable_terms(atoms.numbers, positions / Bohr, xc, parameters)
    table = {pseudo.symbol: pseudo for pseudo in stored}
    missing = [symbol for symbol in symbols if symbol not in table]
    table |= _pseudopotentials.resolve(parameters["pseudopotentials"], missing, xc.name)
    valences = np.array([table[symbol].valence for symbol in symbols])
    remarks: Remarks = []
    if xc.lacks:
        remarks.append(
            ClusterESWarning(
                f"{xc.name} is only half of a functional: it has no {xc.lacks}. If you meant a "
                "whole one, join exchange and correlation with a plus, as in xc='B88+LYP'."
            )
        )
    if doubt := _pseudopotentials.unsuited([table[s] for s in dict.fromkeys(symbols)], xc):
        remarks.append(ClusterESWarning(doubt))
    if atoms.pbc.any():
        remarks.append("The atoms have pbc=True, but are treated as one isolated system.")
    charges = initial_charges(atoms, parameters["charge"], valences, remarks)
    electrons = float((valences - charges).sum())
    spins, moments, fixed = initial_spin(atoms, parameters, valences, electrons, remarks)
    # Exact exchange charges half-filled orbitals for a repulsion that whole pairs do not have.
    pairs_up = xc.exact_exchange is not None and electrons % 2 == 0
    system = System(
        positions / Bohr,
        tuple(table[symbol] for symbol in symbols),
        xc,
        charges,
        moments,
        spins,
        fixed,
        parameters["smearing"] / Hartree,
        keeps_shares=parameters["open_shell"] == "shared" or (spins == 1 and not pairs_up),
        terms=terms,
    )
    return system, remarks


def _suitable_terms(
    numbers: Array, positions: Array, xc: Functional, parameters: Mapping[str, Any]
) -> tuple[Specification, ...]:
    terms = optional_terms(parameters)
    try:
        for term in terms:
            term.check(numbers, positions, xc, UNITS)
    except ValueError as error:
        raise InputError(str(error)) from None
    return terms


def _positions(atoms: Atoms) -> Array:
    if not len(atoms):
        raise InputError("There are no atoms: give the calculator an Atoms object with some.")
    for atom in np.flatnonzero(atoms.numbers == 0)[:1]:
        raise InputError(f"Remove atom {atom}: 'X' is not an element. {NO_GHOSTS}")
    bad = np.flatnonzero(~(abs(atoms.positions) < _FARTHEST).all(axis=1))
    if bad.size:
        raise InputError(
            f"The position of atom {bad[0]} is {atoms.positions[bad[0]]}: "
            "every coordinate must be a finite number of Å, not NaN or infinite."
        )
    positions = isolated_positions(atoms) if atoms.pbc.any() else atoms.get_positions()
    # Only the nearest neighbours, since a heap of duplicates would have millions of pairs.
    distances, neighbours = KDTree(positions).query(positions, k=2)
    for first in np.flatnonzero(distances[:, 1] <= _CLOSEST)[:1]:
        second, distance = next(i for i in neighbours[first] if i != first), distances[first, 1]
        raise InputError(
            f"Atoms {first} and {second} overlap: they are {distance:.3g} Å apart. "
            "Remove the duplicate, or check that the positions are in Å."
        )
    return positions


def agreed_atoms(atoms: Atoms, world: Communicator) -> Atoms:
    """The atoms with the first rank's positions, once the ranks are known to agree to rounding."""
    numbers, positions = world.broadcast((atoms.numbers, atoms.positions))
    same = np.array_equal(numbers, atoms.numbers) and np.allclose(
        positions, atoms.positions, rtol=0, atol=_SAME_POSITION, equal_nan=True
    )
    if not all(world.collect(same)):
        raise InputError(
            "The ranks hold different atoms. Seed random numbers alike on every rank, or give "
            "each structure its own comm."
        )
    shared = atoms.copy()
    shared.positions = positions
    return shared
