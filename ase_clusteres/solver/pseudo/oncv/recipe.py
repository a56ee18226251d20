"""The few numbers from which a potential is made, and the table of them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

from ase_clusteres.solver.pseudo.elements import NUMBERS, SYMBOLS, Subshell, ground_state
from ase_clusteres.solver.pseudo.model import PseudopotentialError, digest_of, require

TABLE = Path(__file__).with_name("table.txt")
DEFAULT_CUTOFF = 0.94
"""About this share of a recipe's kmax is what the default accuracy needs."""
_METHOD = 1
"""Part of each digest. Released numbers never change, so another method needs another table."""


@dataclass(frozen=True)
class Channel:
    """The two projectors of one l."""

    radius: float
    """Within it the waves are made smooth."""
    energy: float
    """Of the second reference wave, unless the atom fills two valence levels of this l."""


@dataclass(frozen=True)
class Recipe:
    """In Hartree and bohr. It serves every functional."""

    number: int
    valence: int
    kmax: float
    """The waves' kinetic energy above this wave number is made as small as it can be."""
    local_radius: float
    """Within it the local potential is a polynomial. No channel's radius is smaller."""
    local_shift: float
    """How far that polynomial is raised at the nucleus."""
    core_width: float
    """Of the Gaussian that stands for the inner part of the core."""
    core_peak: float
    """Its density at the nucleus; 0 for no model core."""
    channels: tuple[Channel, ...]
    """For l = 0, 1, ..."""

    @property
    def subshells(self) -> tuple[list[Subshell], list[Subshell]]:
        """The filled subshells of the core and of the valence. The core has the lowest n."""
        core: list[Subshell] = []
        valence: list[Subshell] = []
        left = self.number - self.valence
        for subshell, count in sorted(ground_state(self.number).items()):
            if count:
                (core if left > 0 else valence).append(subshell)
                left -= count
        return core, valence

    def digest(self, xc: str) -> str:
        """What identifies the potential that it gives with one functional."""
        return digest_of("oncv", _METHOD, xc, self.line())

    def line(self) -> str:
        """As it stands in the table."""
        parts = [
            f"{SYMBOLS[self.number]:<2} {self.valence:2d} {self.kmax:4.2f}",
            f"{self.local_radius:4.2f} {self.local_shift:5.2f}",
            f"{self.core_width:4.2f} {self.core_peak:6.3f}",
            *(f"{channel.radius:4.2f} {channel.energy:3.1f}" for channel in self.channels),
        ]
        return " | ".join(parts)

    @classmethod
    def from_line(cls, line: str) -> Self:
        symbol, valence, *words = line.replace("|", " ").split()
        kmax, local_radius, shift, core_width, peak, *rest = map(float, words)
        channels = tuple(map(Channel, rest[::2], rest[1::2]))
        return cls(
            NUMBERS[symbol], int(valence), kmax, local_radius, shift, core_width, peak, channels
        )


@cache
def recipes() -> dict[int, dict[int, Recipe]]:
    """The table by atomic number and valence. Each element's default comes first."""
    table: dict[int, dict[int, Recipe]] = {}
    for line in TABLE.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            recipe = Recipe.from_line(line)
            table.setdefault(recipe.number, {})[recipe.valence] = recipe
    return table


def find_recipe(number: int, valence: int | None = None) -> Recipe:
    """The table's entry, by default with the element's default valence."""
    symbol, entries = SYMBOLS[number], recipes().get(number, {})
    file = f"give a norm-conserving UPF or psp8 file: {{'{symbol}': path, 'default': 'oncv'}}"
    require(
        entries,
        f"The table 'oncv' has no potential for {symbol}; it has {_coverage()}. "
        f"For {symbol}, use 'gth' or {file}.",
    )
    if valence is None:
        return next(iter(entries.values()))
    if valence not in entries:
        raise PseudopotentialError(
            f"The table 'oncv' has no {symbol} with {valence} valence electrons. "
            f"Use {' or '.join(repr(f'oncv-q{q}') for q in entries)}, or {file}."
        )
    return entries[valence]


def _coverage() -> str:
    """The table's elements in runs, such as ``H to La, Lu to Po, Rn``."""
    known = recipes()
    firsts = [number for number in sorted(known) if number - 1 not in known]
    lasts = [number for number in sorted(known) if number + 1 not in known]
    runs = zip(firsts, lasts, strict=True)
    return ", ".join(SYMBOLS[a] + (f" to {SYMBOLS[b]}" if b > a else "") for a, b in runs)
