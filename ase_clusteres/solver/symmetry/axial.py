"""Representations of the finite groups with one principal axis.

Each operation takes Y_lm to a combination of Y_lm and Y_l,-m, so every adapted harmonic is a
single Y_lm, up to its sign.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.basis.harmonics import degrees_and_orders
from ase_clusteres.solver.symmetry.group import AxialGenerators, PointGroup, axial_generators
from ase_clusteres.solver.symmetry.representation import AdaptedHarmonics, Irrep, select_harmonics


@dataclass(frozen=True)
class _Species:
    """How an irrep answers to the generators.

    The turn acts as a rotation by 2π ``wave``/fold. Partner 0 has the signs ``flip`` and
    ``horizontal`` under the other two, and +1 under one that the group lacks.
    """

    wave: int
    dimension: int
    flip: int
    horizontal: int


def _label(generators: AxialGenerators, species: _Species) -> str:
    fold = generators.fold
    if species.dimension == 2:
        stem = f"e{species.wave}" if fold > 4 else "e"
    elif fold == 2 and generators.flip_z == -1:
        # D2 has no principal axis: b1, b2 and b3 are even under the rotations about z, y and x.
        stem = {(0, 1): "a", (0, -1): "b1", (1, -1): "b2", (1, 1): "b3"}[species.wave, species.flip]
    else:
        stem = "b" if species.wave else "a"
        if generators.flip_z:
            stem += "1" if species.flip > 0 else "2"
    suffixes = {0: ("", ""), 1: ("'", "''"), -1: ("g", "u")}[generators.horizontal_xy]
    return stem + suffixes[species.horizontal < 0]


@lru_cache(maxsize=16)
def _all_species(generators: AxialGenerators) -> dict[str, _Species]:
    fold = generators.fold
    found = []
    horizontals = (1, -1) if generators.horizontal_xy else (1,)
    for horizontal, wave in product(horizontals, range(fold // 2 + 1)):
        dimension = 2 if 2 * wave % fold else 1
        flips = (1, -1) if generators.flip_z and dimension == 1 else (1,)
        found += [_Species(wave, dimension, flip, horizontal) for flip in flips]
    found.sort(key=lambda species: (-species.horizontal, _label(generators, species)[0]))
    return {_label(generators, species): species for species in found}


def axial_irreps(group: PointGroup) -> list[Irrep]:
    """All irreps, the totally symmetric one first."""
    generators = axial_generators(group.name)
    turns, flips, horizontals = generators.powers()
    found = []
    for label, species in _all_species(generators).items():
        # The matrix element of partner 0; a flip reverses the other partner.
        element = np.cos(2 * np.pi * (species.wave * turns % generators.fold) / generators.fold)
        element *= species.flip**flips * species.horizontal**horizontals
        characters = element if species.dimension == 1 else 2 * element * (1 - flips)
        paired = species.dimension == 2 and not generators.flip_z
        signs = np.rint(element[group.diagonal]).astype(int)
        found.append(Irrep(label, species.dimension, paired, 0, characters, signs))
    return found


@lru_cache(maxsize=4)
def _responses(generators: AxialGenerators, lmax: int) -> tuple[Array, ...]:
    """l, m, and the wave number, flip sign and horizontal sign of each harmonic.

    Y_lm counts as the real part of exp(i|m|φ) for m ≥ 0 and of -i exp(i|m|φ) for m < 0.
    """
    l, m = degrees_and_orders(lmax)
    odd_z = (l + m) & 1
    wave = (abs(m) + odd_z * (generators.turn_z < 0) * (generators.fold // 2)) % generators.fold
    odd_flip = ((m < 0) ^ (odd_z * (generators.flip_z < 0))) * abs(generators.flip_z)
    odd_horizontal = (
        odd_z if generators.horizontal_xy > 0 else l & 1
    ) * generators.horizontal_xy**2
    return l, m, wave, 1 - 2 * odd_flip, 1 - 2 * odd_horizontal


def axial_harmonics(group: PointGroup, irrep: Irrep, lmax: int) -> AdaptedHarmonics:
    """The harmonics up to ``lmax`` that belong to ``irrep``."""
    generators = axial_generators(group.name)
    species = _all_species(generators)[irrep.label]
    l, m, wave, flip, horizontal = _responses(generators, lmax)
    chosen = np.flatnonzero(
        ((wave == species.wave) | (wave == generators.fold - species.wave))
        & (flip == species.flip)
        & (horizontal == species.horizontal)
    )
    l, m = l[chosen], m[chosen]
    partners = [select_harmonics(lmax, l, m)]
    if species.dimension == 2:
        # The imaginary part, of the complex conjugate where the wave runs backwards.
        sense = np.where(wave[chosen] == species.wave, 1, -1)
        partners.append(select_harmonics(lmax, l, -m, sense * np.sign(m)))
    return AdaptedHarmonics(l, tuple(partners))
