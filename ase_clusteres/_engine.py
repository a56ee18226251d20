"""One calculation from start to end: plan, solve, check the accuracy, and refine if need be."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase.calculators.calculator import SCFError
from ase.units import Bohr, Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input import parameters as _parameters
from ase_clusteres._machine import resources
from ase_clusteres._output import report
from ase_clusteres._output.log import Log
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.planning.draft import draft_resolution
from ase_clusteres.solver.planning.memory import memory_needed
from ase_clusteres.solver.planning.plan import Plan, make_plan, moved_plan, refined_plan
from ase_clusteres.solver.properties.estimate import estimate_errors
from ase_clusteres.solver.properties.levels import frontier
from ase_clusteres.solver.scf.draft import draft_start
from ase_clusteres.solver.scf.loop import Start, iterate
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.state import State
from ase_clusteres.solver.scf.transfer import warm_start
from ase_clusteres.solver.system import Structure, System
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_WORK_FOR_A_THREAD = 4e5
"""In basis functions times electrons."""
_REFINEMENTS = 3
_TRUST = 0.8
"""The estimate can be this much below the true error."""
_LEAST_VACUUM = 0.5
"""In bohr."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A state of the SCF with its plan, and once it has converged, the errors that remain."""

    plan: Plan
    state: State
    errors: Mapping[str, float]


class Engine:
    """Runs calculations, each from the sphere, the tables and the orbitals of the one before."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.last: Solution | None = None
        self.pinned: Plan | None = None
        """A plan to use for every geometry, as a scan needs."""

    def solve(
        self,
        system: System,
        parameters: Mapping[str, Any],
        on_step: Callable[[Solution], None],
        for_forces: bool,
    ) -> Solution:
        """The ground state. ``on_step`` sees each step that has not converged."""
        processes, log = process_grid(system, parameters), self.log
        with processes.threads.running(), log.timing("atoms and symmetry"):
            plan = self._plan(system, parameters)
        if parameters["threads"] is None:
            processes = _without_idle_threads(plan, processes)
        with processes.threads.running():
            log.write(report.symmetry_lines(plan))
            for refinements_left in range(_REFINEMENTS, -1, -1):
                settings = _parameters.settings(parameters, plan, for_forces)
                state = self._converge(plan, parameters, settings, processes, on_step)
                with log.timing("error estimate"):
                    errors = processes.world.broadcast(estimate_errors(plan, state))
                self.last = solution = Solution(plan, state, errors)
                if not (refinements_left and self._should_refine(solution)):
                    break
                log.write([f"{_estimate(solution)} is too large: refining the discretization."])
                plan = refined_plan(plan, errors)
            log.write(report.result_lines(state, errors))
        log.write(report.time_lines(log.times, log.elapsed))
        self._warn(solution)
        return solution

    def _plan(self, system: System, parameters: Mapping[str, Any]) -> Plan:
        if self.pinned:
            return moved_plan(system, self.pinned)
        last, request = self.last.plan if self.last else None, _parameters.request(parameters)
        if last and last.request == request and _same_nuclei(last.structure.system, system):
            # The choices stand as they were made, also if another release made them.
            return replace(last, structure=Structure(system, last.structure.symmetry))
        plan = make_plan(system, request, last)
        comparable = last and last.request == plan.request
        if last and comparable and last.resolution != plan.resolution:
            self.log.write(["  The last sphere no longer suits the atoms: the basis is rebuilt."])
        return plan

    def _converge(
        self,
        plan: Plan,
        parameters: Mapping[str, Any],
        settings: Settings,
        processes: ProcessGrid,
        on_step: Callable[[Solution], None],
    ) -> State:
        log = self.log
        log.write(report.plan_lines(plan, check_plan(plan, settings, processes)))
        with log.timing("set-up"):
            last = self.last.state if self.last else None
            tables = discretize(plan, parameters, processes, last.discretization if last else None)
            hamiltonian = Hamiltonian(plan.structure, tables)
            start = warm_start(last, hamiltonian) if last else None
        log.write(report.method_lines(hamiltonian.discretization, settings))
        if last and start:
            stopped = "" if last.converged else f", of an SCF that stopped after step {last.step}"
            log.write([f"It starts from the last orbitals{stopped}."])
        return self._iterate(plan, hamiltonian, settings, start, on_step)

    def _iterate(
        self,
        plan: Plan,
        hamiltonian: Hamiltonian,
        settings: Settings,
        start: Start | None,
        on_step: Callable[[Solution], None],
    ) -> State:
        cure = (
            "Try more smearing, a smaller mixer={'beta': ...}, a fixed magmom or a larger maxiter, "
            "and check the structure and the charge."
        )
        try:
            if not start and (coarse := draft_resolution(plan)):
                self.log.write(["It starts from a draft in a smaller basis."])
                with self.log.timing("draft"):
                    start = draft_start(hamiltonian, coarse, settings)
            self.log.write([report.STEP_HEADER])
            for state in iterate(hamiltonian, settings, start, self.log.timing):
                self.log.write([report.step_line(state, self.log.elapsed), *state.remarks])
                if state.converged:
                    return state
                on_step(Solution(plan, state, {}))
        except np.linalg.LinAlgError as error:
            raise SCFError(f"The SCF broke down: {error}. {cure}") from error
        energy_error = state.energy_error * Hartree / len(state.system.positions)
        raise SCFError(
            f"The SCF did not converge in maxiter={settings.maxiter} steps. The density's error is "
            f"{state.density_error:.1e} and the energy's {energy_error:.1e} eV per atom; they must "
            f"be under {settings.density_tolerance:.1e} and "
            f"{settings.energy_tolerance * Hartree:.1e}, with the bands converged too. {cure}"
        )

    def _should_refine(self, solution: Solution) -> bool:
        """Whether the automatic choices miss the accuracy, and a finer plan can help."""
        request = solution.plan.request
        automatic = {name: e for name, e in solution.errors.items() if not request.fixes(name)}
        if frontier(solution.state.spectrum)[0] > 0:
            # No radius converges the energy of an electron that is not bound.
            automatic.pop("radius", None)
        allowed = _allowed(solution) - sum(
            min(error, solution.plan.share(name))
            for name, error in solution.errors.items()
            if name not in automatic
        )
        return not self.pinned and sum(automatic.values()) > _TRUST * allowed

    def _warn(self, solution: Solution) -> None:
        homo, request = frontier(solution.state.spectrum)[0], solution.plan.request
        if homo > 0:
            self.log.warn(
                f"The HOMO is positive, {homo * Hartree:.2f} eV: only the wall holds this "
                "electron, so the results depend on the radius. Such anions are unbound in LDA "
                "and GGA."
            )
        elif sum(solution.errors.values()) > _allowed(solution):
            worst = max(solution.errors, key=lambda n: solution.errors[n] - solution.plan.share(n))
            automatic = {"cutoff": "ecut", "angular": "lmax", "radius": "vacuum"}
            name = request.fixes(worst) or automatic.get(worst, "oversampling")
            self.log.warn(
                f"{_estimate(solution)} is above accuracy={request.accuracy * Hartree:g}. "
                f"Raise {name}, or ask for a looser accuracy."
            )


def process_grid(system: System, parameters: Mapping[str, Any]) -> ProcessGrid:
    bands = max(parameters["nbands"] or 0, int(system.electrons / 2) + 1)
    return resources.process_grid(parameters, resources.communicator(parameters), bands)


def _without_idle_threads(plan: Plan, processes: ProcessGrid) -> ProcessGrid:
    """On a small job, threads only queue for the interpreter's lock, which slows it down."""
    system, order = plan.structure.system, len(plan.structure.group.operations)
    work = (
        plan.resolution.basis_size * system.electrons * system.spins / order / processes.world.size
    )
    count = int(np.clip(work / _WORK_FOR_A_THREAD, 1, processes.threads.count))
    return replace(processes, threads=Threads(count))


