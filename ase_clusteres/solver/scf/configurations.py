"""The configurations that may be the lowest: whole numbers of electrons for the frontier levels.

Exact exchange lowers whichever levels are full by several eV, and a meta-GGA does so a little. So
nearly every configuration of a transition metal is self-consistent, and an SCF ends in the one in
which it began. The levels of a GGA have no such bias, so the configurations are listed from those.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from ase_clusteres.solver.arrays import ROUNDING, Array
from ase_clusteres.solver.scf.open_levels import SAME_LEVEL, OpenLevel, open_level, partly_filled
from ase_clusteres.solver.scf.orbitals import Orbitals

_WINDOW = 0.03
"""In Ha. A configuration is listed if the sum of its levels is within this of the least.
In 3d atoms and diatomics, the lowest state came from one within half of this."""
_MOST_CONFIGURATIONS = 8
"""Each costs about half an SCF. In 3d atoms and diatomics, the lowest was among the first four."""
_CROWDED = 9
"""The s, p and d orbitals of one atom. With more of one spin in that window, the system is a metal,
whose configurations are too many to try and differ little."""
_PI_AND_DELTA = [{f"pi{parity}", f"delta{parity}"} for parity in ("", "g", "u")]


@dataclass(frozen=True, eq=False)
class Configuration:
    """Occupations of all the bands, with equal shares in each degenerate level."""

    fractions: Array
    open_levels: list[OpenLevel]
    cost: float = 0.0
    """The sum of its levels, above that of the configuration that fills them in order."""
    blend: tuple[int, int, int] | None = None
    """A spin, and the places of a full and an empty orbital that are to start as equal mixtures."""


@dataclass(frozen=True, eq=False)
class _Level:
    spin: int
    orbitals: slice
    energy: float

    @property
    def size(self) -> int:
        return int(self.orbitals.stop - self.orbitals.start)


def levels_compete(orbitals: Orbitals) -> bool:
    """Whether a GGA's levels leave a choice. With paired spins, only a degenerate level does."""
    if orbitals.system.spins == 1 and not any(partly_filled(orbitals)):
        return False
    frontiers = list(_frontiers(orbitals))
    active = [level for _, levels, _ in frontiers for level in levels]
    sizes = [sum(level.size for level in active if level.spin == spin) for spin in (0, 1)]
    whole = all(abs(count - round(count)) < ROUNDING for *_, count in frontiers)
    return whole and 0 < max(sizes) <= _CROWDED


def configurations(orbitals: Orbitals) -> list[Configuration]:
    """The cheapest within the window, in order."""
    frontiers, found = list(_frontiers(orbitals)), []
    full = {level: level.size for below, _, _ in frontiers for level in below}
    choices = (_distributions(levels, round(count)) for _, levels, count in frontiers)
    for choice in product(*choices):
        if (cost := sum(cost for cost, _ in choice)) < _WINDOW:
            found.append((cost, {level: n for _, each in choice for level, n in each.items()}))
    cheapest = sorted(found, key=lambda each: each[0])[:_MOST_CONFIGURATIONS]
    listed = [_configuration(orbitals, counts | full, cost) for cost, counts in cheapest]
    blended: dict[tuple[int, ...], Configuration] = {}
    for configuration, (_, counts) in zip(listed, cheapest, strict=True):
        filled = [level.filled for level in configuration.open_levels]
        for blend in _blends(orbitals, counts):
            kind = blend[0], *sorted(blend[1:]), *filled
            blended.setdefault(kind, replace(configuration, blend=blend))
    return listed + list(blended.values())


def _blends(orbitals: Orbitals, counts: dict[_Level, int]) -> Iterator[tuple[int, int, int]]:
    """The π and δ orbitals, of one spin and one parity, of which one pair is full and one empty.

    The configurations π² and δ² give the same state, Σ⁻, so a mixture lies below both. A single
    determinant can hold one, if it keeps only a three-fold axis.
    """

    def label(level: _Level) -> str:
        owner = orbitals.owners[orbitals.ordered(level.spin)[level.orbitals.start]]
        return orbitals.blocks[owner].basis.irrep.label

    partial = [level for level, count in counts.items() if 0 < count < level.size]
    if len(partial) == 1 and label(level := partial[0]) == "d" and counts[level] in (2, 3):
        # Wherever an atom's σ orbital comes among the five, these two are of different pairs.
        yield level.spin, level.orbitals.start + 1, level.orbitals.start + 3
    for one, other in permutations(counts, 2) if not partial else ():
        alike = (one.spin, one.size) == (other.spin, other.size) and one.size == 2
        if alike and counts[one] > counts[other] and {label(one), label(other)} in _PI_AND_DELTA:
            yield one.spin, one.orbitals.start, other.orbitals.start


def _frontiers(orbitals: Orbitals) -> Iterator[tuple[list[_Level], list[_Level], float]]:
    """For each Fermi level: the levels that are surely full, those that can give or take an
    electron within the window, and how many of the latter's orbitals are to be filled."""
    for own, electrons in orbitals.reservoirs:
        spins = np.unique(orbitals.spins[own]).tolist()
        levels = sorted((x for s in spins for x in _levels(orbitals, s)), key=lambda x: x.energy)
        count = electrons * orbitals.system.spins / 2
        energies = [-np.inf, *(x.energy for x in levels for _ in range(x.size)), np.inf]
        homo, lumo = energies[round(count) :][:2]
        full = [level for level in levels if level.energy < lumo - _WINDOW]
        active = [level for level in levels if lumo - _WINDOW <= level.energy < homo + _WINDOW]
        yield full, active, count - sum(level.size for level in full)


def _levels(orbitals: Orbitals, spin: int) -> Iterator[_Level]:
    energies = orbitals.levels[orbitals.ordered(spin)]
    ends = np.flatnonzero(np.diff(energies, append=np.inf) > SAME_LEVEL) + 1
    for start, stop in zip([0, *ends.tolist()], ends.tolist(), strict=False):
        yield _Level(spin, slice(start, stop), float(energies[start:stop].mean()))


def _distributions(levels: list[_Level], count: int) -> list[tuple[float, dict[_Level, int]]]:
    """Each way within the window to fill ``count`` orbitals of the ``levels``, after its cost."""
    ways = [n for n in product(*(range(x.size + 1) for x in levels)) if sum(n) == count]
    costs = np.dot(ways, [level.energy for level in levels])
    costs -= costs.min()
    return [
        (float(costs[i]), dict(zip(levels, ways[i], strict=True)))
        for i in np.flatnonzero(costs < _WINDOW)
    ]


def _configuration(orbitals: Orbitals, counts: dict[_Level, int], cost: float) -> Configuration:
    fractions = np.zeros(orbitals.levels.size)
    for level, count in counts.items():
        fractions[orbitals.ordered(level.spin)[level.orbitals]] = count / level.size
    partial = [level for level, count in counts.items() if 0 < count < level.size]
    levels = [open_level(orbitals, fractions, level.spin, level.orbitals) for level in partial]
    return Configuration(fractions, levels, cost)
