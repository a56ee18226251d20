"""A start for a large job: the first steps of the SCF, made in a small basis.

They only move charge about and sort the bands, which needs no accuracy. A step here costs about a
quarter of a full one.
"""

from dataclasses import replace

from ase_clusteres.solver.domain.discretization import Discretization
from ase_clusteres.solver.scf.control import Settings
from ase_clusteres.solver.scf.loop import Start, iterate
from ase_clusteres.solver.scf.transfer import warm_start
from ase_clusteres.solver.terms.hamiltonian import Hamiltonian

_LEAST_WORK = 2e6
"""Basis functions times electrons over the group's order. Below it, the set-up eats the gain."""
_WAVE_NUMBER, _LMAX, _VACUUM = 0.75, 0.75, 0.6
"""The draft's share of each."""
_STEPS, _ERROR = 7, 0.01
"""It stops at this error in the density, about what the change of basis brings back."""


def is_worth_a_draft(tables: Discretization, electrons: float) -> bool:
    """Not with spin: a low cutoff raises the d levels, and could lead to other moments."""
    return (
        tables.spins == 1
        and tables.resolution.ecut is not None
        and tables.size > 30 * electrons
        and tables.size * electrons > _LEAST_WORK * len(tables.group.operations)
    )


def draft_start(hamiltonian: Hamiltonian, settings: Settings) -> Start | None:
    """The draft's density and orbitals, in the discretization of ``hamiltonian``."""
    structure, full = hamiltonian.structure, hamiltonian.discretization
    resolution, outermost = full.resolution, float(structure.distances.max())
    vacuum = resolution.radius - outermost
    coarse = replace(
        resolution,
        radius=outermost + max(_VACUUM * vacuum, min(vacuum, 5)),
        lmax=max(int(_LMAX * resolution.lmax), min(resolution.lmax, 8)),
        ecut=(_WAVE_NUMBER * resolution.kmax) ** 2 / 2,
        oversampling=1.2,
        xc_oversampling=1.0,
        tolerance=0.01,
    )
    tables = Discretization(coarse, full.group, full.spins, full.processes)
    rough = Settings(settings.energy_tolerance, _ERROR / 10, _STEPS, beta=settings.beta)
    for state in iterate(Hamiltonian(structure, tables), rough):
        if full.processes.world.broadcast(state.density_error < _ERROR):
            break
    return warm_start(replace(state, density_error=max(state.density_error, _ERROR)), hamiltonian)
