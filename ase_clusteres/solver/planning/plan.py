"""Choosing the symmetry, the sphere, the basis and the grid for an accuracy.

The cutoff depends on the species and the accuracy alone, so that its error cancels in energy
differences. It gets most of the budget; the errors that depend on the geometry get small shares.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, TINY, Array
from ase_clusteres.solver.discretization.resolution import LADDER_OFFSET, Resolution
from ase_clusteres.solver.planning import cores, prediction
from ase_clusteres.solver.pseudo.atom import Atom
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.symmetry.detect import Symmetry, find_symmetry, no_symmetry
from ase_clusteres.solver.symmetry.subgroups import restricted
from ase_clusteres.solver.system import Structure, System

SHARES = {"cutoff": 0.45, "angular": 0.14, "radius": 0.08, "grid": 0.08}
"""Each error's part of the accuracy."""
_TOLERATED_GROWTH = {"angular": 0.8, "radius": 2.0}
"""The multiple of its share that an error may reach as atoms move. The energy steps by about as
much when the sphere then follows them or is rebuilt."""
_FIRST_ROOM, _ROOM_AFTER_MOVING = 0.3, 0.6
"""How far the atoms may move outwards before their errors even reach their shares."""
_TIGHT_ACCURACY = 1e-4
"""Below this, the grid is made finer for the sake of the forces."""
_SPARE_DEGREES = 9.9
"""The least margin of the grid over lmax. With less, frequencies depend on the orientation."""
_CORE = 0.7
"""How far past its nucleus an atom needs the full angular grid."""
_CAUTION_MARGIN = 1.2
"""A refinement aims this factor below the error that it allows, so that one is enough."""
_OUTWARD_SLACK, _INWARD_SLACK = 0.3, 3
"""How far atoms may move past what a plan was made for, and inwards before its grid is wasteful."""
_CENTRING_POWER, _CENTRING_SOFTNESS = 24, 0.25
"""The power that stands in for a maximum, and the square of a distance that keeps it smooth."""
_CENTRING_STEPS = 200
"""Far from the least of so high a power, Newton's method gains only a little in each step."""
_EMPTY_DEGREES, _POLARIZATION_DEGREES = 2, 5
"""Degrees past an atom's own: for its first empty level, and where it is not spherical."""
_ATOM_DEGREES_STEP = 4
"""The degrees that a refinement adds to an atom with an open shell: two of each parity."""
_LEAST_KMAX = 1.5
"""However soft the atoms, the bonds between them need these waves."""
_TRIAL_VACUA = np.arange(3, 70, 0.1)
"""From what the most compact atom needs to more than the most diffuse one does."""
_OVERSAMPLINGS = tuple(q / 20 for q in range(25, 40))
"""In steps, so that nearby geometries get the same grid. At 2 the density is exact."""
_LEAST_TIGHT_OVERSAMPLING, _TIGHT_GGA_EXTRA = 1.4, 0.4
"""At a tight accuracy: the least of them, and what a GGA adds to that of its own grid."""
_REACH_STEP = 0.25
"""Reaches are rounded up to this, so that nearby geometries get the same grid."""
_DROPPED_PER_ACCURACY, _MOST_DROPPED = 3, 1e-3
"""The weight of the harmonics that a shell may drop. They cost far less than that in Ha."""


@dataclass(frozen=True)
class Request:
    """What the user asked for. Whatever is None follows from ``accuracy``."""

    accuracy: float
    """For each atom."""
    ecut: float | None = None
    lmax: int | None = None
    nradial: int | None = None
    vacuum: float | None = None
    radius: float | None = None
    center: tuple[float, ...] | None = None
    oversampling: float | None = None
    quadrature: str | None = None
    symmetry: float | None = None
    """The tolerance, or None to use no symmetry."""

    def fixes(self, error: str) -> str | None:
        """The parameter, if the user gave it, that decides one of the errors in ``SHARES``."""
        names = {
            "cutoff": ("ecut", "nradial"),
            "angular": ("lmax",),
            "radius": ("vacuum", "radius"),
            "grid": ("oversampling",),
        }
        return next((name for name in names[error] if getattr(self, name) is not None), None)


