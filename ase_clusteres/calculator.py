"""The ASE calculator."""

import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotPresent, all_changes, compare_atoms
from ase.units import Bohr, Hartree

from ase_clusteres._engine import Engine, Solution, process_grid
from ase_clusteres._errors import InputError
from ase_clusteres._grids import GridResults
from ase_clusteres._input import parameters as _parameters
from ase_clusteres._input.system import make_system
from ase_clusteres._machine import resources
from ase_clusteres._output import report
from ase_clusteres._output.log import Log
from ase_clusteres._restart import copies, files
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.planning.plan import common_plan
from ase_clusteres.solver.properties import hirshfeld
from ase_clusteres.solver.properties.forces import forces
from ase_clusteres.solver.properties.multipoles import dipole, magnetic_moment
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.scf.state import State

_PROPERTIES: dict[str, Callable[[State], Any]] = {
    "energy": lambda state: state.energy * Hartree,
    "free_energy": lambda state: state.free_energy * Hartree,
    "dipole": lambda state: dipole(state) * Bohr,
    "magmom": magnetic_moment,
    "forces": lambda state: forces(state) * (Hartree / Bohr),
    "charges": hirshfeld.charges,
    "magmoms": hirshfeld.moments,
}
_ALWAYS = ("energy", "free_energy", "dipole", "magmom")
"""These cost nothing. The others are computed from the stored state when they are asked for."""
_CHOOSE_PSEUDOS = frozenset({"pseudopotentials", "xc"})


