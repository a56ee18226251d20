"""``clusteres run``: a single point or a relaxation, which goes on from where it was stopped."""

import math
import shlex
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.parallel import parallel_function

from ase_clusteres._cli.inputs import parse_parameters
from ase_clusteres._cli.run_files import RUN_KEY, Appending, RunFiles, run_identity, set_aside
from ase_clusteres._cli.run_text import (
    Progress,
    file_lines,
    job_lines,
    largest_force,
    say,
    summary_lines,
)
from ase_clusteres._errors import InputError
from ase_clusteres._input.job import make_job
from ase_clusteres._input.parameters import DEFAULTS, checked
from ase_clusteres._input.structures.read import read_structure
from ase_clusteres._output import problems
from ase_clusteres._protocol import engine_of
from ase_clusteres.calculator import ClusterES
from ase_clusteres.optimize import InternalBFGS
from ase_clusteres.solver.events import Event
from ase_clusteres.solver.ground_state import preview
from ase_clusteres.solver.system import System

_SPARE_OPTIONS = {"restart": "give the .ces file as FILE", "checkpoint": "name it with -o"}


def run(arguments: Namespace) -> None:
    relaxing, parameters, file = arguments.fmax is not None, _parameters(arguments), arguments.file
    source = Path(file if Path(file).exists() else file.rpartition("@")[0] or file)
    goes_on = source.suffix.lower() == ".ces"
    atoms = _opened(file, goes_on, parameters)
    name = source.with_suffix("") if source.suffix.lower() in (".gz", ".bz2", ".xz") else source
    files = RunFiles(Path(arguments.output or f"{name.stem}.ces"))
    files.check(source, relaxing)
    system = _announced(atoms)
    identity = atoms.info[RUN_KEY] = run_identity(atoms, system, atoms.calc.parameters, goes_on)

    # A single point is of the structure as given, even if an earlier run has relaxed that.
    stored, stale, frames = _on_first_rank(files.stored_atoms), [files.results, files.log], []
    same = stored is not None and stored.info.get(RUN_KEY) == identity
    if same and (relaxing or np.array_equal(stored.positions, atoms.positions)):
        say(f"Going on from {files.results}, which holds an earlier part of this run.")
        if files.results.resolve() != source.resolve():
            atoms = ClusterES(restart=files.results, **parameters).get_atoms()
        stale, frames = [], _on_first_rank(files.frames, atoms.copy())
    if relaxing and not frames:
        stale += [files.trajectory, files.relaxed]
    if kept := _on_first_rank(set_aside, stale, source):
        say(f"The files of an earlier run are kept as {', '.join(map(str, kept))}.")

    calc, progress = atoms.calc, Progress(relaxing)
    calc.set(checkpoint=files.results, txt=parameters.get("txt", Appending(files.log)))
    if parameters.get("txt") != "-":
        engine_of(calc).watcher = progress.listen
    if relaxing:
        _relax(atoms, frames, arguments, files, progress)
        _on_first_rank(files.write_relaxed, atoms.copy(), system)
    else:
        atoms.get_forces()
    # A checkpoint follows only a new SCF, and its failure is no error.
    calc.write(files.results)
    say(*summary_lines(calc, atoms), *file_lines(files, relaxing, logged="txt" not in parameters))


def _parameters(arguments: Namespace) -> dict[str, Any]:
    if arguments.fmax is not None and not 0 < arguments.fmax < math.inf:
        raise InputError(
            f"-f must be a positive force in eV/Å, such as 0.02, not {arguments.fmax}."
        )
    if arguments.steps < 0:
        raise InputError(f"--steps must not be negative, as {arguments.steps} is.")
    parameters = parse_parameters(arguments.parameters)
    for name in _SPARE_OPTIONS.keys() & parameters.keys():
        raise InputError(f"clusteres run sets {name} itself: {_SPARE_OPTIONS[name]}.")
    checked(DEFAULTS, parameters)
    return parameters


def _opened(file: str, goes_on: bool, parameters: dict[str, Any]) -> Atoms:
    """The structure, with its calculator."""
    if goes_on:
        atoms: Atoms = ClusterES(restart=file, **parameters).get_atoms()
        say(f"Read {file}: {atoms.get_chemical_formula()}, with its parameters and orbitals")
        return atoms
    atoms, description = read_structure(file)
    atoms.calc = ClusterES(**parameters)
    say(description)
    return atoms


def _announced(atoms: Atoms) -> System:
    """Describe the job. A bad one is refused here, before any file is touched."""
    parameters = atoms.calc.parameters
    system, _ = engine_of(atoms.calc).system(atoms, parameters)
    heard: list[Event] = []
    with problems.explained():
        preview(system, make_job(system, parameters), heard.append)
    say(*job_lines(system, heard))
    return system


def _relax(
    atoms: Atoms, frames: list[Atoms], arguments: Namespace, files: RunFiles, progress: Progress
) -> None:
    """The earlier ``frames`` give the optimizer back what it had learnt of the Hessian."""
    fmax, steps = arguments.fmax, arguments.steps
    frames = [frame for frame in frames if not np.array_equal(frame.positions, atoms.positions)]
    optimizer = InternalBFGS(atoms, logfile=None)
    optimizer.replay_trajectory(frames)
    progress.begin_relaxation()
    for _ in optimizer.irun(fmax, steps):
        frames.append(_frame(atoms))
        _on_first_rank(files.write_frames, frames)
        progress.moved(len(frames) - 1, atoms)
    if largest_force(atoms) >= fmax:
        raise RuntimeError(
            f"The largest force is still {largest_force(atoms):.4f} eV/Å after {steps} step(s). "
            f"To go on: clusteres run {shlex.quote(str(files.results))} -f {fmax:g}. "
            "If it has stopped falling, raise -f or ask for a tighter accuracy."
        )
    say(f"Relaxed in {len(frames) - 1} step(s): every force is under {fmax:g} eV/Å.")


def _frame(atoms: Atoms) -> Atoms:
    frame = atoms.copy()
    frame.calc = SinglePointCalculator(frame, **atoms.calc.results)
    return frame


@parallel_function
def _on_first_rank(action: Callable[..., Any], *arguments: Any) -> Any:
    """All the ranks get the result, or the error."""
    return action(*arguments)
