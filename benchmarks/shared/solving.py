"""Atoms with a calculator that writes no log and takes one core."""

import warnings
from typing import Any

from ase import Atoms

from ase_clusteres import ClusterES

_ROUNDED = 2e-3
"""In Å. Published structures are symmetric to within this."""


def attached(atoms: Atoms, **parameters: Any) -> Atoms:
    atoms.calc = ClusterES(**{"txt": None, "threads": 1} | parameters)
    return atoms


def solved(atoms: Atoms, **parameters: Any) -> Atoms:
    """With its energy computed, and any warnings about it passed over."""
    with warnings.catch_warnings(action="ignore"):
        attached(atoms, **parameters).get_potential_energy()
    return atoms


def with_table(atoms: Atoms, table: Any, **parameters: Any) -> Atoms:
    """A copy, with PBE and this ``table`` of potentials."""
    return attached(atoms.copy(), xc="PBE", pseudopotentials=table, **parameters)


def from_record(record: dict[str, Any], **parameters: Any) -> Atoms:
    """A published structure with its charge and spin, solved with "oncv"."""
    given = {name: record[name] for name in ("charge", "multiplicity") if name in record}
    given |= {"pseudopotentials": "oncv", "symmetry": _ROUNDED}
    return solved(Atoms(record["symbols"], record["positions"]), **given | parameters)
