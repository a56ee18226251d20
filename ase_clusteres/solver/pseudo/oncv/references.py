"""The two all-electron waves that each channel of a potential is made to reproduce."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import LinAlgError

from ase_clusteres.solver.pseudo.oncv.all_electron import AllElectronAtom
from ase_clusteres.solver.pseudo.oncv.radial import MESH, RadialEquation, Wave
from ase_clusteres.solver.pseudo.oncv.recipe import Recipe

_BOUND = -0.02
"""An empty level below this energy is held by the atom, not by the end of the mesh."""
_THRESHOLD = 0.0
"""The first reference energy of a channel with no bound level: where bonds are made."""
_INNERMOST = 0.4
"""No radius of a recipe is smaller, so a tail is needed only here."""
_FARTHEST = 20.0
"""A wave that is not bound is followed out to here."""
_SIZE = 3.5
"""Such a wave is normalized within this radius, about the room of an atom in a molecule."""


@dataclass(frozen=True, eq=False)
class Reference:
    """What a pseudo-wave must keep of a true one: its tail, and its charge within the radius."""

    whole: Wave
    wave: Wave
    """It holds beyond the channel's radius, and a little way within."""
    charge: float
    """∫ R² r² dr up to that radius."""
    nodes: int
    """Within that radius, less one for each core level of this l."""
    occupation: float = 0.0

    @cached_property
    def tail(self) -> BSpline:
        outer = MESH.r > _INNERMOST
        return make_interp_spline(MESH.r[outer], self.wave.values[outer], k=7)


def channel_references(atom: AllElectronAtom, recipe: Recipe, l: int) -> list[Reference]:
    """The filled valence levels; failing those the lowest empty one; then a scattering wave."""
    (core, valence), channel = recipe.subshells, recipe.channels[l]
    levels = [(atom.waves[s], atom.occupations[s]) for s in valence if s[1] == l]
    frozen = sum(s[1] == l for s in core)
    if not levels and (empty := _empty_level(atom, l, frozen)):
        levels = [(empty, 0.0)]
    radius = channel.radius
    references = [
        Reference(wave, *_bound(atom, wave, radius), wave.nodes(radius) - frozen, electrons)
        for wave, electrons in levels
    ]
    for energy in (_THRESHOLD, channel.energy)[len(references) :]:
        wave = _scattering(atom, l, energy)
        charge = _charge(wave, 0, radius)
        references.append(Reference(wave, wave, charge, wave.nodes(radius) - frozen))
    return references


@lru_cache(maxsize=16)
def _empty_level(atom: AllElectronAtom, l: int, nodes: int) -> Wave | None:
    try:
        wave = atom.equation.bound(l, nodes)
    except LinAlgError:
        return None
    return wave if wave.energy < _BOUND else None


def _bound(atom: AllElectronAtom, wave: Wave, radius: float) -> tuple[Wave, float]:
    """The tail that Schrödinger's equation gives, as a pseudo-wave has it, and the charge within.

    Relativity changes a tail little, but enough to move a level by a meV.
    """
    tail = RadialEquation(atom.equation.potential, False).decaying(wave.l, wave.energy, radius)
    inside = _charge(wave, 0, radius)
    values = tail.values * np.sqrt((1 - inside) / _charge(tail, radius, np.inf))
    return Wave(wave.l, wave.energy, values), inside


def _scattering(atom: AllElectronAtom, l: int, energy: float) -> Wave:
    wave = atom.equation.regular(l, energy, _FARTHEST)
    return Wave(l, energy, wave.values / np.sqrt(_charge(wave, 0, _SIZE)))


def _charge(wave: Wave, start: float, stop: float) -> float:
    """∫ R² r² dr between two radii."""
    within = MESH.within((MESH.r * wave.values) ** 2)
    below = MESH.derivatives(within, start, 0)[0] if start else 0.0
    return float((MESH.derivatives(within, stop, 0)[0] if stop < np.inf else within[-1]) - below)
