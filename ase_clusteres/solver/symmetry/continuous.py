"""Representations of the groups of a linear molecule (Cinfv, Dinfh) and of an atom (Kh).

Partner 0 is the cosine harmonic of a linear group, and Y_l0 of an atom.
"""

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.symmetry.group import PointGroup
from ase_clusteres.solver.symmetry.representation import AdaptedHarmonics, Irrep, select_harmonics

_ATOMIC_LETTERS = "spdfghiklmnoqrtuvwxyz"
_LINEAR_LETTERS = ("sigma", "pi", "delta", "phi", "gamma")


def _signs(mirrors: Array, l: int, m: Array) -> Array:
    """The sign [m, mirror] of Y_lm."""
    sine = m < 0
    odd = np.array([abs(m) + sine, sine, l + m]).T
    return 1 - 2 * (odd @ (mirrors < 0).T % 2)


def _orders(group: PointGroup, momentum: int) -> Array:
    """The m of each partner."""
    if group.name == "Kh":
        return np.roll(np.arange(-momentum, momentum + 1), -momentum)
    return np.array([momentum, -momentum] if momentum else [0])


def continuous_label(group: PointGroup, momentum: int, odd: bool, mirrored: bool = False) -> str:
    """For what is ``odd`` under inversion, and with momentum 0 ``mirrored`` by a vertical plane.

    An atom's label names its parity only if that is not the one of an orbital with this l.
    """
    if group.name == "Kh":
        letter = _ATOMIC_LETTERS[momentum] if momentum < len(_ATOMIC_LETTERS) else f"l{momentum}"
        return letter + ("" if odd == momentum % 2 else "gu"[odd])
    stem = _LINEAR_LETTERS[momentum] if momentum < len(_LINEAR_LETTERS) else f"m{momentum}"
    return (
        stem + ("gu"[odd] if group.name == "Dinfh" else "") + ("" if momentum else "+-"[mirrored])
    )


def _label(group: PointGroup, momentum: int, l: int) -> str:
    return continuous_label(group, momentum, l % 2 == 1)


def continuous_irreps(group: PointGroup, lmax: int) -> list[Irrep]:
    """The irreps that occur up to ``lmax``, by ascending momentum."""
    mirrors = group.mirrors
    found = []
    for momentum in range(lmax + 1):
        for l in range(momentum, min(momentum + (group.name == "Dinfh"), lmax) + 1):
            signs = _signs(mirrors, l, _orders(group, momentum))
            characters = signs.sum(axis=0, dtype=float)
            found.append(
                Irrep(_label(group, momentum, l), len(signs), False, momentum, characters, signs[0])
            )
    return found


def continuous_harmonics(group: PointGroup, irrep: Irrep, lmax: int) -> AdaptedHarmonics:
    """The harmonics up to ``lmax`` that belong to ``irrep``."""
    l = np.arange(irrep.momentum, lmax + 1)
    if group.name == "Kh":
        l = l[:1]
    elif group.name == "Dinfh":
        l = l[int(irrep.label != _label(group, irrep.momentum, irrep.momentum)) :: 2]
    partners = tuple(select_harmonics(lmax, l, m) for m in _orders(group, irrep.momentum))
    return AdaptedHarmonics(l, partners)
