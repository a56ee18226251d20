"""Choosing the symmetry, the sphere, the basis and the grid for an accuracy.

The cutoff depends on the species and the accuracy alone, so that its error cancels in energy
differences. It gets most of the budget; the errors that depend on the geometry get small shares.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, TINY
from ase_clusteres.solver.discretization.resolution import LADDER_OFFSET, Resolution
from ase_clusteres.solver.planning import cores, grids, prediction
from ase_clusteres.solver.planning.placement import home_for, moved, placed, symmetry_of
from ase_clusteres.solver.planning.request import SHARES, Request
from ase_clusteres.solver.pseudo.atom import Atom
from ase_clusteres.solver.pseudo.model import Pseudopotential
from ase_clusteres.solver.symmetry.detect import Symmetry
from ase_clusteres.solver.symmetry.subgroups import restricted
from ase_clusteres.solver.system import Structure, System

_TOLERATED_GROWTH = {"angular": 0.8, "azimuthal": 2.0, "radius": 2.0}
"""The multiple of its share that an error may reach as atoms move. The energy steps by about as
much when the sphere then follows them or is rebuilt."""
_FIRST_ROOM, _ROOM_AFTER_MOVING = 0.3, 0.6
"""How far the atoms may move outwards before their errors even reach their shares."""
_WORST_ATOM_GROWTH = 3
"""The cut in l falls on the outermost atoms, and pushes them inwards. So none may lose more than an
atom's mean share, or than this multiple of it as they move."""
_LEAST_MMAX = 7
"""Room for empty levels and for polarization, however near the axis the atoms lie."""
_WORTH_CUTTING = 0.85
"""m is cut only below this share of lmax, since the atoms are then less free to move."""
_SAME_AXIS = 0.9
"""The cosine by which an axis may tilt as the atoms move. Another of a group's axes is further."""
_ORDERS = ("mmax", "meridians", "fine_meridians")
_CORE = 0.7
"""How far past its nucleus an atom needs the full angular grid."""
_CAUTION_MARGIN = 1.2
"""A refinement aims this factor below the error that it allows, so that one is enough."""
_OUTWARD_SLACK, _INWARD_SLACK = 0.3, 3
"""How far atoms may move past what a plan was made for, and inwards before its grid is wasteful."""
_EMPTY_DEGREES, _POLARIZATION_DEGREES = 2, 5
"""Degrees past an atom's own: for its first empty level, and where it is not spherical."""
_ATOM_DEGREES_STEP = 4
"""The degrees that a refinement adds to an atom with an open shell: two of each parity."""
_RESPONSE_DEGREES, _LEAST_RESPONSE_LMAX = 2, 7
"""A field adds one degree to an orbital, and the grid takes them in pairs. Diffuse states need the
second number."""
_LEAST_KMAX = 1.5
"""However soft the atoms, the bonds between them need these waves."""
_TRIAL_VACUA = np.arange(3, 70, 0.1)
"""From what the most compact atom needs to more than the most diffuse one does."""
_REACH_STEP = 0.25
"""Reaches are rounded up to this, so that nearby geometries get the same grid."""
_DROPPED_PER_ACCURACY, _MOST_DROPPED = 3, 1e-3
"""The weight of the harmonics that a shell may drop. They cost far less than that in Ha."""
_CONTRACTION = 0.1
"""At this threshold the contraction loses at most a few per cent of what the cutoff does."""
_LEAST_CONTRACTED, _RESPONSE_COPIES = 2e5, 100
"""Basis functions times electrons. A smaller job would gain less than the contraction takes. A
response holds about so many copies of the orbitals."""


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
    home: Structure | None = field(default=None, kw_only=True)
    """An earlier geometry nearby, whose sphere this one has taken (``placement.home_for``)."""
    rides: bool = False
    """Whether the sphere moves and turns with the atoms (``riding``)."""
    obsolete: bool = False
    """Whether it may only describe a stored result, and never serve a new calculation."""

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
        errors = {
            "cutoff": float(np.dot(counts, [prediction.cutoff_error(a, kmax) for a in atoms])),
            "angular": float(angular[min(resolution.lmax, angular.size - 1)]),
            "radius": float(prediction.wall_errors(structure, np.array([resolution.radius]))[0]),
            "grid": prediction.grid_error(structure.system, kmax, resolution.oversampling),
        }
        if self.loses_orders:
            azimuthal = prediction.azimuthal_errors(structure, kmax)
            errors["azimuthal"] = float(azimuthal[min(resolution.mmax, azimuthal.size - 1)])
        return errors

    @property
    def loses_orders(self) -> bool:
        """Whether the cut in m has a cost. In a linear molecule it drops only empty levels."""
        return self.resolution.cuts_m and not self.atoms_symmetry.group.infinite

    @property
    def hardest_species(self) -> Pseudopotential:
        """The one that loses most at this cutoff."""
        system, kmax = self.structure.system, self.resolution.lowest_cutoff
        return max(
            system.species, key=lambda p: float(prediction.cutoff_error(system.atom(p), kmax))
        )

    def suits(self, system: System, request: Request) -> bool:
        """Whether it would be given the same choices, were the atoms in the same places."""
        own = self.structure.system
        same_ions = "pseudos" not in system.changes_from(own)
        return same_ions and self.request == request and grids.alike(own, system)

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
    if last is None or not last.suits(system, request):
        return _fresh(
            placed(system, request, symmetry_of(system, request)), request, {}, _FIRST_ROOM
        )
    stay = moved_plan(system, last)
    if _still_serves(stay):
        return stay
    follow = replace(stay, structure=placed(system, request, stay.structure.symmetry))
    if _still_serves(follow):
        return riding_plan(follow)
    fresh = _fresh(follow.structure, request, last.caution, _ROOM_AFTER_MOVING)
    return replace(fresh, rides=last.rides)


