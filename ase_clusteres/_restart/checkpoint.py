"""A restart file that is kept up to date while the SCF runs, and when the job is told to end."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ase_clusteres._output.atomic import atomic_write, is_full_disk
from ase_clusteres._output.log import Log
from ase_clusteres._restart import files
from ase_clusteres.solver.events import Event, Stepped
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.parallel.communicator import Communicator

INTERVAL = 180.0
"""In seconds: little work to lose, and long beside the time that a write takes."""


def check_path(path: Path, world: Communicator) -> None:
    """Raise on every rank what a write would, unless the disk is only full for now."""
    failure = None
    if world.rank == 0:
        try:
            with suppress(InterruptedError), atomic_write(path):
                raise InterruptedError
        except OSError as error:
            failure = None if is_full_disk(error) else error
    if failure := world.broadcast(failure):
        raise failure


class Checkpoint:
    """Saves a step of the SCF every few minutes, at ``maxiter`` and on SIGTERM.

    A write that fails costs only a warning. Every rank must make the same calls.
    """

    def __init__(
        self,
        path: Path,
        contents: Callable[[GroundState], files.Contents],
        maxiter: int,
        world: Communicator,
        log: Log,
    ) -> None:
        """``contents`` makes a file's contents from an unfinished SCF."""
        self._path, self._contents, self._maxiter = path, contents, maxiter
        self._world, self._log = world, log
        self._unsaved: Stepped | None = None
        self._written = time.monotonic()
        self._writing = self._terminated = self._failing = False

    def listen(self, event: Event) -> None:
        if not isinstance(event, Stepped):
            return
        self._unsaved = event.instead or event
        due = time.monotonic() - self._written >= INTERVAL or event.state.step == self._maxiter
        # The signal reaches each rank at its own time, and each has its own clock.
        wishes = self._world.collect((self._terminated, due))
        if any(terminated for terminated, _ in wishes):
            self._terminate()
        elif wishes[0][1] and not event.state.converged:
            self._save_step()

    def save(self, write: Callable[[Path], None]) -> None:
        """Call ``write`` with the path. SIGTERM waits until it is done."""
        self._writing = True
        try:
            write(self._path)
            self._unsaved, self._failing = None, False
        except OSError as error:
            if not self._failing:
                self._log.warn(
                    f"The checkpoint {str(self._path)!r} cannot be written, and the calculation "
                    f"goes on without it: {error}"
                )
            self._failing = True
        finally:
            self._writing, self._written = False, time.monotonic()
            if self._terminated and self._world.size == 1 and self._unsaved is None:
                _end_process()

    @contextmanager
    def catching_sigterm(self) -> Iterator[None]:
        """Only the main thread can catch a signal, and a handler of the user's stays in charge."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
            yield
            return
        signal.signal(signal.SIGTERM, self._on_sigterm)
        try:
            yield
        finally:
            if signal.getsignal(signal.SIGTERM) == self._on_sigterm:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if self._terminated:
                _end_process()

    def _on_sigterm(self, *_: object) -> None:
        """The grace may be shorter than a step, so one process saves the last step at once.

        Several must write together, so they wait for the end of this step.
        """
        first, self._terminated = not self._terminated, True
        if first and self._world.size == 1 and not self._writing:
            self._terminate()

    def _terminate(self) -> None:
        try:
            self._save_step()
        finally:
            _end_process()

    def _save_step(self) -> None:
        if self._unsaved:
            # Even a converged step still lacks its error estimate, and so has no results.
            step = GroundState(
                self._unsaved.plan, replace(self._unsaved.state, converged=False), {}
            )
            self.save(lambda path: files.write(path, self._contents(step)))


def _end_process() -> None:
    """End as SIGTERM would have, so that a batch system sees the usual status."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)