class ClusterES(GridResults, Calculator):
    """Kohn-Sham DFT for an isolated molecule or cluster, in spherical waves.

    >>> atoms.calc = ClusterES()                       # doctest: +SKIP
    >>> atoms.calc = ClusterES(xc="PBE", accuracy=2e-3, charge=1, magmom=1)  # doctest: +SKIP

    ``accuracy``, in eV per atom, sets the sphere, the basis and the grid. Every parameter is
    described in ``docs/parameters.md``.
    """

    implemented_properties = list(_PROPERTIES)  # noqa: RUF012
    default_parameters = _parameters.DEFAULTS

    def __init__(
        self,
        restart: Any = None,
        *,
        label: str | None = None,
        atoms: Atoms | None = None,
        directory: Any = ".",
        **parameters: Any,
    ) -> None:
        self._engine = Engine(Log())
        self._solved: Atoms | None = None
        """The atoms whose ground state, for the present parameters, the engine holds."""
        self._live: Callable[[], Atoms | None] = lambda: None
        self._stored: tuple[Pseudopotential, ...] = ()
        """Those of a restart file, which serve in place of the files that they came from."""
        Calculator.__init__(self, label=label, directory=str(directory), **parameters)
        if restart is not None:
            self._read(restart, parameters)
        if atoms is not None:
            self._attach(atoms)

    def read(self, label: Any) -> None:
        """Take the atoms, parameters, results and orbitals from a ``.ces`` file."""
        self._read(label, {name: self.parameters[name] for name in files.NOT_STORED})

    def _read(self, restart: Any, overrides: dict[str, Any]) -> None:
        path = Path(_path("restart", restart))
        if not path.exists() and Path(self.directory, path).exists():
            path = Path(self.directory, path)
        with resources.together(resources.communicator(self.parameters)):
            contents, changed = files.read(path, overrides)
        self.parameters.update(contents.parameters)
        self.atoms, self.results, self._live = contents.atoms, contents.results, lambda: None
        self._engine.last = contents.solution
        self._solved = contents.atoms.copy() if contents.results else None
        self._stored = () if changed & _CHOOSE_PSEUDOS else contents.solution.state.system.pseudos

    def _attach(self, atoms: Atoms) -> None:
        """As in any calculator, the atoms take their positions and cell from a restart file."""
        if (stored := self.atoms) is not None:
            if {"numbers", "pbc"} & set(compare_atoms(stored, atoms)):
                raise InputError(
                    f"The atoms, {atoms.symbols}, differ in their elements or pbc from those of "
                    f"the restart file, {stored.symbols}. Use calc.get_atoms() instead of atoms=."
                )
            atoms.positions, atoms.cell = stored.positions, stored.cell
        atoms.calc = self

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a ``.ces`` file, for ``restart=path``, ``ase.io.read`` and ``ase gui``."""
        target, solution = Path(_path("path", path)), self._solution()
        results = {name: self.get_property(name) for name in _PROPERTIES}
        atoms = self._present_atoms()
        assert atoms is not None
        contents = files.Contents(atoms, self.parameters, results, solution)
        with resources.together(resources.communicator(self.parameters)):
            files.write(target, contents, files.levels_of(self))

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change parameters, and return those that changed. If one is invalid, none changes."""
        values = _parameters.checked(self.parameters, parameters)
        changed = {name: value for name, value in values.items() if value != self.parameters[name]}
        self.parameters.update(changed)
        if changed.keys() - _parameters.INCIDENTAL:
            self.results, self._solved = {}, None
        if changed.keys() & _CHOOSE_PSEUDOS:
            self._stored = ()
        return changed

    def reset(self) -> None:
        """Forget the results, and the orbitals and sphere that the next SCF would start from."""
        super().reset()
        self._solved = self._engine.last = None

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The parameters that can be stored: not an open log file or a communicator."""
        return {
            name: value
            for name, value in self.parameters.items()
            if name != "comm"
            and not hasattr(value, "write")
            and not (skip_default and value == _parameters.DEFAULTS[name])
        }

    def get_xc_functional(self) -> str:
        return str(self.parameters["xc"])

    def set_atoms(self, atoms: Atoms) -> None:
        """Called by ``atoms.calc = ...``. It lets a later change of the atoms be noticed."""
        if self._solved is None or self._live() is None or _differ(self._solved, atoms):
            self._live = weakref.ref(atoms)

    def get_property(
        self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True
    ) -> Any:
        if atoms is None:
            atoms = self._present_atoms()
        else:
            self._live = weakref.ref(atoms)
        return super().get_property(name, atoms, allow_calculation)

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        """Run the SCF, unless it has been run for these atoms, and fill in ``results``."""
        if atoms is None:
            atoms = self._present_atoms()
        if atoms is None:
            raise InputError("The calculator has no atoms: set atoms.calc to it first.")
        super().calculate(atoms, properties, system_changes)
        self._live = weakref.ref(atoms)
        # A scan's points are not the user's structure, so they leave its checkpoint alone.
        name = None if self._engine.pinned else self.parameters["checkpoint"]
        checkpoint = Path(self.directory, name) if name else None
        with resources.together(resources.communicator(self.parameters)):
            fresh = self._solved is None or _differ(self._solved, atoms)
            if fresh:
                self.results, self._solved = {}, None
                self._solve(atoms, checkpoint, "forces" in (properties or ()))
                self._solved = atoms.copy()
            self._evaluate([*_ALWAYS, *(properties or ())])
        if fresh and checkpoint:
            self.write(checkpoint)

    def _solve(self, atoms: Atoms, checkpoint: Path | None, for_forces: bool) -> None:
        log, world = self._engine.log, resources.communicator(self.parameters)
        system, remarks = make_system(_shared(atoms, world), self.parameters, self._stored)
        on_step = checkpoint and files.Checkpoint(checkpoint, atoms, self.parameters, world)
        log.begin(None if world.rank else self.parameters["txt"], self.directory)
        log.write(report.system_lines(system))
        for remark in remarks:
            log.note(remark)
        self._engine.solve(system, self.parameters, on_step or (lambda step: None), for_forces)

    def _evaluate(self, names: Sequence[str]) -> None:
        assert self._engine.last
        state = self._engine.last.state
        processes = state.discretization.processes
        with processes.threads.running():
            for name in names:
                if name in _PROPERTIES and name not in self.results:
                    self.results[name] = processes.world.broadcast(_PROPERTIES[name](state))

    @contextmanager
    def _pinned(self, images: Sequence[Atoms]) -> Iterator[None]:
        """One discretization serves all the ``images``; afterwards the calculator is as it was."""
        engine, parameters = self._engine, self.parameters
        with resources.together(resources.communicator(parameters)):
            systems = [make_system(image, parameters, self._stored)[0] for image in images]
            with process_grid(systems[0], parameters).threads.running():
                plan = common_plan(systems, _parameters.request(parameters))
        before = self.atoms, self.results, self._solved, self._live, engine.last
        self.atoms, self.results, self._solved, engine.pinned = None, {}, None, plan
        try:
            yield
        finally:
            self.atoms, self.results, self._solved, self._live, engine.last = before
            engine.pinned = None

    def _present_atoms(self) -> Atoms | None:
        """The user's own object if it still exists, since it may have been changed in place."""
        live = self._live()
        return self.atoms if live is None else live

    def _solution(self) -> Solution:
        if self._solved is not None:
            self.get_property("energy")
        if self._solved is None or self._engine.last is None:
            raise PropertyNotPresent(
                "There are no results for these atoms and parameters: "
                "call atoms.get_potential_energy() first."
            )
        return self._engine.last

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copies.deep_copy(self, memo)

    def __getstate__(self) -> dict[str, Any]:
        return copies.pickled_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        copies.restore_state(self, state)


def _path(name: str, value: Any) -> str:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path or "\0" in path:
        raise InputError(f"{name} must be the path of a .ces file, not {value!r}.")
    return path


def _shared(atoms: Atoms, world: Communicator) -> Atoms:
    """The atoms with the first rank's positions, once the ranks are known to agree to rounding."""
    numbers, positions = world.broadcast((atoms.numbers, atoms.positions))
    same = np.array_equal(numbers, atoms.numbers) and np.allclose(
        positions, atoms.positions, rtol=0, atol=1e-8, equal_nan=True
    )
    if not all(world.collect(same)):
        raise InputError(
            "The ranks hold different atoms. Seed random numbers alike on every rank, or give "
            "each structure its own comm."
        )
    shared = atoms.copy()
    shared.positions = positions
    return shared


def _differ(solved: Atoms, atoms: Atoms) -> bool:
    """Whether the atoms need a new SCF. The cell matters only if it wraps them."""
    return bool(
        compare_atoms(solved, atoms, excluded_properties=None if atoms.pbc.any() else {"cell"})
    )
