"""ASE's protocol for a calculator: parameters, cached results, restart files and copies."""

import copy
import os
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotPresent, all_changes, compare_atoms
from ase.units import Bohr, Hartree

from ase_clusteres._engine import Engine
from ase_clusteres._errors import InputError
from ase_clusteres._input.arguments import (
    check_kernel,
    checked_path,
)
from ase_clusteres._input.info import stated_in
from ase_clusteres._input.parameters import (
    DEFAULTS,
    INCIDENTAL,
    as_given,
    checked,
    without_defaults,
)
from ase_clusteres._machine.faults import together
from ase_clusteres._machine.resources import communicator
from ase_clusteres._restart import files
from ase_clusteres._restart.sharing import on_every_rank
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.linear_response import LinearResponse

_PROPERTIES: dict[str, Callable[[GroundState], Any]] = {
    "energy": lambda found: found.energy() * Hartree,
    "free_energy": lambda found: found.free_energy() * Hartree,
    "dipole": lambda found: found.dipole() * Bohr,
    "magmom": GroundState.magnetic_moment,
    "forces": lambda found: found.forces() * (Hartree / Bohr),
    "charges": GroundState.atomic_charges,
    "magmoms": GroundState.atomic_moments,
}
_ALWAYS = ("energy", "free_energy", "dipole", "magmom")
"""These cost nothing. The others are computed from the stored state when they are asked for."""
_CHOOSE_PSEUDOS = frozenset({"pseudopotentials", "xc"})


