"""Whole restart files: writing one, reading one, and rewriting one while the SCF runs."""

import io
import time
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input import pseudopotentials as _pseudopotentials
from ase_clusteres._input.parameters import DEFAULTS, INCIDENTAL, checked
from ase_clusteres._output.atomic import atomic_write
from ase_clusteres._restart.archive import Record, reading, require, writing
from ase_clusteres._restart.solution import load_solution, store_solution
from ase_clusteres._restart.summary import load_atoms, load_results, store_atoms
from ase_clusteres.solver.events import Event, Stepped
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.parallel.communicator import Communicator

CHECKPOINT_INTERVAL = 180.0
"""In seconds: little work to lose, and long beside the time that a write takes."""

NOT_STORED = frozenset({"txt", "checkpoint", "comm", "process_grid", "threads"})
"""These belong to one run on one machine; and a file must not choose what its reader overwrites."""
_METHODS = NOT_STORED | INCIDENTAL | {"transform", "eigensolver", "mixer"}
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
    """Write atomically, on rank 0. Every rank must call this; all return once the file exists."""
    world = contents.solution.processes.world
    levels = _levels(contents.solution) if contents.results else None
    header: Record = {
        "parameters": {k: v for k, v in contents.parameters.items() if k not in NOT_STORED},
        "info_ignored": contents.info_ignored,
    }
    target = nullcontext() if world.rank else atomic_write(path)
    with target as file, writing(file, header) as writer:
        header["atoms"] = store_atoms(writer, contents.atoms)
        header["results"] = writer.store("results", contents.results)
        header["levels"] = writer.store("levels", levels)
        header["solution"] = store_solution(writer, contents.solution)
    world.broadcast(None)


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
            stored = DEFAULTS | checked(DEFAULTS, known)
        except InputError as error:
            raise ValueError(str(error)) from None
        parameters = stored | checked(stored, overrides)
        atoms, results = load_atoms(archive), load_results(archive)
        solution = load_solution(archive, parameters)
        pseudos = solution.system.pseudos
        require([p.number for p in pseudos] == list(atoms.numbers), "its atoms are inconsistent")
        ignored = archive.header["version"] == 1 or bool(archive.header["info_ignored"])
    changed = {name for name in parameters if parameters[name] != stored[name]} - _METHODS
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


class Checkpoint:
    """Listens to the SCF, and saves a step every few minutes, and the last that is allowed."""

    def __init__(
        self,
        path: Path,
        atoms: Atoms,
        parameters: Mapping[str, Any],
        world: Communicator,
        info_ignored: bool,
    ) -> None:
        if world.rank == 0:
            # A write that is given up meets the errors that a real one would, but before the SCF.
            with suppress(InterruptedError), atomic_write(path):
                raise InterruptedError
        self._path, self._atoms, self._parameters, self._world = path, atoms, parameters, world
        self._info_ignored = info_ignored
        self._written = time.monotonic()

    def listen(self, event: Event) -> None:
        if not isinstance(event, Stepped) or event.state.converged:
            return
        due = self._world.broadcast(time.monotonic() - self._written >= CHECKPOINT_INTERVAL)
        if due or event.state.step == self._parameters["maxiter"]:
            step = GroundState(event.plan, event.state, {})
            write(self._path, Contents(self._atoms, self._parameters, {}, step, self._info_ignored))
            self._written = time.monotonic()
