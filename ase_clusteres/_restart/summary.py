"""The part of a restart file that needs no solver: atoms, results and levels, in eV and Å."""

import json
import warnings
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import (
    SinglePointDFTCalculator,
    arrays_to_kpoints,
)

from ase_clusteres._errors import ClusterESWarning
from ase_clusteres._restart.archive import PLAIN_KINDS, Archive, Record, Writer, plain, require

_CHARGES = "hirshfeld_charges"
"""ASE's GUI colours by an array of the atoms, but not by a calculator's charges."""


def store_atoms(writer: Writer, atoms: Atoms) -> Record:
    """The atoms, with those of their arrays, constraints and info that are plain data."""
    arrays = {
        name: array
        for name, array in atoms.arrays.items()
        if array.dtype.kind in PLAIN_KINDS and name != _CHARGES
    }
    return {
        "arrays": {
            name: writer.store(f"atoms/{index}", array)
            for index, (name, array) in enumerate(arrays.items())
        },
        "cell": atoms.cell.array,
        "celldisp": atoms.get_celldisp(),
        "pbc": atoms.pbc,
        "constraints": [record for record in map(_constraint, atoms.constraints) if record],
        "info": {key: value for key, value in atoms.info.items() if _is_plain({key: value})},
    }


def _constraint(constraint: Any) -> Record | None:
    try:
        if _is_plain(record := constraint.todict()):
            return dict(record)
    except (AttributeError, NotImplementedError):
        pass
    message = f"The restart file leaves out the constraint {type(constraint).__name__}."
    warnings.warn(message, ClusterESWarning, stacklevel=2)
    return None


def _is_plain(value: Any) -> bool:
    try:
        json.dumps(value, default=plain)
    except (TypeError, ValueError):
        return False
    return True


def load_atoms(archive: Archive) -> Atoms:
    record = archive.header["atoms"]
    arrays = archive.load(record["arrays"])
    require(
        len({len(array) for array in arrays.values()}) == 1, "its atoms' arrays differ in length"
    )
    keys = ("cell", "celldisp", "pbc", "constraints", "info")
    return Atoms.fromdict(arrays | {key: record[key] for key in keys})


def load_results(archive: Archive) -> Record:
    """What ``calc.results`` held; nothing if the SCF had not converged."""
    results = archive.load(archive.header["results"])
    count = archive.header["atoms"]["arrays"]["numbers"]["shape"][0]
    shapes = dict.fromkeys(("energy", "free_energy", "magmom"), ()) | {
        "dipole": (3,),
        "forces": (count, 3),
        "charges": (count,),
        "magmoms": (count,),
    }
    known = {name: value for name, value in results.items() if name in shapes}
    for name, value in known.items():
        require(np.shape(value) == shapes[name] and np.isfinite(value).all(), f"bad {name}")
    return known


def single_point(archive: Archive) -> Atoms:
    """The atoms, with a calculator that holds their results and levels if there are any."""
    atoms, results = load_atoms(archive), load_results(archive)
    if not results:
        return atoms
    atoms.set_array(_CHARGES, results["charges"])
    levels = archive.load(archive.header["levels"])
    kpts = arrays_to_kpoints(levels["energies"][:, None], levels["occupations"][:, None], [1.0])
    gamma = np.zeros((1, 3))
    atoms.calc = SinglePointDFTCalculator(
        atoms, levels["fermi_level"], bzkpts=gamma, ibzkpts=gamma, kpts=kpts, **results
    )
    atoms.calc.name = "clusteres"
    atoms.calc.parameters.update(archive.header["parameters"])
    return atoms
