"""The memory that a response will need, predicted before its SCF."""

from dataclasses import dataclass

from ase_clusteres.solver.discretization.sizes import SINGLE, Sizes
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.parallel.processes import ProcessGrid
from ase_clusteres.solver.planning.memory import memory_needed
from ase_clusteres.solver.planning.plan import Plan
from ase_clusteres.solver.response.coupling import VECTORS_AT_ONCE
from ase_clusteres.solver.response.empty import free_levels
from ase_clusteres.solver.response.reference import BANDS_AT_ONCE, mirrored_plan
from ase_clusteres.solver.response.subspace import STEP_SIZE
from ase_clusteres.solver.terms.catalogue import fock_interaction

_STEP_COPIES = 3
"""Of a step's residuals, as they are formed and preconditioned."""
_GRID_COPIES, _EXCHANGE_COPIES = 2, 5
"""Of a batch of bands on the grid, in each thread; and those that exact exchange adds."""
_KERNEL_ARRAYS = {(False, 1): 1, (False, 2): 4, (True, 1): 8, (True, 2): 34}
"""On the fine grid, by whether the functional is a GGA, and by the number of spins."""


@dataclass(frozen=True)
class Memory:
    """In bytes on one rank."""

    fixed: float
    per_vector: float
    """With its two images."""

    def total(self, vectors: int) -> float:
        return self.fixed + vectors * self.per_vector


def response_memory(plan: Plan, job: Job, ceiling: float, triplet: bool = False) -> Memory:
    """For empty levels up to ``ceiling`` above the vacuum."""
    plan, threads = mirrored_plan(plan), job.processes.threads.count
    system, resolution = plan.structure.system, plan.resolution
    sizes, ranks = Sizes(plan.structure, resolution), job.processes.world.size
    orbitals = system.spins * system.electrons / 2
    vector = SINGLE * orbitals * resolution.basis_size / len(plan.structure.group.mirrors) / ranks

    hybrid = fock_interaction(system) is not None
    bands = round(system.electrons / 2 + free_levels(resolution.radius, ceiling))
    ground = memory_needed(plan, bands, False, 0, ProcessGrid(threads=job.processes.threads))
    batches = threads * BANDS_AT_ONCE * (_GRID_COPIES + hybrid * _EXCHANGE_COPIES)
    scalars = (threads + 2) * VECTORS_AT_ONCE * system.spins
    finer = (resolution.fine_kmax / resolution.density_kmax) ** 3
    kernel = finer * _KERNEL_ARRAYS[system.functional.is_gga, max(system.spins, 1 + triplet)]
    on_grid = (
        (orbitals / (1 if hybrid else ranks) + batches + scalars + kernel) * sizes.grid_array / 2
    )
    return Memory(ground + on_grid + _STEP_COPIES * STEP_SIZE * vector, 3 * vector)
