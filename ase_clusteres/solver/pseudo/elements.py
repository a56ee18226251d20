"""Chemical symbols and ground-state configurations."""

from collections.abc import Iterable
from itertools import zip_longest

_TABLE = """X
H He
Li Be B C N O F Ne
Na Mg Al Si P S Cl Ar
K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe
Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn
Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
SYMBOLS = tuple(_TABLE.split())
"""Chemical symbols by atomic number."""

NUMBERS = {symbol: number for number, symbol in enumerate(SYMBOLS) if number}
"""Atomic numbers by chemical symbol."""

Subshell = tuple[int, int]  # (n, l)

# Madelung's rule: fill by n + l, then by n.
_FILLING_ORDER = sorted(
    ((n, l) for n in range(1, 9) for l in range(min(n, 4))), key=lambda s: (sum(s), s[0])
)

# Its exceptions: this many electrons leave one subshell for another.
_EXCEPTIONS: dict[str, tuple[int, Subshell, Subshell]] = {
    **dict.fromkeys(["Cr", "Cu"], (1, (4, 0), (3, 2))),
    **dict.fromkeys(["Nb", "Mo", "Ru", "Rh", "Ag"], (1, (5, 0), (4, 2))),
    "Pd": (2, (5, 0), (4, 2)),
    **dict.fromkeys(["La", "Ce", "Gd"], (1, (4, 3), (5, 2))),
    **dict.fromkeys(["Pt", "Au"], (1, (6, 0), (5, 2))),
    **dict.fromkeys(["Ac", "Pa", "U", "Np", "Cm"], (1, (5, 3), (6, 2))),
    "Th": (2, (5, 3), (6, 2)),
}
_NEUTRAL = 1e-4
"""Files round their occupations, so a neutral atom's may miss the valence by this much."""
_MOST_EXCITED = 5
"""No excitation moves more electrons into or out of one l. Another core moves a whole subshell."""


def valence_occupations(number: int, valence: float) -> tuple[float, ...]:
    """Electrons for l = 0, 1, ... in the ground state less its core; they add up to ``valence``.

    The core is taken in order of n, then l. Where it ends inside a subshell (an open f subshell
    frozen in the core, or a core hole) the rest of that subshell moves to the next with room.
    """
    subshells = ground_state(number)
    core = number - min(max(round(valence), 1), number)
    for subshell in sorted(subshells):
        frozen = min(core, subshells[subshell])
        core -= frozen
        if frozen:
            rest, subshells[subshell] = subshells[subshell] - frozen, 0
            if rest:
                _fill(subshells, rest, _FILLING_ORDER[_FILLING_ORDER.index(subshell) + 1 :])
    scale = valence / sum(subshells.values())
    return occupations_by_l((l, scale * count) for (_, l), count in subshells.items())


def neutral_occupations(
    number: int, valence: float, stated: Iterable[tuple[int, float]]
) -> tuple[float, ...]:
    """The ``stated`` (l, electrons) pairs summed by l if neutral, else the ground state's."""
    occupations = occupations_by_l(stated)
    total = sum(occupations)
    if total > 0 and abs(total - valence) < _NEUTRAL:
        return tuple(count * (valence / total) for count in occupations)
    return valence_occupations(number, valence)


def ground_occupations(
    number: int, valence: float, made_in: Iterable[tuple[int, float]]
) -> tuple[float, ...]:
    """The neutral atom's ground state, whatever configuration a potential was ``made_in``.

    That one counts only if it shows an unusual core, such as one with 5s and 5p but without 4f.
    """
    ground = valence_occupations(number, valence)
    stated = neutral_occupations(number, valence, made_in)
    moved = max(abs(a - b) for a, b in zip_longest(ground, stated, fillvalue=0.0))
    return stated if moved > _MOST_EXCITED else ground


def occupations_by_l(subshells: Iterable[tuple[int, float]]) -> tuple[float, ...]:
    """Sum (l, electrons) pairs for each l, up to the highest of s, p, d, f that is occupied."""
    occupied = [(l, count) for l, count in subshells if 0 <= l <= 3 and count > 0]
    top = max((l for l, _ in occupied), default=-1)
    return tuple(float(sum(count for l, count in occupied if l == i)) for i in range(top + 1))


def ground_state(number: int) -> dict[Subshell, int]:
    """The electrons in each subshell of the neutral atom, the empty ones included."""
    subshells = dict.fromkeys(_FILLING_ORDER, 0)
    _fill(subshells, number, _FILLING_ORDER)
    if SYMBOLS[number] in _EXCEPTIONS:
        count, source, target = _EXCEPTIONS[SYMBOLS[number]]
        subshells[source] -= count
        subshells[target] += count
    return subshells


def _fill(subshells: dict[Subshell, int], electrons: int, order: list[Subshell]) -> None:
    for n, l in order:
        added = min(electrons, 4 * l + 2 - subshells[n, l])
        subshells[n, l] += added
        electrons -= added
