"""Runs the solver for a calculator, and keeps what one calculation hands on to the next."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from ase import Atoms
from ase.units import Bohr

from ase_clusteres._errors import InputError
from ase_clusteres._input.electrons import Remarks
from ase_clusteres._input.info import Stated, stated_in, without_stated
from ase_clusteres._input.job import make_job
from ase_clusteres._input.moves import Moves
from ase_clusteres._input.pseudopotentials import lacks_waves
from ase_clusteres._input.system import agreed_atoms, make_system
from ase_clusteres._machine import resources
from ase_clusteres._machine.faults import together
from ase_clusteres._output import problems, report
from ase_clusteres._output.log import Log
from ase_clusteres._output.response import event_lines
from ase_clusteres._restart import files
from ase_clusteres._restart.checkpoint import Checkpoint, check_path
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.events import Estimated, Event, Listener
from ase_clusteres.solver.ground_state import GroundState, find_ground_state
from ase_clusteres.solver.linear_response import LinearResponse
from ase_clusteres.solver.planning.plan import Plan, common_plan
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.pseudo.record import from_record, to_record
from ase_clusteres.solver.system import System

_INFO_IGNORED = (
    "The restart file was computed without the charge and spin in atoms.info, so they stay "
    "unused. To use them, pass charge= and multiplicity=."
)


@dataclass(eq=False)
class Engine:
    """It joins the input, the solver, the log and the checkpoint. It caches no results."""

    log: Log = field(default_factory=Log)
    last: GroundState | None = None
    """The next calculation starts from its sphere, tables and orbitals."""
    solved: Atoms | None = None
    """The atoms whose ground state ``last`` is, for the calculator's present parameters."""
    awaited: dict[str, str] = field(default_factory=dict)
    """Parameters that have been promised but not yet given, each with what to tell the user."""
    stored_pseudos: tuple[Pseudopotential, ...] = ()
    """Those of a restart file, which serve in place of the files that they came from."""
    pinned: Plan | None = None
    """A plan to use for every geometry, as a scan needs."""
    ignored_info: Stated = field(default_factory=dict)
    """What the ``info`` of release 1's file says. It counts only once the user has changed it."""
    checked_path: Path | None = None
    """The checkpoint's path, once it has proved sound. A later failure no longer stops the work."""
    watcher: Listener | None = None
    """It hears the solver's events too, to show progress."""
    moves: Moves = field(default_factory=Moves)

    def forget(self) -> None:
        """The last result, and stored potentials that the table now has in a fuller form."""
        self.solved = self.last = None
        self.stored_pseudos = tuple(p for p in self.stored_pseudos if not lacks_waves(p))

    def ignores_info(self, atoms: Atoms) -> bool:
        """Whether ``atoms.info`` gives a charge or a spin that is not to be used."""
        return bool(self.ignored_info) and stated_in(atoms.info) == self.ignored_info

    def stated(self, atoms: Atoms) -> Stated:
        """The charge and the spin that ``atoms.info`` gives to a calculation."""
        return {} if self.ignores_info(atoms) else stated_in(atoms.info)

    def system(self, atoms: Atoms, parameters: Mapping[str, Any]) -> tuple[System, Remarks]:
        """The system that ``solve`` would take, and remarks on it."""
        for message in self.awaited.values():
            raise InputError(message)
        if not self.ignores_info(atoms):
            return make_system(atoms, parameters, self.stored_pseudos)
        system, remarks = make_system(without_stated(atoms), parameters, self.stored_pseudos)
        return system, [*remarks, _INFO_IGNORED]

    def solve(
        self,
        atoms: Atoms,
        parameters: Mapping[str, Any],
        directory: str,
        checkpoint: Checkpoint | None,
        for_forces: bool,
    ) -> None:
        """Find the ground state of ``atoms``, and leave it in ``last``."""
        world = resources.communicator(parameters)
        system, remarks = self.system(agreed_atoms(atoms, world), parameters)
        if self.stated(atoms):
            self.ignored_info = {}
        self.log.begin(None if world.rank else parameters["txt"], directory)
        self.log.write([""])
        self.log.introduce(system, remarks)

        def listen(event: Event) -> None:
            self.log.listen(event)
            for doubt in problems.missed_state(event):
                self.log.warn(doubt)
            if checkpoint:
                checkpoint.listen(event)
            if self.watcher:
                self.watcher(event)
            if isinstance(event, Estimated):
                # This frees the orbitals before it, and survives a refinement that fails.
                self.last = GroundState(event.plan, event.state, event.errors)

        self.moves = self.moves.followed_by(atoms, self._move_to(system))
        job = make_job(system, parameters, for_forces, self.moves)
        with problems.explained():
            self.last = find_ground_state(system, job, listen, self.last, self.pinned)
        self.log.end()
        for doubt in *problems.doubts(self.last), *problems.missed_aim(self.last, job.density_aim):
            self.log.warn(doubt)

    def _move_to(self, system: System) -> Array | None:
        """From the last geometry of the same atoms, in Å. A scan takes no differences of forces."""
        if self.pinned or not self.last or self.last.system.pseudos != system.pseudos:
            return None
        return (system.positions - self.last.system.positions) * Bohr

    def report_forces(self, forces: Array, txt: Any, directory: str) -> None:
        """Judge the forces of ``last``, and show them if the log still goes to ``txt``."""
        assert self.last
        if not self.log.still_goes_to(txt, directory):
            self.log.begin(None, directory)
        self.log.write(report.force_lines(self.last.system, forces))
        for doubt in problems.force_doubts(self.last, forces):
            self.log.warn(doubt)

    @contextmanager
    def linear_response(
        self, parameters: Mapping[str, Any], directory: str
    ) -> Iterator[LinearResponse]:
        """The responses of ``last``, which they leave as it is."""
        assert self.last
        if not self.last.system.electrons:
            raise InputError(
                "There are no electrons that could respond to light: check the charge."
            )
        world = resources.communicator(parameters)

        def listen(event: Event) -> None:
            self.log.write(event_lines(event, self.log.elapsed))
            if self.watcher:
                self.watcher(event)

        with together(world), problems.explained():
            self.log.begin(None if world.rank else parameters["txt"], directory)
            yield LinearResponse(
                self.last, make_job(self.last.system, parameters, for_forces=True), listen
            )

    @contextmanager
    def checkpoint(
        self, atoms: Atoms, parameters: Mapping[str, Any], directory: str
    ) -> Iterator[Checkpoint | None]:
        """The checkpoint that the parameters ask for, with SIGTERM caught while it is in use."""
        # A scan's points are not the user's structure, so they leave its checkpoint alone.
        if self.pinned or not parameters["checkpoint"]:
            yield None
            return
        path, world = Path(directory, parameters["checkpoint"]), resources.communicator(parameters)
        if path != self.checked_path:
            check_path(path, world)
            self.checked_path = path

        def contents(step: GroundState) -> files.Contents:
            return files.Contents(atoms, parameters, {}, step, self.ignores_info(atoms))

        checkpoint = Checkpoint(path, contents, parameters["maxiter"], world, self.log)
        with checkpoint.catching_sigterm():
            yield checkpoint

    def pin(self, images: Sequence[Atoms], parameters: Mapping[str, Any]) -> None:
        """From now on, use one discretization that serves all the ``images``."""
        with together(resources.communicator(parameters)):
            systems = [self.system(image, parameters)[0] for image in images]
            job = make_job(systems[0], parameters)
            with job.processes.threads.running():
                self.pinned, self.solved = common_plan(systems, job.request), None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy shares the log's stream, and the ground state, which never changes."""
        return replace(self, log=copy.copy(self.log), awaited=dict(self.awaited))

    def packed(self) -> tuple[tuple[Log, bytes | None], list[dict[str, Any]]]:
        """The log with the ground state, and the pseudopotentials, in a form that pickles."""
        log = copy.copy(self.log)
        log.begin(None, ".")
        solution = files.to_bytes(self.last) if self.last else None
        return (log, solution), [to_record(pseudo) for pseudo in dict.fromkeys(self.stored_pseudos)]

    @classmethod
    def unpacked(
        cls,
        work: tuple[Log, bytes | None],
        pseudos: list[dict[str, Any]],
        parameters: Mapping[str, Any],
    ) -> Self:
        """The inverse of ``packed``, on the processes that ``parameters`` ask for."""
        log, solution = work
        # An earlier release's log lacks some attributes, which this gives it.
        log.begin(None, ".")
        last = files.from_bytes(solution, parameters) if solution else None
        return cls(log, last, stored_pseudos=tuple(map(from_record, pseudos)))
