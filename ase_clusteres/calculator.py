"""The ASE calculator: it caches results, and gives the ground state's answers in eV and Å."""

import copy
import os
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotPresent, all_changes, compare_atoms
from ase.units import Bohr, Hartree
from numpy.typing import ArrayLike

from ase_clusteres._engine import Engine
from ase_clusteres._errors import InputError
from ase_clusteres._input.arguments import (
    check_kernel,
    check_kpt,
    check_multipole,
    check_photon,
    check_spacing,
    checked_path,
    checked_points,
    checked_spin,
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
from ase_clusteres._output import problems
from ase_clusteres._output.grids import Sampler
from ase_clusteres._restart import files
from ase_clusteres._restart.sharing import on_every_rank
from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.ground_state import GroundState
from ase_clusteres.solver.light import Light
from ase_clusteres.solver.properties.levels import Levels

__all__ = ["ClusterES"]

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


class ClusterES(Calculator):
    """Kohn-Sham DFT for an isolated molecule or cluster, in spherical waves.

    Use it as ``atoms.calc = ClusterES(xc="PBE", accuracy=2e-3, charge=1, magmom=1)``.

    ``accuracy``, in eV per atom, sets the sphere, the basis and the grid. Every parameter is
    described in ``docs/parameters.md``. Results are in eV and Å, and in the user's frame.
    """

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
        self._solved: Atoms | None = None
        """The atoms whose ground state, for the present parameters, the engine holds."""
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
        self._solved = contents.atoms.copy() if contents.results else None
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
        target, solution = checked_path("path", path), self._solution()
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
            self.results, self._solved = {}, None
        if changed.keys() & _CHOOSE_PSEUDOS:
            self._engine.stored_pseudos = ()
        return changed

    def reset(self) -> None:
        """Forget the results, and the orbitals and sphere that the next SCF would start from."""
        super().reset()
        self._solved = self._engine.last = None

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The parameters that can be stored: not an open log file or a communicator."""
        parameters = without_defaults(self.parameters) if skip_default else self.parameters
        return {
            name: str(value) if isinstance(value, str) else value
            for name, value in parameters.items()
            if name != "comm" and not hasattr(value, "write")
        }

    def get_xc_functional(self) -> str:
        """The name of the exchange-correlation functional."""
        return str(self.parameters["xc"])

    def set_atoms(self, atoms: Atoms) -> None:
        """Called by ``atoms.calc = ...``. It lets a later change of the atoms be noticed."""
        if self._solved is None or self._live() is None or self._differ(self._solved, atoms):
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
            if self._solved is None or self._differ(self._solved, atoms):
                self._solve(atoms, names)
            else:
                self._evaluate(names)

    def _solve(self, atoms: Atoms, names: Sequence[str]) -> None:
        self.results, self._solved = {}, None
        with self._engine.checkpoint(atoms, self.parameters, self.directory) as checkpoint:
            self._engine.solve(
                atoms, self.parameters, self.directory, checkpoint, "forces" in names
            )
            self._solved = atoms.copy()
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

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> Array:
        """The levels relative to the vacuum, ascending, with each partner of a degenerate one."""
        return self._levels(spin, kpt).energies * Hartree

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> Array:
        """The electrons in each band: up to 2 when the spins are paired, else up to 1."""
        return self._levels(spin, kpt).occupations

    def get_irreps(self, spin: int = 0) -> list[str]:
        """The Mulliken label of each band, in lower case."""
        return self._levels(spin).labels

    def get_angular_character(self, spin: int = 0) -> Array:
        """The weight of each l about the sphere's centre in each band, (bands, lmax + 1)."""
        found = self._solution()
        return found.angular_character(checked_spin(found.system, spin))

    def get_orbital_character(self, spin: int = 0) -> Array:
        """Löwdin's s, p, d and f weight of each band on each atom, (bands, atoms, 4).

        The partners of a level that symmetry makes degenerate all get their mean.
        """
        found = self._solution()
        return found.orbital_character(checked_spin(found.system, spin))

    def get_fermi_level(self) -> float:
        """Mid-gap if there is a gap. With a fixed moment, midway between the HOMO and the LUMO."""
        return self._solution().fermi_level() * Hartree

    def get_homo_lumo(self) -> tuple[float, float]:
        """The HOMO and the LUMO over both spins. A partly filled level is both."""
        homo, lumo = self._solution().homo_lumo()
        return homo * Hartree, lumo * Hartree

    def get_number_of_bands(self) -> int:
        """The number of bands listed for each spin."""
        return self._solution().state.spectrum.listed_count

    def get_number_of_spins(self) -> int:
        """1 when the spins are paired, else 2."""
        return self._solution().system.spins

    def get_spin_polarized(self) -> bool:
        """Whether the two spins have orbitals of their own."""
        return self.get_number_of_spins() == 2

    def get_spin_squared(self) -> float:
        """⟨S²⟩ of the Kohn-Sham determinant: S (S + 1) for a pure spin, and 0 for paired spins."""
        return self._solution().spin_squared()

    def get_number_of_electrons(self) -> float:
        """The number of valence electrons."""
        return self._solution().system.electrons

    def get_number_of_iterations(self) -> int:
        """The number of steps of the last SCF."""
        return self._solution().state.step

    def get_ibz_k_points(self) -> Array:
        """The Γ point, for ASE's tools that expect k-points."""
        return np.zeros((1, 3))

    def get_k_point_weights(self) -> Array:
        """The weight of the Γ point, which is 1."""
        return np.ones(1)

    def get_point_group(self) -> str:
        """The atoms' group, even if an open shell breaks it; C1 with ``symmetry=False``."""
        return self._solution().plan.atoms_symmetry.group.name

    def get_energy_terms(self) -> dict[str, float]:
        """The terms that add up to ``free_energy``; ``entropy`` is -TS."""
        return {name: e * Hartree for name, e in self._solution().state.energies.items()}

    def get_error_estimate(self) -> dict[str, float]:
        """How far the whole system's energy lies from its complete-basis limit, and why."""
        errors = {name: e * Hartree for name, e in self._solution().errors.items()}
        return {"total": sum(errors.values())} | errors

    def get_discretization(self) -> dict[str, Any]:
        """The parameters that repeat this calculation's basis."""
        plan = self._solution().plan
        resolution, ecut = plan.resolution, plan.resolution.ecut
        cut = {"mmax": resolution.mmax, "axis": plan.structure.symmetry.axes[2].tolist()}
        return ({"nradial": resolution.nradial} if ecut is None else {"ecut": ecut * Hartree}) | {
            "lmax": resolution.lmax,
            **(cut if plan.loses_orders else {}),
            "radius": resolution.radius * Bohr,
            "center": (plan.structure.center * Bohr).tolist(),
            "oversampling": resolution.oversampling,
            "quadrature": resolution.quadrature,
        }

    def get_grid(self, spacing: float = 0.2) -> tuple[Array, Array]:
        """The origin (3,) and the edge vectors (3, 3) of the box that the uniform grids span.

        Point (i, j, k) of an array of shape n is at ``origin + (i, j, k) / n @ edges``. The box is
        the atoms' cell if that has three vectors, and else a cube around the sphere.
        """
        check_spacing(spacing)
        return self._sampler().box(spacing)

    def get_density_at(self, points: ArrayLike, spin: int | None = None) -> Array:
        """The valence density in Å⁻³ at ``points`` (n, 3): of spin 0 or 1, or else of both."""
        return self._sampler().function("density", spin)(checked_points(points)) / Bohr**3

    def get_pseudo_density(self, spin: int | None = None, spacing: float = 0.2) -> Array:
        """The valence density in Å⁻³ on the grid: of spin 0 or 1, or by default of both."""
        return self._sampler().on_grid(spacing, "density", spin) / Bohr**3

    def get_pseudo_wave_function(
        self, band: int | str, kpt: int = 0, spin: int = 0, spacing: float = 0.2
    ) -> Array:
        """A real, normalized orbital in Å^(-3/2) on the grid.

        ``band`` counts as the eigenvalues do, or is a name: ``"homo"``, ``"lumo"``, ``"homo-1"``.
        """
        self._levels(spin, kpt)
        return self._sampler().on_grid(spacing, "wave_function", spin, band) / Bohr**1.5

    def get_effective_potential(self, spin: int = 0, spacing: float = 0.2) -> Array:
        """An electron's local Kohn-Sham potential in eV on the grid, with any applied field."""
        return self._sampler().on_grid(spacing, "effective_potential", spin) * Hartree

    def get_electrostatic_potential(self, spacing: float = 0.2) -> Array:
        """The potential of ions and electrons in volts on the grid: positive around a cation."""
        return self._sampler().on_grid(spacing, "electrostatic_potential") * Hartree

    def get_multipole_moments(self, lmax: int = 2) -> Array:
        """∫ ρ r^l Y_lm of the total charge about the origin, in e Å^l, at the index l² + l + m."""
        check_multipole(lmax)
        return self._solution().multipoles(lmax) * Bohr ** degrees_and_orders(lmax)[0]

    def get_polarizability(self, energy: float = 0.0) -> Array:
        """The 3 x 3 tensor at a photon ``energy`` in eV, in e Å²/V as ASE's Raman tools take it.

        Times ``Hartree * Bohr``, it is a volume in Å³. It chooses a larger sphere of its own.
        """
        check_photon(energy)
        with light_on(self, self._present_atoms()) as light:
            poles = light.polarizability(energy / Hartree)
        for doubt in problems.polarizability_doubts(light.found, poles, energy):
            self._engine.log.warn(doubt)
        return poles.polarizability(energy / Hartree) * Bohr**2 / Hartree

    def write_cube(
        self,
        path: str | os.PathLike[str],
        quantity: str = "density",
        *,
        band: int | str | None = None,
        spin: int | None = None,
        spacing: float | None = None,
    ) -> None:
        """Write a Gaussian cube file, in atomic units.

        Args:
            path: The file.
            quantity: ``density``, ``spin_density``, ``wave_function``, ``effective_potential`` or
                ``electrostatic_potential``.
            band: Which wave function: its index, or a name such as ``"homo"`` or ``"lumo+1"``.
            spin: By default both for the density, and 0 for a wave function or a potential.
            spacing: In Å. By default from 0.1 to 0.2, as fine as the basis needs.
        """
        self._sampler().write_cube(path, spacing, quantity, spin, band)

    def _present_atoms(self) -> Atoms | None:
        """The user's own object if it still exists, since it may have been changed in place."""
        live = self._live()
        return self.atoms if live is None else live

    def _differ(self, solved: Atoms, atoms: Atoms) -> bool:
        """Whether the atoms need a new SCF. The cell matters only if it wraps them."""
        excluded = None if atoms.pbc.any() else {"cell"}
        moved = compare_atoms(solved, atoms, excluded_properties=excluded)
        return bool(moved) or self._engine.stated(solved) != self._engine.stated(atoms)

    def _solution(self) -> GroundState:
        if self._solved is not None:
            self.get_property("energy")
        if self._solved is None or self._engine.last is None:
            raise PropertyNotPresent(
                "There are no results for these atoms and parameters: "
                "call atoms.get_potential_energy() first."
            )
        return self._engine.last

    def _sampler(self) -> Sampler:
        return Sampler(self._solution(), self.atoms)

    def _levels(self, spin: int, kpt: int = 0) -> Levels:
        check_kpt(kpt)
        found = self._solution()
        return found.levels(checked_spin(found.system, spin))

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
            "_stored": pseudos,
            "_ignored_info": self._engine.ignored_info,
            "_live": live if live is not None and live.calc is self else None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: v for k, v in state.items() if k not in ("_stored", "_ignored_info")})
        # Release 1's pickles lack the later parameters, and were computed without ``info``.
        self.parameters.update(DEFAULTS | self.parameters)
        self.parameters.update(checked(self.parameters, {}))
        self._engine = Engine.unpacked(state["_engine"], state["_stored"], self.parameters)
        unread = {} if self.atoms is None else stated_in(self.atoms.info)
        self._engine.ignored_info = state.get("_ignored_info", unread)
        self._follow(state["_live"])


# The package's other modules come in by these functions, which users do not need.


def ground_state_of(calc: ClusterES) -> GroundState:
    """The ground state for the calculator's present atoms and parameters."""
    return calc._solution()


def engine_of(calc: ClusterES) -> Engine:
    """What runs the calculator's calculations."""
    return calc._engine


@contextmanager
def light_on(calc: ClusterES, atoms: Atoms | None) -> Iterator[Light]:
    """The responses of the ground state of ``atoms``, which is computed if need be."""
    check_kernel(calc.parameters["xc"])
    calc.get_property("energy", atoms)
    with calc._engine.light(calc.parameters, calc.directory) as light:
        yield light


@contextmanager
def one_basis(calc: ClusterES, images: Sequence[Atoms]) -> Iterator[None]:
    """One discretization serves all the ``images``; afterwards the calculator is as it was."""
    before = calc.atoms, calc.results, calc._solved, calc._live
    with calc._engine.pinned_to(images, calc.parameters):
        calc.atoms, calc.results, calc._solved = None, {}, None
        try:
            yield
        finally:
            calc.atoms, calc.results, calc._solved, calc._live = before
