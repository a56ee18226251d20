"""How a system is to be solved, and with what: all that a calculation takes besides the physics."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.failures import AtomAtWall, BasisTooSmall, TooHot, TooLittleMemory
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.parallel.threads import Threads
from ase_clusteres.solver.planning.layout import Freedom, best_layout
from ase_clusteres.solver.planning.memory import band_count, memory_needed, without_spares
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.planning.request import Request
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.thermal_bands import free_bands

_WORK_FOR_A_THREAD = 4e5
"""In basis functions times electrons. With less, threads only queue for the interpreter's lock."""
_LEAST_VACUUM = 0.5
"""In bohr. Nearer to the wall, where every orbital vanishes, an atom has no room at all."""
_HARD_KMAX = 10.0
"""In 1/bohr. An error in the density moves the forces most on hard cores, so below this cutoff the
density's tolerance may grow as 1 / kmax."""
_MOST_LOOSENING = 2.5
"""The limit of that growth: the energy and the dipole still need a converged density."""
_LARGEST_SHARE, _FEW_BANDS = 0.2, 2000
"""The eigensolver's subspace has three vectors for each band. Once that is most of the basis, it
amounts to a full diagonalization in each iteration, which ends only for few bands."""


@dataclass(frozen=True)
class Job:
    """The user's choices in atomic units, and the share of the machine that they run on."""

    request: Request
    settings: Settings
    loosen_for_soft_basis: bool = False
    """Whether the density's tolerance is a default, meant for the hardest pseudopotentials."""
    density_aim: float = math.inf
    """A tighter tolerance that the last move calls for. To miss it is no failure."""
    in_dynamics: bool = False
    """Whether the geometry is a step of molecular dynamics."""
    back_end: str = "gemm"
    processes: ProcessGrid = field(default_factory=ProcessGrid)
    drop_idle_threads: bool = False
    """Whether the number of threads is only an upper limit."""
    available_memory: Callable[[], float] = lambda: math.inf
    """The bytes that a rank may use at this moment. Every rank must get the same answer."""
    freedom: Freedom = field(default_factory=Freedom)
    no_scalapack: str | None = None
    """Why it cannot be used, if it might have been."""

    def settings_for(self, plan: Plan) -> Settings:
        """The settings of the SCF in the basis of ``plan``."""
        tolerance = self.settings.density_tolerance
        if self.loosen_for_soft_basis:
            tolerance *= float(np.clip(_HARD_KMAX / plan.resolution.kmax, 1, _MOST_LOOSENING))
        return replace(
            self.settings,
            density_tolerance=min(tolerance, self.density_aim),
            check_bands=partial(self._check_bands, plan),
        )

    def without_aim(self) -> Self:
        return replace(self, density_aim=math.inf)

    def affordable_for(self, plan: Plan) -> Self:
        """Without the aim, if its double precision would not fit. Every rank must call this."""
        if (
            self.settings_for(plan).needs_double
            == self.without_aim().settings_for(plan).needs_double
        ):
            return self
        fits = self._memory(plan, self.settings.bands) <= self.available_memory()
        return self if fits else self.without_aim()

    def sized_for(self, plan: Plan, copies: int = 1) -> Self:
        """The job with no more threads than so many ``copies`` of the orbitals can keep busy."""
        if not self.drop_idle_threads:
            return self
        system, order = plan.structure.system, len(plan.structure.group.operations)
        work = plan.resolution.basis_size * system.electrons * system.spins / order
        useful = copies * work / self.processes.world.size / _WORK_FOR_A_THREAD
        threads = Threads(int(np.clip(useful, 1, self.processes.threads.count)))
        return replace(self, processes=replace(self.processes, threads=threads))

    def laid_out_for(self, plan: Plan) -> Self:
        """With the process grid and the solvers that suit ``plan``. Every rank must call this."""
        if self.processes.world.size == 1:
            return self
        settings, available = self.settings, self.available_memory()

        def memory(processes: ProcessGrid) -> float:
            return replace(self, processes=processes)._memory(plan, settings.bands)

        processes, eigensolver = best_layout(
            plan,
            self.processes,
            settings.eigensolver,
            settings.bands,
            self.freedom,
            memory,
            available,
        )
        return replace(
            self, processes=processes, settings=replace(settings, eigensolver=eigensolver)
        )

    def discretize(self, plan: Plan, old: Discretization | None = None) -> Discretization:
        """The ``old`` discretization if it is the one that ``plan`` needs, else a new one."""
        group, spins = plan.structure.group, plan.structure.system.spins
        needed = (plan.resolution, group, spins, self.processes, self.back_end)
        if old and (old.resolution, old.group, old.spins, old.processes, old.back_end) == needed:
            return old
        return Discretization(*needed)

    def check(self, plan: Plan) -> float:
        """Refuse a plan that cannot work; else return the bytes that each rank will need."""
        structure, radius = plan.structure, plan.resolution.radius
        atom = int(structure.distances.argmax())
        if structure.distances[atom] > radius - _LEAST_VACUUM:
            raise AtomAtWall(atom, float(structure.distances[atom]), radius)

        settings, system = self.settings, structure.system
        needed = self._memory(plan, settings.bands)
        if needed > (available := self.available_memory()):
            raise TooLittleMemory(plan, needed, available)

        if free := free_bands(plan):
            hot = free + math.ceil(system.electrons / 2)
            needed = self._memory(plan, max(hot, settings.bands or 0))
            crowded = hot > max(_LARGEST_SHARE * plan.resolution.basis_size, _FEW_BANDS)
            if crowded or needed > available:
                raise TooHot(system.smearing, hot)

        bands = max(settings.bands or 0, (system.electrons + abs(system.fixed_moment or 0)) / 2)
        if plan.resolution.basis_size < bands + 1 or plan.resolution.kmax * radius <= np.pi:
            raise BasisTooSmall(bands)
        return needed

    def _memory(self, plan: Plan, bands: int | None) -> float:
        settings = self.settings_for(plan)
        return memory_needed(plan, bands, settings.needs_double, settings.history, self.processes)

    def _check_bands(self, plan: Plan, count: int) -> None:
        """Refuse to let the bands grow to ``count``, spares included, if they would not fit."""
        if count > band_count(plan, self.settings.bands):
            needed = self._memory(plan, without_spares(count))
            if needed > (available := self.available_memory()):
                raise TooLittleMemory(plan, needed, available, count)