def riding_plan(plan: Plan) -> Plan:
    """``plan`` for atoms that travel, unless the user has said where the sphere is to lie."""
    return replace(plan, rides=plan.request.center is None and plan.request.axis is None)


def common_plan(systems: Sequence[System], request: Request) -> Plan:
    """One sphere and resolution that serve all of several geometries of the same atoms."""
    widest = max(
        (make_plan(system, request) for system in systems), key=lambda p: p.resolution.reach
    )
    plans = [_fresh(moved_plan(s, widest).structure, request, {}, _FIRST_ROOM) for s in systems]
    grids = ("oversampling", "pair_oversampling", "reach", "core_reach")
    names = ("radius", "lmax", *grids, *_ORDERS)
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
    return replace(plan, resolution=replace(finer.resolution, lmax=lmax), caution=caution)


def lowered_plan(plan: Plan, subgroup: Symmetry) -> Plan:
    """``plan`` for a state with whole occupations, which keeps only a ``subgroup``."""
    structure = replace(plan.structure, symmetry=subgroup)
    # An atom that is no longer spherical needs more harmonics.
    lmax = max(plan.resolution.lmax, _least_lmax(structure, plan.request))
    resolution = replace(plan.resolution, lmax=lmax)
    lowered = replace(plan, resolution=resolution, unbroken=plan.atoms_symmetry)
    return _with_structure(lowered, structure)


def widened_plan(plan: Plan, radius: float) -> Plan:
    """``plan`` with at least this ``radius``, and the harmonics that a response adds."""
    old = plan.resolution
    if old.nradial is None:
        new = replace(old, radius=max(_on_ladder(radius, old.kmax), old.radius))
    else:
        count = max(int(np.ceil(old.nradial * radius / old.radius)), old.nradial)
        new = replace(old, radius=old.radius * count / old.nradial, nradial=count)
    new = replace(new, lmax=max(old.lmax + _RESPONSE_DEGREES, _LEAST_RESPONSE_LMAX))
    spread = cores.outermost_core(plan.structure.system, plan.structure.axial_distances)
    new = new.cut_at(old.mmax + _RESPONSE_DEGREES * plan.loses_orders, spread)
    wide = replace(plan, resolution=new)
    return replace(wide, resolution=replace(new, contraction=_contraction(wide, _RESPONSE_COPIES)))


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


def moved_plan(system: System, plan: Plan) -> Plan:
    """``plan`` for another geometry, whether or not it serves. Symmetry may shift the centre."""
    last = Structure(plan.structure.system, plan.atoms_symmetry)
    home = None if plan.rides else home_for(system, plan.home, last)
    structure = moved(system, plan.request, last, home)
    return _with_structure(replace(plan, unbroken=None, home=home), structure)


def _with_structure(plan: Plan, structure: Structure) -> Plan:
    """The cut in m stays, unless the structure's group has its z axis elsewhere."""
    cosine = structure.symmetry.axes[2] @ plan.structure.symmetry.axes[2]
    moved = replace(plan, structure=structure)
    same_axis = structure.group.keeps_z and abs(cosine) > _SAME_AXIS
    return moved if same_axis or not plan.resolution.cuts_m else _recut(moved)


def _still_serves(plan: Plan) -> bool:
    structure, resolution = plan.structure, plan.resolution
    outermost = structure.distances.max()
    slack = 0 if resolution.contraction else _OUTWARD_SLACK
    if not -_INWARD_SLACK < outermost + _CORE - resolution.reach < slack:
        return False
    core_reach = cores.outermost_core(structure.system, structure.distances) - _CORE
    core_spread = cores.outermost_core(structure.system, structure.axial_distances) - _CORE
    if plan.obsolete or core_reach > resolution.core_reach:
        return False
    if resolution.core_kmax * core_spread > 2 * resolution.fine_meridians:
        return False
    errors = plan.predicted_errors()
    if (
        plan.request.vacuum is not None
        and outermost + plan.request.vacuum > resolution.radius + _OUTWARD_SLACK
    ):
        return False
    for_forces = _lmax_for_forces(structure, plan.request, resolution.kmax, 0, _WORST_ATOM_GROWTH)
    return resolution.lmax >= max(_least_lmax(structure, plan.request), for_forces) and all(
        errors.get(name, 0) <= growth * plan.budget(name) or plan.request.fixes(name)
        for name, growth in _TOLERATED_GROWTH.items()
    )


