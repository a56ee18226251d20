"""Where the sphere lies, and how its axes are turned.

An atom at the distance r_a from the centre needs l up to about k r_a, and at the distance d_a
from the z axis it needs |m| up to about k d_a. So z is laid along a long structure, if its symmetry
allows.
"""

from dataclasses import replace

import numpy as np
import scipy  # Its submodules load on first use, and only a long structure needs the optimizer.

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.planning import prediction
from ase_clusteres.solver.planning.request import SHARES, Request
from ase_clusteres.solver.planning.riding import carried_frame
from ase_clusteres.solver.symmetry.detect import Symmetry, find_symmetry, no_symmetry
from ase_clusteres.solver.symmetry.group import CYCLE
from ase_clusteres.solver.symmetry.subgroups import lying, restricted
from ase_clusteres.solver.system import Structure, System

_POWER = 24
"""A mean with this power stands in for the maximum, so that there are derivatives."""
_CORE_SQUARE = 0.25
"""It is added to each squared distance: an atom's core needs some l and m wherever it lies."""
_NEWTON_STEPS = 200
_LONG = 0.85
"""A structure is long if its k d_a about the principal axis is below this share of its k r_a."""
_PARALLEL = 1e-3
"""In radians: how far a group's axis may be from the one that was asked for."""
_FREE_AXES = ("C1", "Ci")
"""These groups have the same matrices in every frame."""
_FREE_ABOUT_Z = ("C2", "Cs", "C2h")
"""And these in every frame with the same z."""
_LEAST_LYING, _LONG_ACROSS = 30, 0.7
"""A group lies down if k d_a about z exceeds the first, and would fall to this share of it."""
_Z_FIRST = (0.1, 0.1, 1.0)
"""The weights of the three axes, as frames are compared."""
_NEAR_HOME = 0.2
"""In bohr. It is several times the step of a finite difference."""
_LEAST_PROBE, _LONGEST_PROBE, _PROBE_SHARE = 1e-4, 2e-3, 0.01
"""In bohr. A move of a length between these probes a curvature, as in a dimer search. The tolerance
of the symmetry would erase it, so that is lowered to this share of the move."""


def symmetry_of(system: System, request: Request, hint: Array | None = None) -> Symmetry:
    """The point group, in the frame nearest to ``hint``. A cut that the user gave comes first."""
    axis = None if request.axis is None else np.array(request.axis)
    if axis is None and request.mmax is not None:
        axis = None if hint is None else hint[2]
    if axis is not None:
        hint = _turned(np.eye(3) if hint is None else hint, axis)
    if request.symmetry is None:
        return no_symmetry(system.positions, hint)
    symmetry = find_symmetry(
        system.positions,
        system.kinds,
        request.symmetry,
        markers=system.markers,
        center=None if request.center is None else np.array(request.center),
        hint=hint,
    )
    if request.mmax is None and request.axis is None:
        return symmetry
    along = hint is None or np.linalg.norm(np.cross(symmetry.axes[2], hint[2])) < _PARALLEL
    return symmetry if symmetry.group.keeps_z and along else no_symmetry(system.positions, hint)


def home_for(system: System, home: Structure | None, last: Structure) -> Structure:
    """The geometry whose sphere is to be kept: ``home`` while the atoms are near it, else ``last``.

    Each point group shifts and turns the sphere a little. If each displacement of a Hessian began
    where the last had left it, the grid's ripple would make the result depend on their order.
    """
    if home and abs(system.positions - home.system.positions).max() < _NEAR_HOME:
        return home
    return last


def moved(system: System, request: Request, last: Structure, home: Structure | None) -> Structure:
    """In the sphere of ``home``; or without one, in that of ``last`` as it rides with the atoms."""
    step, frame = system.positions - last.system.positions, home or last
    center, axes = frame.center, frame.symmetry.axes
    if not home:
        center, axes = carried_frame(last.system.positions, system.positions, center, axes)
    seen, length = system, float(np.linalg.norm(step))
    if request.symmetry is not None and _LEAST_PROBE < length < _LONGEST_PROBE:
        # The last forces were those of the ideal structure, so the step is taken from there.
        seen = replace(system, positions=last.from_sphere(last.positions) + step)
        request = replace(request, symmetry=min(request.symmetry, _PROBE_SHARE * length))
    symmetry = symmetry_of(seen, request, axes)
    if frame.group.turns and symmetry.group.can_lie:
        symmetry = _along(seen, request, axes)
    return Structure.around(system, symmetry, center)


def _along(system: System, request: Request, axes: Array) -> Symmetry:
    """In whichever frame has its z along that of the ``axes``, and the rest nearest to them."""
    hints = (np.linalg.matrix_power(CYCLE.T, turns) @ axes for turns in range(3))
    found = [lying(symmetry_of(system, request, hint), turns) for turns, hint in enumerate(hints)]
    return max(found, key=lambda each: abs(np.sum(each.axes * axes, axis=1)) @ _Z_FIRST)


