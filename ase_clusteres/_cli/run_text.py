"""What ``clusteres run`` prints: the job, its progress and a summary. The log has the rest."""

import sys
import time
from collections.abc import Iterable, Iterator

import numpy as np
from ase import Atoms
from ase.parallel import parprint, world
from ase.units import Debye, Hartree

from ase_clusteres._cli.run_files import RunFiles
from ase_clusteres._output import report
from ase_clusteres._output.remarks import spin_text, state_remarks
from ase_clusteres._output.report import method_name
from ase_clusteres._protocol import ground_state_of
from ase_clusteres.calculator import ClusterES
from ase_clusteres.solver import events
from ase_clusteres.solver.pseudo.text import printable
from ase_clusteres.solver.system import System

_LONGEST_LINE = 2000
_NEUTRAL = 1e-3
"""The atoms' charges add up to the net charge better than this."""


def say(*lines: str) -> None:
    for line in lines:
        parprint(printable(line, _LONGEST_LINE), flush=True)


def job_lines(system: System, heard: Iterable[events.Event]) -> Iterator[str]:
    """What will be computed, given the events of a preview."""
    charge = round(float(system.charges.sum()), 9)
    spin = "spin-paired" if system.spins == 1 else "spin-polarized, with a free moment"
    if system.fixed_moment is not None:
        spin = f"multiplicity {abs(system.fixed_moment) + 1:g}"
    names = ", ".join(f"{pseudo.symbol} {pseudo.name}" for pseudo in system.species)
    yield _row("charge", f"{charge:+g}" if charge else "0")
    yield _row("electrons", f"{system.electrons:g} valence electrons, {spin}")
    yield _row("method", f"{method_name(system)}, with the pseudopotentials {names}")
    for event in heard:
        if isinstance(event, events.Planned):
            yield _row("point group", event.plan.atoms_symmetry.group.name)
            yield _row("memory", f"about {report.size_text(event.memory)}")


def summary_lines(calc: ClusterES, atoms: Atoms) -> Iterator[str]:
    error = 1e3 * calc.get_error_estimate()["total"] / len(atoms)
    homo, lumo = calc.get_homo_lumo()
    yield "Results"
    yield _row("energy", f"{atoms.get_potential_energy():.4f} eV")
    yield _row("basis error", f"about {error:.1f} meV per atom")
    yield _row("largest force", f"{largest_force(atoms):.4f} eV/Å")
    yield _row("HOMO, LUMO", f"{homo:.3f} and {lumo:.3f} eV, a gap of {lumo - homo:.3f} eV")
    # That of an ion depends on the origin.
    if abs(charge := atoms.get_charges().sum()) < _NEUTRAL:
        yield _row("dipole", f"{np.linalg.norm(atoms.get_dipole_moment()) / Debye:.3f} D")
    else:
        dipole = atoms.get_dipole_moment() - charge * atoms.get_center_of_mass()
        yield _row("dipole", f"{np.linalg.norm(dipole) / Debye:.3f} D about the centre of mass")
    if calc.get_spin_polarized():
        yield _row("moment", f"{atoms.get_magnetic_moment():.3f} μB")
        yield _row("<S^2>", spin_text(calc.get_spin_squared(), atoms.get_magnetic_moment()))
    for remark in state_remarks(ground_state_of(calc).state, calc.get_spin_squared()):
        yield f"  {remark}"


def file_lines(files: RunFiles, relaxed: bool, logged: bool) -> Iterator[str]:
    written = {files.results: "everything, for clusteres plot, clusteres cube and ase gui"}
    if logged:
        written[files.log] = "the log"
    if relaxed:
        written |= {files.relaxed: "the relaxed structure", files.trajectory: "every step"}
    width = max(len(str(path)) for path in written)
    yield "Files"
    yield from (f"  {path!s:<{width}}  {what}" for path, what in written.items())


def largest_force(atoms: Atoms) -> float:
    return float(np.linalg.norm(atoms.get_forces(), axis=1).max())


def _row(name: str, value: str) -> str:
    return f"  {name:<15}{value}"


class Progress:
    """A line for each step: of the SCF for a single point, and else of the relaxation.

    On a terminal, a relaxation also shows the SCF's present step below them.
    """

    def __init__(self, relaxing: bool) -> None:
        self._relaxing, self._started = relaxing, time.monotonic()

    def listen(self, event: events.Event) -> None:
        if not self._relaxing:
            begun = events.TrialBegun | events.ConfigurationBegun
            trials = begun | events.TrialKept | events.TrialDropped
            if isinstance(event, events.Iterating | events.Stepped | events.Refining | trials):
                say(*report.event_lines(event, time.monotonic() - self._started))
        elif isinstance(event, events.Stepped):
            state = event.state
            self._show(f"SCF step {state.step}: {state.free_energy * Hartree:.6f} eV")
        elif isinstance(event, events.Estimated):
            self._show("")

    def begin_relaxation(self) -> None:
        say("step    time/s   free energy/eV   largest force/(eV/Å)")

    def moved(self, step: int, atoms: Atoms) -> None:
        energy, elapsed = (
            atoms.get_potential_energy(force_consistent=True),
            time.monotonic() - self._started,
        )
        say(f"{step:4d} {elapsed:9.2f} {energy:16.6f} {largest_force(atoms):22.4f}")

    def _show(self, text: str) -> None:
        if sys.stderr.isatty() and world.rank == 0:
            print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)
