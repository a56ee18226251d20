"""A start for a large job: the first steps of the SCF, made in a small basis.

They only move charge about and sort the bands, which needs no accuracy. A step here costs about a
quarter of a full one. Its atoms are solved at the same low cutoff, so that what they then lack can
be added to the result.
"""

from dataclasses import replace

from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.discretization.tables import Discretization
from ase_clusteres.solver.scf.loop import iterate
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.scf.start import Start
from ase_clusteres.solver.scf.transfer import warm_start
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_STEPS, _ERROR = 7, 0.01
"""It stops at this error in the density, about what the change of basis brings back."""
_UNREACHED = _ERROR / 10
"""Its SCF's own tolerance lies lower, so that no steps are spent on finishing the bands."""


def draft_start(hamiltonian: Hamiltonian, coarse: Resolution, settings: Settings) -> Start | None:
    """The density and orbitals found at ``coarse``, in the discretization of ``hamiltonian``."""
    structure, full = hamiltonian.structure, hamiltonian.discretization
    tables = Discretization(coarse, full.group, full.spins, full.processes)
    rough = Settings(settings.energy_tolerance, _UNREACHED, _STEPS, beta=settings.beta)
    system = structure.system.with_base_functional()
    softened = replace(structure, system=replace(system, atom_kmax=coarse.kmax))
    for state in iterate(Hamiltonian(softened, tables), rough):
        if full.processes.world.broadcast(state.density_error < _ERROR):
            break
    return warm_start(replace(state, density_error=max(state.density_error, _ERROR)), hamiltonian)
