"""Whole restart files: writing one and reading one."""

import io
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Hartree

from ase_clusteres._errors import ClusterESWarning, InputError
from ase_clusteres._input import pseudopotentials as _pseudopotentials
from ase_clusteres._input.parameters import DEFAULTS, INCIDENTAL, as_given, checked
from ase_clusteres._output.atomic import atomic_write
from ase_clusteres._restart.archive import Record, Writer, reading, require, writing
from ase_clusteres._restart.migrations import (
    CUT_CORES,
    PARAMETERS_BEFORE_THEY_EXISTED,
    ignored_info,
)
from ase_clusteres._restart.solution import load_solution, store_solution
from ase_clusteres._restart.summary import load_atoms, load_results, store_atoms
from ase_clusteres.solver.ground_state import GroundState

NOT_STORED = frozenset({"txt", "checkpoint", "comm", "process_grid", "threads", "subspace"})
"""These belong to one run on one machine; and a file must not choose what its reader overwrites."""
METHODS = NOT_STORED | INCIDENTAL | {"transform", "eigensolver", "mixer"}
"""These say how a result is reached, not which."""


@dataclass(frozen=True, eq=False)
class Contents:
    """What a restart file holds. There are no results while the SCF is under way."""

    atoms: Atoms
    parameters: Mapping[str, Any]
    results: Record
    solution: GroundState
    info_ignored: bool = False
    """Whether it was computed without the charge and spin in ``atoms.info``, as release 1 did."""


def write(path: Path, contents: Contents) -> None:
    """Write atomically, on rank 0. Every rank must call this, and all get the same outcome."""
    world = contents.solution.processes.world
    levels = _levels(contents.solution) if contents.results else None
    header: Record = {
        "parameters": {
            k: v for k, v in as_given(contents.parameters).items() if k not in NOT_STORED
        },
        "info_ignored": contents.info_ignored,
    }

    def fill(writer: Writer) -> None:
        header["atoms"] = store_atoms(writer, contents.atoms)
        header["results"] = writer.store("results", contents.results)
        header["levels"] = writer.store("levels", levels)
        header["solution"] = store_solution(writer, contents.solution)

    failure, opened = None, False
    try:
        target = nullcontext() if world.rank else atomic_write(path)
        with target as file, writing(file, header) as writer:
            opened = True
            fill(writer)
    except OSError as error:
        failure = error
        if not opened:
            # The other ranks are waiting to hand over their orbitals.
            fill(Writer(None))
    if failure := world.broadcast(failure):
        raise failure


def _levels(solution: GroundState) -> Record:
    """The levels as a user sees them, for readers that have no solver."""
    spins = [solution.levels(spin) for spin in range(solution.system.spins)]
    return {
        "energies": np.array([levels.energies * Hartree for levels in spins]),
        "occupations": np.array([levels.occupations for levels in spins]),
        "irreps": [levels.labels for levels in spins],
        "fermi_level": solution.fermi_level() * Hartree,
    }


def read(path: Path, overrides: Mapping[str, Any]) -> tuple[Contents, set[str]]:
    """A file under other parameters, and those of them that made its results void."""
    with reading(path) as archive:
        named = archive.header["parameters"]
        known = {k: named[k] for k in DEFAULTS if k in named and k not in NOT_STORED}
        try:
            stored = DEFAULTS | PARAMETERS_BEFORE_THEY_EXISTED | checked(DEFAULTS, known)
        except InputError as error:
            raise ValueError(str(error)) from None
        parameters = stored | checked(stored, overrides)
        atoms, results = load_atoms(archive), load_results(archive)
        solution = load_solution(archive, parameters)
        pseudos, species = solution.system.pseudos, solution.system.species
        require([p.number for p in pseudos] == list(atoms.numbers), "its atoms are inconsistent")
        ignored = ignored_info(archive.header)
    if results and solution.plan.obsolete:
        warnings.warn(f"{str(path)!r} {CUT_CORES}", ClusterESWarning, stacklevel=2)
    if results and (doubt := _pseudopotentials.unsuited(species, solution.system.functional)):
        warnings.warn(doubt, ClusterESWarning, stacklevel=2)
    changed = {name for name in parameters if parameters[name] != stored[name]} - METHODS
    if "pseudopotentials" in changed:
        symbols = atoms.get_chemical_symbols()
        table = _pseudopotentials.resolve(parameters["pseudopotentials"], symbols, parameters["xc"])
        if all(table[pseudo.symbol] == pseudo for pseudo in pseudos):
            changed.remove("pseudopotentials")
    return Contents(atoms, parameters, {} if changed else results, solution, ignored), changed


def to_bytes(solution: GroundState) -> bytes:
    """A solution without its tables, threads and communicators, which cannot be pickled."""
    file, header = io.BytesIO(), Record()
    with writing(file, header) as writer:
        header["solution"] = store_solution(writer, solution)
    return file.getvalue()


def from_bytes(data: bytes, parameters: Mapping[str, Any]) -> GroundState:
    with reading(io.BytesIO(data)) as archive:
        return load_solution(archive, parameters)