def _least_lmax(structure: Structure, request: Request) -> int:
    """Room for the first empty level, and for neighbours or a field to polarize an atom."""
    if request.lmax is not None:
        return request.lmax
    system = structure.system
    more = _EMPTY_DEGREES if structure.group.name == "Kh" else _POLARIZATION_DEGREES
    return max(system.atom(pseudo).lmax for pseudo in system.species) + more


def _lmax_for_forces(
    structure: Structure, request: Request, kmax: float, room: float, growth: float = 1
) -> int:
    """With a cutoff of the user's own, the forces' error is mostly that cutoff's."""
    if request.fixes("cutoff") or request.fixes("angular"):
        return 0
    worst = prediction.worst_angular_errors(structure, kmax, room)
    return int(np.argmax(worst <= growth * SHARES["angular"] * request.accuracy))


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
        radius = _on_ladder(radius, kmax)
    if request.nradial is not None:
        kmax = request.nradial * np.pi / radius

    lmax = request.lmax
    if lmax is None:
        enough = prediction.angular_errors(structure, kmax, room) <= budget["angular"]
        lmax = max(int(np.argmax(enough)), _least_lmax(structure, request))
        lmax = max(lmax, _lmax_for_forces(structure, request, kmax, max(room - _FIRST_ROOM, 0)))

    bare = any(pseudo.bare for pseudo in system.species)
    oversampling = request.oversampling
    if oversampling is None:
        oversampling = (
            2.0 if bare else grids.for_orbitals(structure, request, kmax, lmax, budget["grid"])
        )

    outermost_core = cores.outermost_core(system, structure.distances)
    resolution = Resolution(
        radius,
        lmax,
        None if request.nradial else ecut,
        request.nradial,
        oversampling,
        request.quadrature or ("gauss-jacobi" if bare else "midpoint"),
        reach=float(np.ceil((outermost + room + _CORE) / _REACH_STEP) * _REACH_STEP),
        tolerance=min(_DROPPED_PER_ACCURACY * request.accuracy, _MOST_DROPPED),
        xc_oversampling=grids.for_xc(structure, request),
        core_kmax=cores.core_wave_number(structure, budget["grid"] / len(system.positions)),
        core_reach=float(np.ceil(outermost_core / _REACH_STEP) * _REACH_STEP),
        pair_oversampling=2.0 if oversampling >= 2 else grids.for_pairs(request, lmax),
    )
    plan = _recut(Plan(request, structure, resolution, caution), room)
    return replace(plan, resolution=replace(plan.resolution, contraction=_contraction(plan)))


def _on_ladder(radius: float, kmax: float) -> float:
    """Rounded up to where the cutoff lies midway between the functions of even and of odd l, so
    that the energy does not jump with the radius."""
    rung = np.ceil(radius * kmax / np.pi - LADDER_OFFSET - ROUNDING)
    return float((rung + LADDER_OFFSET) * np.pi / kmax)


def _contraction(plan: Plan, copies: int = 1) -> float:
    """The threshold at which contracting the basis loses next to nothing, or 0 not to contract."""
    resolution, system = plan.resolution, plan.structure.system
    exact = resolution.nradial is not None or resolution.oversampling >= 2
    if exact or copies * resolution.basis_size * system.electrons < _LEAST_CONTRACTED:
        return 0.0
    # The loss goes with the cutoff's, which is large if the user has chosen a low one.
    loss = prediction.cutoff_error(system.atom(plan.hardest_species), resolution.kmax)
    excess = loss / (SHARES["cutoff"] * plan.request.accuracy)
    return float(_CONTRACTION / 10 ** max(round(np.log10(float(excess))), 0))


def _recut(plan: Plan, room: float = _ROOM_AFTER_MOVING) -> Plan:
    """``plan`` with the cut in m, if any, that suits its structure."""
    structure, resolution, mmax = plan.structure, plan.resolution, plan.request.mmax
    if mmax is None:
        mmax = resolution.lmax
        if plan.request.lmax is None and structure.group.keeps_z:
            errors = prediction.azimuthal_errors(structure, resolution.lowest_cutoff, room)
            # An odd mmax fills the transform's slots, so it costs no more than the even one below.
            needed = max(int(np.argmax(errors <= plan.budget("azimuthal"))), _LEAST_MMAX) | 1
            mmax = needed if needed < _WORTH_CUTTING * mmax else mmax
    spread = cores.outermost_core(structure.system, structure.axial_distances)
    return replace(plan, resolution=resolution.cut_at(mmax, spread))
