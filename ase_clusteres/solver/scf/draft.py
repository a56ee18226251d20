"""A start for a large job: the first steps of the SCF, made in a small basis.

They only move charge about and sort the bands, which needs no accuracy. A step here costs about a
quarter of a full one.
"""

from dataclasses import replace

from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.scf.control import Settings
from ase_clusteres.solver.scf.loop import Start, iterate
from ase_clusteres.solver.scf.transfer import warm_start
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_STEPS, _ERROR = 7, 0.01
"""It stops at this error in the density, about what the change of basis brings back."""


def draft_start(hamiltonian: Hamiltonian, coarse: Resolution, settings: Settings) -> Start | None:
    """The density and orbitals found at ``coarse``, in the discretization of ``hamiltonian``."""
    structure, full = hamiltonian.structure, hamiltonian.discretization
    tables = Discretization(coarse, full.group, full.spins, full.processes)
    rough = Settings(settings.energy_tolerance, _ERROR / 10, _STEPS, beta=settings.beta)
    for state in iterate(Hamiltonian(structure, tables), rough):
        if full.processes.world.broadcast(state.density_error < _ERROR):
            break
    start = warm_start(replace(state, density_error=max(state.density_error, _ERROR)), hamiltonian)
    # What the draft lacks is short waves, which nothing screens: they can be taken whole.
    return start and replace(start, boost=max(min(1.4, 1 / settings.beta), 1))