class CachingCalculator(Calculator):
    """It knows when its results are stale, and has its engine compute new ones."""

    implemented_properties = list(_PROPERTIES)  # noqa: RUF012
    default_parameters = DEFAULTS

    def __init__(
        self,
        restart: Any = None,
        *,
        label: str | None = None,
        atoms: Atoms | None = None,
        directory: Any = ".",
        **parameters: Any,
    ) -> None:
        self._engine = Engine()
        self._live: Callable[[], Atoms | None] = lambda: None
        Calculator.__init__(self, label=label, directory=str(directory), **parameters)
        if restart is not None:
            self._read(restart, parameters)
        if atoms is not None:
            self._attach(atoms)

    def read(self, label: Any) -> None:
        """Take the atoms, parameters, results and orbitals from a ``.ces`` file."""
        self._read(label, {name: self.parameters[name] for name in files.NOT_STORED})

    def _read(self, restart: Any, overrides: dict[str, Any]) -> None:
        path = checked_path("restart", restart)
        if not path.exists() and Path(self.directory, path).exists():
            path = Path(self.directory, path)
        world = communicator(self.parameters)
        with together(world), on_every_rank(path, world) as shared:
            contents, changed = files.read(shared, overrides)
        self.parameters.update(contents.parameters)
        self.atoms, self.results, self._live = contents.atoms, contents.results, lambda: None
        self._engine.last = contents.solution
        self._engine.ignored_info = stated_in(contents.atoms.info) if contents.info_ignored else {}
        self._engine.solved = contents.atoms.copy() if contents.results else None
        pseudos = contents.solution.system.pseudos
        self._engine.stored_pseudos = () if changed & _CHOOSE_PSEUDOS else pseudos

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
        target, solution = checked_path("path", path), ground_state_of(self)
        results = {name: self.get_property(name) for name in _PROPERTIES}
        atoms = self._present_atoms()
        assert atoms is not None
        ignored = self._engine.ignores_info(atoms)
        contents = files.Contents(atoms, self.parameters, results, solution, ignored)
        with together(communicator(self.parameters)):
            files.write(target, contents)

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change parameters, and return those that changed. If one is invalid, none changes."""
        values = checked(self.parameters, parameters)
        changed = {name: value for name, value in values.items() if value != self.parameters[name]}
        self.parameters.update(values)
        if changed.keys() - INCIDENTAL:
            self.results, self._engine.solved = {}, None
        for name in values:
            self._engine.awaited.pop(name, None)
        if changed.keys() & _CHOOSE_PSEUDOS:
            self._engine.stored_pseudos = ()
        return changed

    def reset(self) -> None:
        """Forget the results, and the orbitals and sphere that the next SCF would start from."""
        super().reset()
        self._engine.forget()

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The parameters that can be stored: not an open log file or a communicator."""
        parameters = without_defaults(self.parameters) if skip_default else self.parameters
        return {
            name: str(value) if isinstance(value, str) else value
            for name, value in parameters.items()
            if name != "comm" and not hasattr(value, "write")
        }

    def set_atoms(self, atoms: Atoms) -> None:
        """Called by ``atoms.calc = ...``. It lets a later change of the atoms be noticed."""
        if (
            self._engine.solved is None
            or self._live() is None
            or self._differ(self._engine.solved, atoms)
        ):
            self._follow(atoms)

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """What has changed since the last calculation; ``info`` if its charge or spin has."""
        changes = list(super().check_state(atoms, tol))
        if self.atoms is not None and self._engine.stated(self.atoms) != self._engine.stated(atoms):
            changes.append("info")
        return changes

    def get_property(
        self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True
    ) -> Any:
        """One of ``implemented_properties``, computed anew if the atoms have changed."""
        if atoms is None:
            atoms = self._present_atoms()
        else:
            self._follow(atoms)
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
        self._follow(atoms)
        names = [*_ALWAYS, *(properties or ())]
        with together(communicator(self.parameters)):
            if self._engine.solved is None or self._differ(self._engine.solved, atoms):
                self._solve(atoms, names)
            else:
                self._evaluate(names)

    def _solve(self, atoms: Atoms, names: Sequence[str]) -> None:
        self.results, self._engine.solved = {}, None
        with self._engine.checkpoint(atoms, self.parameters, self.directory) as checkpoint:
            self._engine.solve(
                atoms, self.parameters, self.directory, checkpoint, "forces" in names
            )
            self._engine.solved = atoms.copy()
            self._evaluate(names)
            if checkpoint:
                checkpoint.save(self.write)

    def _evaluate(self, names: Sequence[str]) -> None:
        for name in names:
            if name in _PROPERTIES and name not in self.results:
                assert self._engine.last
                self.results[name] = _PROPERTIES[name](self._engine.last)
                if name == "forces":
                    forces = self.results[name] / (Hartree / Bohr)
                    self._engine.report_forces(forces, self.parameters["txt"], self.directory)

    def _present_atoms(self) -> Atoms | None:
        """The user's own object if it still exists, since it may have been changed in place."""
        live = self._live()
        return self.atoms if live is None else live

    def _differ(self, solved: Atoms, atoms: Atoms) -> bool:
        """Whether the atoms need a new SCF. The cell matters only if it wraps them."""
        excluded = None if atoms.pbc.any() else {"cell"}
        moved = compare_atoms(solved, atoms, excluded_properties=excluded)
        return bool(moved) or self._engine.stated(solved) != self._engine.stated(atoms)

    def _follow(self, atoms: Atoms | None) -> None:
        """Notice later changes of ``atoms``, without keeping them alive."""
        self._live = (lambda: None) if atoms is None else weakref.ref(atoms)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy shares the log's stream, the communicator and the ground state."""
        twin = memo[id(self)] = object.__new__(type(self))
        for shared in self.parameters["txt"], self.parameters["comm"]:
            memo[id(shared)] = shared
        vars(twin).update(copy.deepcopy(vars(self) | {"_live": None}, memo))
        twin._follow(memo.get(id(self._live())))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """The attributes in a form for another process, where an open log file means nothing."""
        parameters, live = copy.copy(self.parameters), self._live()
        parameters.update(as_given(parameters))
        if parameters["comm"] is not None:
            parameters["comm"] = parameters["process_grid"] = None
        if hasattr(parameters["txt"], "write"):
            parameters["txt"] = "-" if parameters["txt"] is sys.stdout else None
        work, pseudos = self._engine.packed()
        return vars(self) | {
            "parameters": parameters,
            "_engine": work,
            "_solved": self._engine.solved,
            "_stored": pseudos,
            "_ignored_info": self._engine.ignored_info,
            "_live": live if live is not None and live.calc is self else None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        of_engine = "_solved", "_stored", "_ignored_info"
        vars(self).update({name: value for name, value in state.items() if name not in of_engine})
        # Release 1's pickles lack the later parameters, and were computed without ``info``.
        self.parameters.update(DEFAULTS | self.parameters)
        self.parameters.update(checked(self.parameters, {}))
        self._engine = Engine.unpacked(state["_engine"], state["_stored"], self.parameters)
        unread = {} if self.atoms is None else stated_in(self.atoms.info)
        self._engine.ignored_info = state.get("_ignored_info", unread)
        self._engine.solved = state["_solved"]
        self._follow(state["_live"])


def engine_of(calc: CachingCalculator) -> Engine:
    """What runs a calculator's calculations. The rest of the package needs nothing else of it."""
    return calc._engine


def ground_state_of(calc: CachingCalculator) -> GroundState:
    """The ground state for the calculator's present atoms and parameters."""
    engine = engine_of(calc)
    if engine.solved is not None:
        calc.get_property("energy")
    if engine.solved is None or engine.last is None:
        raise PropertyNotPresent(
            "There are no results for these atoms and parameters: "
            "call atoms.get_potential_energy() first."
        )
    return engine.last


@contextmanager
def linear_response_of(
    calc: CachingCalculator, atoms: Atoms | None = None
) -> Iterator[LinearResponse]:
    """The responses of the ground state of ``atoms``, which is computed if need be."""
    check_kernel(calc.parameters["xc"])
    calc.get_property("energy", atoms)
    with engine_of(calc).linear_response(calc.parameters, calc.directory) as linear:
        yield linear


def with_one_basis(calc: CachingCalculator, images: Sequence[Atoms]) -> CachingCalculator:
    """A copy that writes to the same log, and has one discretization for all the ``images``."""
    twin = copy.deepcopy(calc)
    twin.atoms, twin.results = None, {}
    engine_of(twin).log = engine_of(calc).log
    engine_of(twin).pin(images, calc.parameters)
    return twin