def discretize(
    plan: Plan,
    parameters: Mapping[str, Any],
    processes: ProcessGrid,
    old: Discretization | None = None,
) -> Discretization:
    """The ``old`` discretization if it is the one needed, else a new one."""
    structure = plan.structure
    back_end = "gemm" if parameters["transform"] == "auto" else parameters["transform"]
    needed = (plan.resolution, structure.group, structure.system.spins, processes, back_end)
    if old and (old.resolution, old.group, old.spins, old.processes, old.back_end) == needed:
        return old
    return Discretization(*needed)


def check_plan(plan: Plan, settings: Settings, processes: ProcessGrid) -> float:
    """Refuse a plan that cannot work; else return the memory that each rank will need."""
    structure, radius = plan.structure, plan.resolution.radius
    atom = int(structure.distances.argmax())
    if structure.distances[atom] > radius - _LEAST_VACUUM:
        where = "outside" if structure.distances[atom] > radius else "at the wall of"
        raise InputError(
            f"Atom {atom} lies {where} the sphere: it is {structure.distances[atom] * Bohr:.2f} Å "
            f"from the centre, and the radius is {radius * Bohr:.2f} Å. Raise radius or vacuum, "
            "or move center."
        )
    world, threads = processes.world, processes.threads.count
    needed = memory_needed(
        plan, settings.bands, settings.needs_double, settings.history, world.size, threads
    )
    available = resources.available_memory(world)
    if needed > available:
        raise MemoryError(
            f"This job needs about {report.size_text(needed)} of memory for each process, and "
            f"{report.size_text(available)} is available. Its sphere has a radius of "
            f"{radius * Bohr:.4g} Å and lmax is {plan.resolution.lmax}. Check that the positions "
            "are in Å and belong together; else loosen accuracy, use softer pseudopotentials, "
            "or spread the job over more machines."
        )
    system = structure.system
    bands = max(settings.bands or 0, (system.electrons + abs(system.fixed_moment or 0)) / 2)
    if plan.resolution.basis_size < bands + 1 or plan.resolution.kmax * radius <= np.pi:
        raise InputError(
            f"The basis is too small for {bands:.0f} bands. Raise ecut, nradial or lmax, or lower "
            "nbands; note that ecut is in eV."
        )
    return needed


def _same_nuclei(old: System, new: System) -> bool:
    """Whether the two have one symmetry, and would be given one plan."""
    return old.pseudos == new.pseudos and all(
        np.array_equal(getattr(old, name), getattr(new, name))
        for name in ("positions", "kinds", "electric_field", "charges")
    )


def _allowed(solution: Solution) -> float:
    return solution.plan.request.accuracy * len(solution.plan.structure.positions)


def _estimate(solution: Solution) -> str:
    accuracy = solution.plan.request.accuracy * Hartree
    error = sum(solution.errors.values()) / _allowed(solution) * accuracy
    return f"The estimated error, {error:.2g} eV per atom,"
