"""From checked parameters to the solver's job, in atomic units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ase.units import Bohr, Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input.moves import Moves
from ase_clusteres._machine import resources
from ase_clusteres._machine.scalapack import VARIABLE
from ase_clusteres.solver.job import Job
from ase_clusteres.solver.parallel.communicator import Communicator
from ase_clusteres.solver.parallel.scalapack import Library
from ase_clusteres.solver.planning.layout import Freedom
from ase_clusteres.solver.planning.request import Request
from ase_clusteres.solver.scf.settings import Settings
from ase_clusteres.solver.system import System

_SYMMETRY_TOLERANCE = 1e-4
"""In Å. It forgives the rounding of a structure file, and no real distortion."""
_LOOSEST_ACCURACY = 0.01
"""In eV per atom. A looser ``accuracy`` makes the basis smaller, but not the SCF sloppier."""
_ACCURACY_OVER_SCF_ERROR = 50
"""The SCF's error in the energy is to vanish beside that of the basis."""
_DENSITY_TOLERANCE, _DENSITY_TOLERANCE_FOR_FORCES = 1e-4, 2.5e-5
"""An error in the density enters the energy in second order, but the forces in first."""
_DENSITY_TOLERANCE_PER_ACCURACY = 0.05
"""In 1/eV. At a tight ``accuracy``, the density's tolerance shrinks with it."""


def make_job(
    system: System,
    parameters: Mapping[str, Any],
    for_forces: bool = False,
    moves: Moves | None = None,
) -> Job:
    """All that the solver needs to know of ``parameters``. Every rank must call this."""
    world = resources.communicator(parameters)
    bands = max(parameters["nbands"] or 0, int(system.electrons / 2) + 1)
    library, no_scalapack = _scalapack(parameters["subspace"], world)
    free = parameters["eigensolver"] == "auto", parameters["subspace"] == "auto"
    given = (parameters["convergence"] or {}).get("density", 0)
    # Whoever has asked for a tight SCF wants the differences of its forces right too.
    follows = given <= _DENSITY_TOLERANCE_FOR_FORCES
    aim = world.broadcast(moves.density_tolerance(system)) if moves and follows else math.inf
    settings = make_settings(parameters, for_forces)
    if moves and moves.sought and not given:
        # Far from the minimum, the tolerance that serves the energy also serves the forces.
        loosest = make_settings(parameters).density_tolerance
        settings = replace(
            settings, density_tolerance=min(max(aim, settings.density_tolerance), loosest)
        )
    return Job(
        request=make_request(parameters),
        settings=settings,
        loosen_for_soft_basis=not given,
        density_aim=aim,
        in_dynamics=world.broadcast(bool(moves and moves.in_dynamics)),
        back_end="gemm" if parameters["transform"] == "auto" else parameters["transform"],
        processes=replace(resources.process_grid(parameters, world, bands), scalapack=library),
        drop_idle_threads=parameters["threads"] is None,
        available_memory=partial(resources.available_memory, world),
        freedom=Freedom(parameters["process_grid"] is None, *free),
        no_scalapack=no_scalapack,
    )


def _scalapack(choice: str, world: Communicator) -> tuple[Library | None, str | None]:
    """The library, if it may be used; or else any reason why it cannot."""
    if choice == "lapack" or (choice == "auto" and world.size == 1):
        return None, None
    found = resources.scalapack(world)
    if isinstance(found, Library):
        return found, None
    if choice == "scalapack":
        raise InputError(
            f"subspace='scalapack' cannot be used: {found}. Install the ScaLAPACK of the MPI that "
            f"mpi4py loads, such as libscalapack-openmpi-dev for Open MPI; name it in {VARIABLE}; "
            "or pass subspace='auto'."
        )
    return None, found


def make_request(parameters: Mapping[str, Any]) -> Request:
    """The parameters that decide the discretization, in atomic units."""

    def scaled(name: str, unit: float) -> float | None:
        return None if parameters[name] is None else parameters[name] / unit

    center, symmetry = parameters["center"], parameters["symmetry"]
    return Request(
        accuracy=parameters["accuracy"] / Hartree,
        ecut=scaled("ecut", Hartree),
        lmax=parameters["lmax"],
        nradial=parameters["nradial"],
        vacuum=scaled("vacuum", Bohr),
        radius=scaled("radius", Bohr),
        center=None if center is None else tuple(x / Bohr for x in center),
        oversampling=parameters["oversampling"],
        quadrature=None if parameters["quadrature"] == "auto" else parameters["quadrature"],
        symmetry=(_SYMMETRY_TOLERANCE if symmetry is True else symmetry) / Bohr or None,
        mmax=parameters["mmax"],
        axis=None if parameters["axis"] is None else tuple(parameters["axis"]),
    )


def make_settings(parameters: Mapping[str, Any], for_forces: bool = False) -> Settings:
    """The parameters of the SCF, in atomic units."""
    accuracy, convergence = parameters["accuracy"], parameters["convergence"] or {}
    energy = min(accuracy, _LOOSEST_ACCURACY) / _ACCURACY_OVER_SCF_ERROR
    loosest = _DENSITY_TOLERANCE_FOR_FORCES if for_forces else _DENSITY_TOLERANCE
    density = min(loosest, _DENSITY_TOLERANCE_PER_ACCURACY * accuracy)
    choices = dict(parameters["mixer"] or {})
    if parameters["eigensolver"] != "auto":
        choices["eigensolver"] = parameters["eigensolver"]
    return Settings(
        energy_tolerance=convergence.get("energy", energy) / Hartree,
        density_tolerance=convergence.get("density", density),
        maxiter=parameters["maxiter"],
        bands=parameters["nbands"],
        **choices,
    )