@dataclass(frozen=True, eq=False)
class Plan:
    """A structure in its sphere, and its resolution."""

    request: Request
    structure: Structure
    resolution: Resolution
    caution: Mapping[str, float] = field(default_factory=dict)
    """By what factor an error has proved larger than the isolated atoms predict."""
    unbroken: Symmetry | None = None
    """The atoms' own symmetry, if an open shell has whole occupations. ``structure`` then has the
    subgroup that these leave."""

    @property
    def atoms_symmetry(self) -> Symmetry:
        """That of the atoms, whether or not the electrons keep it."""
        return self.unbroken or self.structure.symmetry

    def predicted_errors(self) -> dict[str, float]:
        """The whole system's error from each cause."""
        structure, resolution = self.structure, self.resolution
        atoms = [structure.system.atom(pseudo) for pseudo in structure.system.species]
        counts = [own.size for own in structure.system.species.values()]
        kmax = resolution.lowest_cutoff
        angular = prediction.angular_errors(structure, kmax)
        return {
            "cutoff": float(np.dot(counts, [prediction.cutoff_error(a, kmax) for a in atoms])),
            "angular": float(angular[min(resolution.lmax, angular.size - 1)]),
            "radius": float(prediction.wall_errors(structure, np.array([resolution.radius]))[0]),
            "grid": prediction.grid_error(structure.system, kmax, resolution.oversampling),
        }

    @property
    def hardest_species(self) -> Pseudopotential:
        """The one that loses most at this cutoff."""
        system, kmax = self.structure.system, self.resolution.lowest_cutoff
        return max(
            system.species, key=lambda p: float(prediction.cutoff_error(system.atom(p), kmax))
        )

    @property
    def ignores_cores(self) -> bool:
        """Whether it comes from a file of release 1, which cut model cores at ``field_kmax``."""
        species = self.structure.system.species
        return not self.resolution.core_kmax and any(pseudo.core for pseudo in species)

    def share(self, error: str) -> float:
        """The error that is allowed from one cause."""
        return _budget(self.request, self.structure, {}, error)

    def budget(self, error: str) -> float:
        """The same, for the predicted error."""
        return _budget(self.request, self.structure, self.caution, error)


def make_plan(system: System, request: Request, last: Plan | None = None) -> Plan:
    """A plan for ``system``. That of the ``last`` geometry is kept while it is accurate enough.

    Then the energy is a smooth function of the positions, and the forces are its derivative.
    """
    if last is None or last.request != request or last.structure.system.pseudos != system.pseudos:
        return _fresh(
            _centred(system, request, _symmetry(system, request)), request, {}, _FIRST_ROOM
        )
    stay = moved_plan(system, last)
    if _still_serves(stay):
        return stay
    follow = replace(stay, structure=_centred(system, request, stay.structure.symmetry))
    if _still_serves(follow):
        return follow
    return _fresh(follow.structure, request, last.caution, _ROOM_AFTER_MOVING)


def common_plan(systems: Sequence[System], request: Request) -> Plan:
    """One sphere and resolution that serve all of several geometries of the same atoms."""
    widest = max(
        (make_plan(system, request) for system in systems), key=lambda p: p.resolution.reach
    )
    plans = [_fresh(moved_plan(s, widest).structure, request, {}, _FIRST_ROOM) for s in systems]
    names = ("radius", "lmax", "oversampling", "reach", "core_reach")
    largest = {name: max(getattr(plan.resolution, name) for plan in plans) for name in names}
    return replace(widest, resolution=replace(widest.resolution, **largest))


