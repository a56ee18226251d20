"""Turbomole's ``coord`` files, with the groups that xtb and CREST add to them."""

import re

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from ase.units import Bohr

from ase_clusteres._input.structures.reading import (
    NUMBER,
    Reading,
    coordinates,
    element,
    frame,
    quoted,
)


def read(text: str, index: int | None) -> Reading:
    """The group ``$coord``, with the charge and spin of ``$eht``, or of ``$chrg`` and ``$spin``."""
    frame([text], index or 0)
    groups: dict[str, str] = {}
    for group in re.split(r"(?m)^[ \t]*\$", re.sub("#.*", "", text.lower()))[1:]:
        name = re.split(r"\s", group, maxsplit=1)[0]
        groups.setdefault(name, group.removeprefix(name))
    if "coord" not in groups:
        raise ValueError("it has no group $coord")
    options, *rows = groups["coord"].split("\n")
    if "frac" in options or groups.get("periodic", "").split()[:1] not in ([], ["0"]):
        raise ValueError("it is periodic, and ClusterES treats isolated systems only")

    table = [row.split() for row in rows if row.strip()]
    positions = [coordinates(words[:3] if words[3:] else [], " ".join(words)) for words in table]
    # A point charge or a ghost is called q.
    nuclei = [element("bq" if words[3] == "q" else words[3]) for words in table]
    length = 1.0 if "angs" in options else Bohr
    atoms = Atoms([symbol for symbol, _ in nuclei], length * np.reshape(positions, (-1, 3)))
    if any(frozen := [words[4:5] == ["f"] for words in table]):
        atoms.set_constraint(FixAtoms(mask=frozen))

    given = {"charge": groups.get("chrg"), "unpaired": groups.get("spin")}
    given |= re.findall(r"(charge|unpaired)\s*=?\s*(\S*)", groups.get("eht", ""))
    if given["charge"] is not None:
        atoms.info["charge"] = _number(given["charge"], "charge")
    if given["unpaired"] is not None:
        atoms.info["multiplicity"] = _number(given["unpaired"], "unpaired electrons") + 1
    reading = Reading(atoms)
    reading.set_isotopes([isotope for _, isotope in nuclei])
    if "end" not in groups:
        reading.doubts.append("It ends without $end, so atoms or the charge may have been cut off.")
    return reading


def _number(text: str, what: str) -> float:
    if not re.fullmatch(NUMBER, text.strip()):
        raise ValueError(f"it gives {quoted(text)} for the {what}, which is not a number")
    return float(text)
