"""The ASE calculator."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotPresent, all_changes, compare_atoms
from ase.units import Bohr, Hartree

from ase_clusteres import _parameters, _report, _resources
from ase_clusteres._engine import Engine, Solution
from ase_clusteres._errors import InputError
from ase_clusteres._grids import GridResults
from ase_clusteres._log import Log
from ase_clusteres._system import make_system
from ase_clusteres.solver.properties import hirshfeld
from ase_clusteres.solver.properties.forces import forces
from ase_clusteres.solver.properties.multipoles import dipole, magnetic_moment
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
        self._solved: tuple[Atoms, Solution] | None = None
        self._live: Callable[[], Atoms | None] = lambda: None
        Calculator.__init__(
            self, restart, label=label, atoms=atoms, directory=str(directory), **parameters
        )

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change parameters, and return those that changed. If one is invalid, none changes."""
        values = _parameters.checked(self.parameters, parameters)
        changed = {name: value for name, value in values.items() if value != self.parameters[name]}
        self.parameters.update(changed)
        if changed.keys() - _parameters.INCIDENTAL:
            self.results, self._solved = {}, None
        return changed

    def reset(self) -> None:
        """Forget the results, and the orbitals and the sphere that the next SCF would start from."""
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
        if self._solved is None:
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
        with _resources.together(_resources.communicator(self.parameters)):
            if self._solved is None or _differ(self._solved[0], atoms):
                self.results, self._solved = {}, None
                self._solved = atoms.copy(), self._solve(atoms)
            state = self._solved[1].state
            with state.discretization.processes.threads.running():
                for name in (*_ALWAYS, *(properties or ())):
                    if name in _PROPERTIES and name not in self.results:
                        self.results[name] = _PROPERTIES[name](state)

    def _solve(self, atoms: Atoms) -> Solution:
        system, remarks = make_system(atoms, self.parameters)
        log, world = self._engine.log, _resources.communicator(self.parameters)
        log.begin(None if world.rank else self.parameters["txt"], self.directory)
        log.write(_report.system_lines(system))
        for remark in remarks:
            log.note(remark)
        return self._engine.solve(system, self.parameters, lambda step: None)

    def _present_atoms(self) -> Atoms | None:
        """The user's own object if it still exists, since it may have been changed in place."""
        live = self._live()
        return self.atoms if live is None else live

    def _solution(self) -> Solution:
        if self._solved is not None:
            self.get_property("energy")
        if self._solved is None:
            raise PropertyNotPresent(
                "There are no results for these atoms and parameters: "
                "call atoms.get_potential_energy() first."
            )
        return self._solved[1]


def _differ(solved: Atoms, atoms: Atoms) -> bool:
    """Whether the atoms need a new SCF. The cell matters only if it wraps them."""
    return bool(
        compare_atoms(solved, atoms, excluded_properties=None if atoms.pbc.any() else {"cell"})
    )
