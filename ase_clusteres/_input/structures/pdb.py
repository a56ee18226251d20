"""PDB files. ASE reads the atoms; the formal charges and deuterium are read here."""

import io
import re

from ase.io.proteindatabank import read_proteindatabank

from ase_clusteres._input.structures.reading import Reading, frame, quoted

_ATOM = ("ATOM", "HETATM")
_AFTER_Z, _ELEMENT = 54, 76
"""The columns at which the coordinates end, and the element begins. Its charge follows it."""
_TAIL = re.compile(r"([A-Z]{0,2}) *(?:(\d)([-+])|([-+])(\d?)|\d*)")
_PLACEHOLDER = [1, 1, 1, 90, 90, 90]
"""The format gives this cell to a structure that is not a crystal."""


def read(text: str, index: int | None) -> Reading:
    """By default the last model."""
    models = [part.split("\n") for part in re.split(r"(?m)^END.*", text.upper())]
    models = [lines for lines in models if any(line.startswith(_ATOM) for line in lines)]
    lines, taken = frame(models, -1 if index is None else index)
    charges, isotopes = [], []
    for number, line in enumerate(lines):
        if not line.startswith(_ATOM):
            continue
        if len(line) < _AFTER_Z or "\t" in line:
            raise ValueError(f"{quoted(line)} does not fill the fixed columns of an atom")
        tail = _TAIL.fullmatch(line[_ELEMENT : _ELEMENT + 4].strip())
        sign, size = (tail[3] or tail[4], tail[2] or tail[5]) if tail else (None, None)
        charges.append(int(f"{sign}{size or 1}") if sign else 0)
        isotopes.append({"D": 2, "T": 3}.get(tail[1]) if tail else None)
        if tail:
            lines[number] = f"{line[:_ELEMENT]:{_ELEMENT}}{'H' if isotopes[-1] else tail[1]:>2}"
    cells = [line for line in lines if line.startswith("CRYST1")]
    numbers = [float(x) for x in re.findall(r"\d+\.?\d*", "".join(cells)[len("CRYST1") :])]
    if cells and (numbers[:6] == _PLACEHOLDER or not any(numbers[:3])):
        lines = [line for line in lines if line not in cells]
        taken.append("no cell, as CRYST1 is a placeholder")
    reading = Reading(read_proteindatabank(io.StringIO("\n".join(lines) + "\n")), taken)
    reading.set_isotopes(isotopes)
    if any(charges):
        reading.atoms.info["charge"] = sum(charges)
    return reading
