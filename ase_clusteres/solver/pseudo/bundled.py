"""The bundled GTH tables; the head of ``gth.txt`` describes their format."""

from functools import cache
from pathlib import Path

from ase_clusteres.solver.functionals import functional
from ase_clusteres.solver.pseudo.elements import SYMBOLS
from ase_clusteres.solver.pseudo.gth import Channel, GaussianIon, gth_pseudopotential
from ase_clusteres.solver.pseudo.model import Pseudopotential, PseudopotentialError, digest_of

FAMILIES = {"pade": "LDA", "pbe": "PBE", "blyp": "BLYP"}
"""The functional that each family was fitted for."""

FAMILY_FOR_XC = {
    **dict.fromkeys(["LDA", "PW92", "VWN"], "pade"),
    **dict.fromkeys(["PBE", "PBEsol", "revPBE", "RPBE"], "pbe"),
    "BLYP": "blyp",
}
"""The family that suits each of the functionals whose default potentials are GTH's."""


def gth_family(xc: str) -> str:
    """The family that suits any functional."""
    return FAMILY_FOR_XC.get(xc) or ("pbe" if functional(xc).is_gga else "pade")


def gth_valences(number: int, family: str) -> list[int]:
    """The valences that a family has for an element, the default first."""
    return list(_entries(number, family))


def bundled_gth(number: int, family: str, valence: int | None = None) -> Pseudopotential:
    """One entry of the tables, by default with the table's default valence."""
    entries = _entries(number, family)
    if not entries:
        others = [f"'gth-{other}'" for other in FAMILIES if _entries(number, other)]
        raise PseudopotentialError(
            f"The bundled table gth-{family} has no pseudopotential for {SYMBOLS[number]}. "
            f"Give it {' or '.join([*others, 'a norm-conserving UPF or psp8 file'])}."
        )
    if valence is None:
        valence = next(iter(entries))
    if valence not in entries:
        raise PseudopotentialError(
            f"The bundled table gth-{family} has no {SYMBOLS[number]} with {valence} valence "
            f"electrons. Use {' or '.join(repr(f'gth-q{q}') for q in entries)}."
        )
    electrons, local, *channels = (tuple(map(float, part.split())) for part in entries[valence])
    return gth_pseudopotential(
        number,
        GaussianIon(float(valence), local[0], local[1:]),
        [Channel(channel[0], channel[1:]) for channel in channels],
        name=f"gth-{family}-q{valence}",
        digest=digest_of("gth", electrons, local, *channels),
        xc=FAMILIES[family],
        electrons=electrons,
    )


def _entries(number: int, family: str) -> dict[int, list[str]]:
    """The parts of an element's lines, by valence."""
    start = f"{family} {SYMBOLS[number]} "
    rows = (line.split("|") for line in _lines() if line.startswith(start))
    return {int(row[0].removeprefix(start)): row[1:] for row in rows}


@cache
def _lines() -> list[str]:
    return Path(__file__).with_name("gth.txt").read_text(encoding="utf-8").splitlines()