def refined_plan(plan: Plan, errors: Mapping[str, float]) -> Plan:
    """A finer plan in the same place, given the ``errors`` that were found with this one."""
    predicted, caution = plan.predicted_errors(), dict(plan.caution)
    for name, error in errors.items():
        if error > plan.share(name):
            caution[name] = _CAUTION_MARGIN * error / max(predicted[name], TINY)
    finer = _fresh(plan.structure, plan.request, caution, _FIRST_ROOM)
    lmax = finer.resolution.lmax
    if plan.unbroken and len(plan.structure.positions) == 1 and plan.request.lmax is None:
        # Predictions come from the spherical atom, which needs no more degrees however cautious.
        more = _ATOM_DEGREES_STEP if errors["angular"] > plan.share("angular") else 0
        lmax = max(lmax, plan.resolution.lmax + more)
    return replace(finer, resolution=replace(finer.resolution, lmax=lmax), unbroken=plan.unbroken)


def lowered_plan(plan: Plan, subgroup: Symmetry) -> Plan:
    """``plan`` for a state with whole occupations, which keeps only a ``subgroup``."""
    structure = replace(plan.structure, symmetry=subgroup)
    # An atom that is no longer spherical needs more harmonics.
    lmax = max(plan.resolution.lmax, _least_lmax(structure, plan.request))
    resolution = replace(plan.resolution, lmax=lmax)
    return replace(plan, structure=structure, resolution=resolution, unbroken=plan.atoms_symmetry)


def continued_plan(plan: Plan, last: Plan) -> Plan:
    """``plan`` in the subgroup of ``last``, if the atoms have kept their group."""
    symmetry, old = plan.atoms_symmetry, last.atoms_symmetry
    if symmetry.group.name == old.group.name != last.structure.group.name:
        turn = last.structure.symmetry.axes @ old.axes.T
        symmetry = restricted(symmetry, last.structure.group, turn)
    return lowered_plan(plan, symmetry)


def wave_number(atom: Atom, accuracy: float) -> float:
    """The cutoff that a first plan takes for this species."""
    return prediction.wave_number_for(atom, SHARES["cutoff"] * accuracy)


def _budget(
    request: Request, structure: Structure, caution: Mapping[str, float], name: str
) -> float:
    return SHARES[name] * request.accuracy * len(structure.positions) / caution.get(name, 1)


def _symmetry(system: System, request: Request, hint: Array | None = None) -> Symmetry:
    center = None if request.center is None else np.array(request.center)
    if request.symmetry is None:
        return no_symmetry(system.positions, hint)
    return find_symmetry(
        system.positions,
        system.kinds,
        request.symmetry,
        electric_field=system.electric_field,
        center=center,
        hint=hint,
    )


def moved_plan(system: System, plan: Plan) -> Plan:
    """``plan`` for another geometry, whether or not it serves. Symmetry may shift the centre."""
    symmetry = _symmetry(system, plan.request, plan.atoms_symmetry.axes)
    structure = Structure.around(system, symmetry, plan.structure.center)
    return replace(plan, structure=structure, unbroken=None)


def _still_serves(plan: Plan) -> bool:
    structure, resolution = plan.structure, plan.resolution
    outermost = structure.distances.max()
    if not -_INWARD_SLACK < outermost + _CORE - resolution.reach < _OUTWARD_SLACK:
        return False
    if plan.ignores_cores or cores.outermost_core(structure) > resolution.core_reach + _CORE:
        return False
    errors = plan.predicted_errors()
    if (
        plan.request.vacuum is not None
        and outermost + plan.request.vacuum > resolution.radius + _OUTWARD_SLACK
    ):
        return False
    return resolution.lmax >= _least_lmax(structure, plan.request) and all(
        errors[name] <= growth * plan.budget(name) or plan.request.fixes(name)
        for name, growth in _TOLERATED_GROWTH.items()
    )


def _centred(system: System, request: Request, symmetry: Symmetry) -> Structure:
    if request.center is not None:
        return Structure.around(system, symmetry, np.array(request.center))
    cutoff = np.inf if request.ecut is None else np.sqrt(2 * request.ecut)
    error = SHARES["angular"] * request.accuracy
    needs = {
        p: min(prediction.wave_number_for(system.atom(p), error), cutoff) for p in system.species
    }
    center = _best_center(system.positions, np.array([needs[p] + 1 for p in system.pseudos]))
    return Structure.around(system, symmetry, center)


