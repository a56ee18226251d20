"""From an Atoms object and the parameters to the solver's system, with every check on the way.

Where a keyword and the Atoms object disagree, the keyword wins: the atoms' initial charges and
moments then only shape the first density.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree
from scipy.spatial import KDTree

from ase_clusteres._errors import InputError
from ase_clusteres._input import pseudopotentials as _pseudopotentials
from ase_clusteres._input.periodic import isolated_positions
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.system import System

_CLOSEST = 0.1
"""In Å. No bond is this short, so atoms that are nearer are duplicates."""
_FARTHEST = 1e8
"""In Å. Beyond this, rounding blurs the positions."""
_SAME_POSITION = 1e-8
"""In Å. Ranks whose positions differ by less have only rounded differently."""
_SAME_CHARGE, _SAME_MOMENT = 1e-9, 1e-6
"""In electrons. Sums that differ by less are equal but for rounding."""


def make_system(
    atoms: Atoms, parameters: Mapping[str, Any], stored: Iterable[Pseudopotential] = ()
) -> tuple[System, list[str]]:
    """The system, and remarks on it for the log. No file is read for a ``stored`` element."""
    positions = _positions(atoms)
    symbols, xc = atoms.get_chemical_symbols(), parameters["xc"]
    table = {pseudo.symbol: pseudo for pseudo in stored}
    missing = [symbol for symbol in symbols if symbol not in table]
    table |= _pseudopotentials.resolve(parameters["pseudopotentials"], missing, xc)
    valences = np.array([table[symbol].valence for symbol in symbols])
    remarks: list[str] = []
    if atoms.pbc.any():
        remarks.append("The atoms have pbc=True, but are treated as one isolated system.")
    charges = _charges(atoms, parameters["charge"], valences, remarks)
    spins, moments = _spin(atoms, parameters, valences, (valences - charges).sum(), remarks)
    system = System(
        positions / Bohr,
        tuple(table[symbol] for symbol in symbols),
        functional(xc),
        charges,
        moments,
        spins,
        parameters["magmom"] if spins == 2 else None,
        parameters["smearing"] / Hartree,
        np.array(parameters["field"] or (0, 0, 0)) * Bohr / Hartree,
    )
    return system, remarks


def _positions(atoms: Atoms) -> Array:
    if not len(atoms):
        raise InputError("There are no atoms: give the calculator an Atoms object with some.")
    bad = np.flatnonzero(~(abs(atoms.positions) < _FARTHEST).all(axis=1))
    if bad.size:
        raise InputError(
            f"The position of atom {bad[0]} is {atoms.positions[bad[0]]}: "
            "every coordinate must be a finite number of Å, not NaN or infinite."
        )
    positions = isolated_positions(atoms) if atoms.pbc.any() else atoms.get_positions()
    for first, second in sorted(KDTree(positions).query_pairs(_CLOSEST))[:1]:
        distance = np.linalg.norm(positions[first] - positions[second])
        raise InputError(
            f"Atoms {first} and {second} overlap: they are {distance:.3g} Å apart. "
            "Remove the duplicate, or check that the positions are in Å."
        )
    return positions


def _finite(values: Array, what: str) -> Array:
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"The initial {what} must be one finite number for each atom.")
    return values.astype(float)


def _charges(atoms: Atoms, net: float | None, valences: Array, remarks: list[str]) -> Array:
    charges = _finite(atoms.get_initial_charges(), "charges")
    if net is not None and abs(net - charges.sum()) > _SAME_CHARGE:
        if charges.any():
            remarks.append(f"charge={net:g} overrides the initial charges' sum, {charges.sum():g}.")
        charges += (net - charges.sum()) * valences / valences.sum()
    total = charges.sum()
    if total > valences.sum() + _SAME_CHARGE:
        raise InputError(
            f"A charge of {total:g} is impossible: there are only {valences.sum():g} valence "
            "electrons. Lower the charge, or use a pseudopotential with more of them."
        )
    if -total > 2 * valences.sum() + 2 * len(atoms):
        raise InputError(f"A charge of {total:g} is impossible: these atoms cannot bind it.")
    return charges


def _spin(
    atoms: Atoms,
    parameters: Mapping[str, Any],
    valences: Array,
    electrons: float,
    remarks: list[str],
) -> tuple[int, Array]:
    """The number of spins, and the moments to start from."""
    moments = _finite(atoms.get_initial_magnetic_moments(), "magnetic moments")
    fixed, polarized = parameters["magmom"], parameters["spinpol"]
    if polarized is None:
        polarized = bool(moments.any()) or fixed is not None
        if not polarized and abs(electrons % 2 - 1) < _SAME_MOMENT:
            remarks.append(
                f"The number of electrons, {electrons:g}, is odd, but no magnetic moment is given, "
                "so the spins are paired. For a radical, pass magmom=1 or set initial moments."
            )
    if not polarized:
        if moments.any():
            remarks.append("spinpol=False overrides the initial magnetic moments.")
        return 1, np.zeros_like(moments)

    if fixed is not None and abs(fixed) > electrons + _SAME_CHARGE:
        raise InputError(
            f"A magnetic moment of {fixed:g} is impossible with {electrons:g} valence electrons. "
            "Lower magmom."
        )
    for atom in np.flatnonzero(abs(moments) > np.maximum(valences + 1, 2))[:1]:
        raise InputError(
            f"The initial magnetic moment of atom {atom}, {moments[atom]:g}, is impossible with "
            f"its {valences[atom]:g} valence electrons. Lower it."
        )
    if fixed is not None and moments.any() and abs(fixed - moments.sum()) > _SAME_MOMENT:
        remarks.append(f"magmom={fixed:g} overrides the initial moments' sum, {moments.sum():g}.")
    if fixed is None and not moments.any():
        # Equal spins would stay equal for ever.
        remarks.append("No magnetic moment is given, so the SCF starts from a total of 1.")
        moments = valences / valences.sum()
    return 2, moments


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