def placed(system: System, request: Request, symmetry: Symmetry) -> Structure:
    """With the centre, and the axis, at which the basis is smallest."""
    cutoff = np.inf if request.ecut is None else np.sqrt(2 * request.ecut)
    error = SHARES["angular"] * request.accuracy
    needs = {
        p: min(prediction.wave_number_for(system.atom(p), error), cutoff) for p in system.species
    }
    wave_numbers = np.array([needs[pseudo] + 1 for pseudo in system.pseudos])
    center = np.array(request.center or _best_center(system.positions, wave_numbers))
    structure = Structure.around(system, symmetry, center)
    keeps_every_m = request.lmax is not None and request.mmax is None
    if request.axis or keeps_every_m:
        return structure
    shape = _Shape(structure.positions, wave_numbers)
    if symmetry.group.can_lie and request.mmax is None and shape.is_long_across():
        return Structure(system, _laid_down(structure.symmetry, shape.principal[2]))
    if symmetry.group.name not in _FREE_AXES:
        return structure
    if request.mmax is None and not shape.is_long():
        return structure
    shift, axis = shape.best(may_shift=request.center is None and symmetry.group.name == "C1")
    turn, symmetry = _turned(np.eye(3), axis), structure.symmetry
    return Structure(
        system,
        replace(
            symmetry,
            origin=symmetry.origin + shift @ symmetry.axes,
            axes=turn @ symmetry.axes,
            positions=(symmetry.positions - shift) @ turn.T,
        ),
    )


def _laid_down(symmetry: Symmetry, direction: Array) -> Symmetry:
    """With z along a ``direction`` that lies across the group's principal axis."""
    x, y = direction[:2] / np.linalg.norm(direction[:2])
    if symmetry.group.name in _FREE_ABOUT_Z:
        turn = np.array([[x, y, 0], [-y, x, 0], [0, 0, 1]])
        return lying(restricted(symmetry, symmetry.group, turn), 2)
    return lying(symmetry, 2 if abs(x) > abs(y) else 1)


def _turned(axes: Array, direction: Array) -> Array:
    """``axes`` after the least rotation that lays their z along or against ``direction``."""
    local = axes @ direction / np.linalg.norm(direction)
    halfway = np.eye(3)[2] + np.copysign(1, local[2]) * local
    # A mirror takes z to minus the direction, and a second one makes that a rotation.
    mirror = np.eye(3) - 2 * np.outer(halfway, halfway) / (halfway @ halfway)
    return np.diag([1, 1, -1]) @ mirror @ axes


class _Shape:
    """Atoms about the best centre for l, each with the wave number that it needs."""

    def __init__(self, positions: Array, wave_numbers: Array) -> None:
        self._positions, self._wave_numbers = positions, wave_numbers
        weighted = positions * wave_numbers[:, None]
        self.principal = np.linalg.eigh(weighted.T @ weighted)[1].T

    def is_long(self) -> bool:
        degrees, orders = self._needs(np.zeros(3), self.principal[2])
        return orders < _LONG * degrees

    def is_long_across(self) -> bool:
        """Whether it is large, and far thinner about its longest direction than about z."""
        _, orders = self._needs(np.zeros(3), self.principal[2])
        _, about_z = self._needs(np.zeros(3), np.eye(3)[2])
        return about_z > _LEAST_LYING and orders < _LONG_ACROSS * about_z

    def best(self, may_shift: bool) -> tuple[Array, Array]:
        """The shift of the centre and the axis that make lmax² mmax, and so the work, least."""

        def placement(x: Array) -> tuple[Array, Array]:
            axis = np.r_[x[:2], 1] @ self.principal
            return x[2:] * may_shift, axis / np.linalg.norm(axis)

        def work(x: Array) -> float:
            degrees, orders = self._needs(*placement(x))
            return float(np.log(degrees**2 * orders))

        return placement(scipy.optimize.minimize(work, np.zeros(5)).x)

    def _needs(self, center: Array, axis: Array) -> tuple[float, float]:
        """The largest k r_a and k d_a."""
        offsets = self._positions - center
        squares = np.sum(offsets**2, axis=1) + _CORE_SQUARE
        sizes = self._wave_numbers * np.sqrt([squares, squares - (offsets @ axis) ** 2])
        degrees, orders = np.linalg.norm(sizes, _POWER, axis=1)
        return degrees, orders


def _best_center(positions: Array, wave_numbers: Array) -> Array:
    """The point for which the largest k r_a, and so lmax, is least, by Newton's method."""
    center = positions.mean(axis=0)
    for _ in range(_NEWTON_STEPS):
        offsets = center - positions
        spans = (offsets**2).sum(axis=1) + _CORE_SQUARE
        sizes = wave_numbers**2 * spans
        weights = (sizes / sizes.max()) ** (_POWER / 2) / spans
        curvature = (
            weights.sum() * np.eye(3) + (_POWER - 2) * (offsets.T * weights / spans) @ offsets
        )
        step = np.linalg.solve(curvature, weights @ offsets)
        center = center - step
        if abs(step).max() < ROUNDING:
            break
    return center