def _best_center(positions: Array, wave_numbers: Array) -> Array:
    """The point for which the largest k τ, and so lmax, is least.

    A high power stands in for the maximum, so that Newton's method applies.
    """
    center, power = positions.mean(axis=0), _CENTRING_POWER
    for _ in range(_CENTRING_STEPS):
        offsets = center - positions
        spans = (offsets**2).sum(axis=1) + _CENTRING_SOFTNESS
        sizes = wave_numbers**2 * spans
        weights = (sizes / sizes.max()) ** (power / 2) / spans
        curvature = (
            weights.sum() * np.eye(3) + (power - 2) * (offsets.T * weights / spans) @ offsets
        )
        step = np.linalg.solve(curvature, weights @ offsets)
        center = center - step
        if abs(step).max() < ROUNDING:
            break
    return center


def _least_lmax(structure: Structure, request: Request) -> int:
    """Room for the first empty level, and for neighbours or a field to polarize an atom."""
    if request.lmax is not None:
        return request.lmax
    system = structure.system
    more = _EMPTY_DEGREES if structure.group.name == "Kh" else _POLARIZATION_DEGREES
    return max(system.atom(pseudo).lmax for pseudo in system.species) + more


def _fresh(
    structure: Structure, request: Request, caution: Mapping[str, float], room: float
) -> Plan:
    system, outermost = structure.system, float(structure.distances.max())
    budget = {name: _budget(request, structure, caution, name) for name in SHARES}
    if len(system.positions) == 1 and outermost == 0:
        room = 0.0

    ecut = request.ecut
    if ecut is None:
        each = budget["cutoff"] / len(system.positions)
        k = max(prediction.wave_number_for(system.atom(p), each) for p in system.species)
        ecut = max(k, _LEAST_KMAX) ** 2 / 2
    kmax = float(np.sqrt(2 * ecut))

    radius = request.radius
    if radius is None:
        if request.vacuum is None:
            radii = outermost + _TRIAL_VACUA
            enough = prediction.wall_errors(structure, radii) <= budget["radius"]
            radius = radii[np.argmax(enough) if enough.any() else -1] + room
        else:
            radius = outermost + request.vacuum
        # On this ladder the cutoff lies midway between the functions of even and of odd l, so
        # the energy does not jump with the radius.
        rung = np.ceil(radius * kmax / np.pi - LADDER_OFFSET - ROUNDING)
        radius = float((rung + LADDER_OFFSET) * np.pi / kmax)
    if request.nradial is not None:
        kmax = request.nradial * np.pi / radius

    lmax = request.lmax
    if lmax is None:
        enough = prediction.angular_errors(structure, kmax, room) <= budget["angular"]
        lmax = max(int(np.argmax(enough)), _least_lmax(structure, request))

    tight = request.accuracy < _TIGHT_ACCURACY
    bare = any(pseudo.bare for pseudo in system.species)
    oversampling = request.oversampling
    if oversampling is None:
        least = _LEAST_TIGHT_OVERSAMPLING if tight else 1
        choices = [
            q
            for q in _OVERSAMPLINGS
            if q >= least and (q - 1) * (lmax + 1) >= _SPARE_DEGREES and not bare
        ]
        fine = (
            q for q in choices if prediction.grid_error(structure.system, kmax, q) <= budget["grid"]
        )
        oversampling = next(fine, 2.0)

    resolution = Resolution(
        radius,
        lmax,
        None if request.nradial else ecut,
        request.nradial,
        oversampling,
        request.quadrature or ("gauss-jacobi" if bare else "midpoint"),
        reach=float(np.ceil((outermost + room + _CORE) / _REACH_STEP) * _REACH_STEP),
        tolerance=min(_DROPPED_PER_ACCURACY * request.accuracy, _MOST_DROPPED),
        xc_oversampling=2.0 + _TIGHT_GGA_EXTRA * (system.functional.is_gga and tight),
        core_kmax=cores.core_wave_number(system, budget["grid"] / len(system.positions)),
        core_reach=float(np.ceil(cores.outermost_core(structure) / _REACH_STEP) * _REACH_STEP),
    )
    return Plan(request, structure, resolution, caution)
