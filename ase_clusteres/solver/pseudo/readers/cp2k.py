"""CP2K's GTH files, which hold many entries. Spin-orbit coefficients are skipped."""

import math
from dataclasses import dataclass

from ase_clusteres.solver.pseudo.bundled import FAMILIES
from ase_clusteres.solver.pseudo.elements import NUMBERS, SYMBOLS
from ase_clusteres.solver.pseudo.gth import (
    MAX_TERMS,
    Channel,
    Gaussian,
    GaussianIon,
    gth_pseudopotential,
)
from ase_clusteres.solver.pseudo.model import MAX_L, Pseudopotential, require
from ase_clusteres.solver.pseudo.readers import refusals
from ase_clusteres.solver.pseudo.readers.functionals import from_cp2k
from ase_clusteres.solver.pseudo.readers.lines import (
    FETCH_AGAIN,
    Lines,
    Source,
    is_number,
    to_count,
)
from ase_clusteres.solver.pseudo.text import printable


@dataclass(frozen=True)
class Entry:
    """The line ``symbol name aliases...``, and how many lines precede it."""

    symbol: str
    names: list[str]
    position: int

    def is_called(self, name: str) -> bool:
        """Whether this is its name or an alias, in any letter case."""
        return name.upper() in (own.upper() for own in self.names)


def find_entries(lines: Lines) -> list[Entry]:
    """The lines that start with an element and a name, and are followed by electron counts."""
    entries = []
    for position in range(len(lines) - 1):
        symbol, *names = lines.peek(position)
        named = symbol.capitalize() in NUMBERS and names and not is_number(names[0])
        if named and lines.peek(position + 1)[0].isdecimal():
            entries.append(Entry(symbol.capitalize(), names, position))
    return entries


def read_cp2k(source: Source, number: int, name: str | None, family: str) -> Pseudopotential:
    """Read an element's entry: the one called ``name``, its only one, or ``family``'s default."""
    lines = Lines(source.text)
    entry = _choose(find_entries(lines), SYMBOLS[number], name, family)
    require(not entry.is_called("ALLELECTRON"), refusals.ALL_ELECTRON)
    for _ in range(entry.position + 1):
        lines.words("the entry")

    counts = lines.numbers("the electron counts", len(lines.peek()))
    electrons = [to_count(count, lines.locate("an electron count"), 99) for count in counts]
    radius, coefficients = lines.counted("the local part", MAX_TERMS)
    core = _core(lines)
    spin_orbit = "SOC" in (word.upper() for word in lines.peek())
    count = lines.count("the number of projector channels", MAX_L + 1)
    channels = [read_channel(lines, l, spin_orbit) for l in range(count)]
    require(
        not (lines and is_number(lines.peek()[0])),
        f"More numbers follow {lines.locate('the end of the entry')}. {FETCH_AGAIN}",
    )
    return gth_pseudopotential(
        number,
        GaussianIon(float(sum(electrons)), radius, tuple(coefficients)),
        channels,
        name=f"{source.name}:{printable(entry.names[0], 60)}",
        digest=source.digest,
        xc=from_cp2k(entry.names[0]),
        electrons=electrons,
        core=core,
    )


def read_channel(lines: Lines, l: int, spin_orbit: bool) -> Channel:
    """Read ``r n h11 ... h1n``, the other rows of h's triangle, and any spin-orbit triangle."""
    what = f"the projectors with l = {l}"
    radius, triangle = lines.counted(what, MAX_TERMS)
    size = len(triangle)
    for width in range(size - 1, 0, -1):
        triangle += lines.numbers(what, width)
    if spin_orbit and l > 0:
        for width in range(size, 0, -1):
            lines.numbers(f"the spin-orbit coefficients with l = {l}", width)
    return Channel(radius, triangle)


def _choose(entries: list[Entry], symbol: str, name: str | None, family: str) -> Entry:
    own = [entry for entry in entries if entry.symbol == symbol]
    elements = printable(", ".join(dict.fromkeys(entry.symbol for entry in entries)), 400)
    require(own, f"The file has no entry for {symbol}, only for {elements}.")
    if name is None and len(own) == 1:
        return own[0]
    wanted = name or f"GTH-{family.upper()}"
    matches = [entry for entry in own if entry.is_called(wanted)]
    if name is None and not matches:
        # Some files mark no default, which is no matter if the functional has only one entry.
        suited = [entry for entry in own if from_cp2k(entry.names[0]) == FAMILIES[family]]
        matches = suited if len(suited) == 1 else []
    require(
        matches,
        f"{symbol} has no entry called {printable(wanted, 60)}. Choose among "
        f"{printable(', '.join(entry.names[0] for entry in own), 600)} with "
        "{'file': ..., 'name': ...}.",
    )
    # CP2K also takes the first.
    return matches[0]


def _core(lines: Lines) -> Gaussian | None:
    """ρ_c(r) = Σ_n c_n / 4π x^(2n) exp(-x²/2), with x = r / r_core."""
    core = None
    while lines and (keyword := lines.peek()[0].upper()) in ("NLCC", "LPOT", "LSD"):
        require(
            keyword == "NLCC" and lines.words("NLCC")[1:2] == ["1"] and core is None,
            "Of CP2K's extensions to GTH, only one NLCC term is supported. Use another entry.",
        )
        radius, coefficients = lines.counted("the core density", MAX_TERMS)
        core = Gaussian(0, radius, tuple(c / (4 * math.pi) for c in coefficients))
    return core
