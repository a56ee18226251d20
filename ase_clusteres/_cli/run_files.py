"""The files of ``clusteres run``, and whether those on disk are an earlier part of the same run."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase import Atoms
from ase.calculators.calculator import ReadError
from ase.io.trajectory import Trajectory

from ase_clusteres._errors import InputError
from ase_clusteres._input.info import without_stated
from ase_clusteres._input.parameters import without_defaults
from ase_clusteres._output.atomic import atomic_write, checked_target
from ase_clusteres._restart.archive import reading
from ase_clusteres._restart.files import METHODS
from ase_clusteres._restart.summary import load_atoms
from ase_clusteres.solver.system import System

RUN_KEY = "clusteres_run"
"""In ``atoms.info``: a digest of the structure that the run began with, and one of its physics."""
_DIGEST_LENGTH = 12


def run_identity(atoms: Atoms, system: System, parameters: Mapping[str, Any], goes_on: bool) -> str:
    """Two runs with one identity follow the same path. One that ``goes_on`` keeps its start."""
    start = _digest(atoms.numbers.tolist(), atoms.positions.tolist(), repr(atoms.constraints))
    if goes_on:
        start = str(atoms.info.get(RUN_KEY, start)).partition(":")[0]
    choices = {k: v for k, v in without_defaults(parameters).items() if k not in METHODS}
    spin = system.spins, system.fixed_moment, system.moments.tolist()
    potentials = [pseudo.digest for pseudo in system.species]
    return f"{start}:{_digest(choices, system.electrons, spin, potentials)}"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:_DIGEST_LENGTH]


def _tidy(number: float) -> float:
    """Without the rounding of a sum, and with no decimal point if it is whole."""
    number = round(float(number), 9)
    return int(number) if number.is_integer() else number


@dataclass(frozen=True)
class RunFiles:
    """They share the name of the restart file. Only the first rank may change them."""

    results: Path

    @property
    def log(self) -> Path:
        return self.results.with_suffix(".txt")

    @property
    def trajectory(self) -> Path:
        return self.results.with_suffix(".traj")

    @property
    def relaxed(self) -> Path:
        return self.results.with_name(f"{self.results.stem}-relaxed.xyz")

    def check(self, source: Path, relaxing: bool) -> None:
        """Refuse names that cannot be written, or that belong to the structure file."""
        if self.results.suffix != ".ces":
            raise InputError(f"The output, {str(self.results)!r}, must end in .ces.")
        for path in [self.results, self.log, *[self.trajectory, self.relaxed] * relaxing]:
            if checked_target(path) == source.resolve() and path != self.results:
                raise InputError(
                    f"The run would overwrite its own input, {str(path)!r}: "
                    "name another output with -o NAME.ces."
                )

    def stored_atoms(self) -> Atoms | None:
        """Those of the restart file, if there is one that can be read."""
        with suppress(ReadError), reading(self.results) as archive:
            return load_atoms(archive)
        return None

    def frames(self, present: Atoms) -> list[Atoms]:
        """The steps by which this run came to the ``present`` atoms, which may be the last."""
        frames = []
        # ASE's reader raises whatever a missing or damaged file leads it to.
        with suppress(Exception), Trajectory(self.trajectory) as trajectory:
            for atoms in trajectory:
                if atoms.info.get(RUN_KEY) == present.info[RUN_KEY]:
                    frames.append(atoms)
        passed = any(np.array_equal(atoms.positions, present.positions) for atoms in frames[:-1])
        return [] if passed else frames

    def write_relaxed(self, atoms: Atoms, system: System) -> None:
        """With the charge and the spin that were used, whichever way they were given."""
        atoms = without_stated(atoms)
        del atoms.info[RUN_KEY]
        atoms.info["charge"] = _tidy(system.charges.sum())
        if system.fixed_moment is not None:
            atoms.info["multiplicity"] = _tidy(abs(system.fixed_moment) + 1)
        with atomic_write(self.relaxed) as file:
            ase.io.write(file, atoms, format="extxyz", parallel=False)

    def write_frames(self, frames: list[Atoms]) -> None:
        with atomic_write(self.trajectory) as file, Trajectory(file, "w", master=True) as writer:
            for atoms in frames:
                writer.write(atoms)


def set_aside(paths: list[Path], source: Path) -> list[Path]:
    """Keep another run's files as ``NAME.old.ces`` and so on. ``source`` also stays in place."""
    kept = {path: path.with_suffix(f".old{path.suffix}") for path in paths if path.exists()}
    if source.resolve() in [old.resolve() for old in kept.values()]:
        raise InputError(f"Rename {str(source)!r} first, or name another output with -o.")
    for path, old in kept.items():
        if path.resolve() == source.resolve():
            with atomic_write(old) as copy:
                shutil.copyfile(path, copy)
        else:
            path.replace(old)
    return list(kept.values())


@dataclass(frozen=True)
class Appending:
    """A log that is added to, where the calculator would empty a file that it is given by name."""

    path: Path

    def write(self, text: str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(text)
