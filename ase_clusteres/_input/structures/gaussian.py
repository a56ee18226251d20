"""Gaussian's input files, and the charge and spin of its output files."""

import io
import re

import ase.io
import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from ase.io.zmatrix import parse_zmatrix
from ase.units import Bohr

from ase_clusteres._input.structures.reading import (
    NUMBER,
    Reading,
    coordinates,
    element,
    frame,
    quoted,
)

_CHARGE_AND_SPIN = re.compile(r"(?:[-+]?\d+[ ,]+[-+]?\d+(?:[ ,]+|$))+")
"""Those of the whole molecule, and then of any fragments."""
_UNITS = re.compile(r"(?i)\bunits? *[=(][ (]*([a-z, ]*\)|[a-z]+)")
_OPTIONS = re.compile(r"\([^()]*\)")
_PRINTED = re.compile(r"(?im)^ *Charge *= *([-+]?\d+) +Multiplicity *= *(\d+)(?! in fragment)\b")


def read(text: str, index: int | None) -> Reading:
    """The first job's molecule, in Cartesian coordinates or as a Z-matrix."""
    frame([text], index or 0)
    job = re.split(r"(?im)^ *--link1--", text.replace("\t", " "))[0]
    lines = [line.partition("!")[0].strip() for line in job.split("\n") if line.strip()[:1] != "!"]
    # A title may look like a charge and a spin, but a blank line follows it.
    starts = [i for i in range(len(lines) - 1) if _CHARGE_AND_SPIN.fullmatch(lines[i])]
    start = next((i for i in starts if lines[i + 1]), None)
    if start is None:
        raise ValueError("it has no line with the charge and the multiplicity, followed by atoms")
    route = re.search(r"(?m)^#.*(?:\n.+)*", "\n".join(lines[:start]))
    units = _UNITS.search(route[0].replace("\n", " ")) if route else None
    words = re.findall("[a-z]+", units[1].lower()) if units else []
    length = Bohr if {"au", "bohr", "bohrs"} & set(words) else 1.0
    radians = any(word.startswith("rad") for word in words)

    rows, *later = (part.split("\n") for part in "\n".join(lines[start + 1 :]).split("\n\n"))
    rows = [row for row in rows if row]
    if len(_words(rows[0])) < 4 or (len(_words(rows[0])) == 5 and _has_variables(rows)):
        reading = _z_matrix(rows, [row for part in later[:2] for row in part], length, radians)
    else:
        reading = _cartesian(rows, length)
    if length != 1:
        reading.taken.append("lengths in bohr")
    charge, multiplicity = re.split("[ ,]+", lines[start])[:2]
    reading.atoms.info.update(charge=int(charge), multiplicity=int(multiplicity))
    return reading


def read_output(text: str, index: int | None) -> Reading:
    """By default the last geometry."""
    images = ase.io.read(io.StringIO(text), ":", format="gaussian-out", parallel=False)
    assert isinstance(images, list)
    reading = Reading(*frame(images, -1 if index is None else index))
    states = [(int(charge), int(spin)) for charge, spin in _PRINTED.findall(text)]
    if len(set(states)) > 1 and index not in (None, -1):
        reading.doubts.append("Its jobs differ in charge or spin, so neither is taken from it.")
    elif states:
        reading.atoms.info.update(charge=states[-1][0], multiplicity=states[-1][1])
    return reading


def _words(row: str) -> list[str]:
    return re.sub("[,/=]", " ", _OPTIONS.sub("", row)).split() or [""]


def _has_variables(rows: list[str]) -> bool:
    """Whether rows that begin like ``O 0 x y z`` go on as a Z-matrix."""
    return not all(
        len(words) >= 4 and all(re.fullmatch(NUMBER, word) for word in words[1:5])
        for words in map(_words, rows)
    ) or any(len(words) > 5 and re.fullmatch(NUMBER, words[5]) for words in map(_words, rows))


def _nucleus(row: str) -> tuple[str, float | None]:
    """The element and the isotope of a row such as ``C-CT-0.1(Iso=13) ...``."""
    label = _words(row)[0]
    symbol, isotope = element(label if "bq" in label.lower() else label.partition("-")[0])
    given = re.search(rf"(?i)\biso *= *({NUMBER})", row)
    return symbol, float(given[1]) if given else isotope


def _cartesian(rows: list[str], length: float) -> Reading:
    nuclei, positions, frozen, vectors = [], [], [], []
    for row in rows:
        label, *words = _words(row)
        # A code may come before the coordinates, and an ONIOM layer after them.
        coded = len(words) > 3 and words[0] in ("0", "-1") and re.fullmatch(NUMBER, words[3])
        position = length * np.array(coordinates(words[1:4] if coded else words[:3], row))
        if label.upper() == "TV":
            vectors.append(position)
        elif (nucleus := _nucleus(row))[0] != "X":
            nuclei.append(nucleus)
            positions.append(position)
            frozen.append(bool(coded) and words[0] == "-1")
    reading = Reading(Atoms([symbol for symbol, _ in nuclei], np.reshape(positions, (-1, 3))))
    for axis, vector in enumerate(vectors[:3]):
        reading.atoms.cell[axis], reading.atoms.pbc[axis] = vector, True
    if any(frozen):
        reading.atoms.set_constraint(FixAtoms(mask=frozen))
    reading.set_isotopes([isotope for _, isotope in nuclei])
    return reading


def _z_matrix(rows: list[str], later: list[str], length: float, radians: bool) -> Reading:
    """Its variables follow a heading or a blank line. Dummy atoms are left out."""
    headings = [i for i, row in enumerate(rows) if re.match("(?i)variables|constants", row)]
    end = min(headings, default=len(rows))
    variables = {
        words[0].upper(): float(words[1])
        for words in map(_words, rows[end:] + later)
        if len(words) > 1 and re.fullmatch(NUMBER, words[1])
    }
    rows, table = rows[:end], []
    nuclei, labels = [_nucleus(row) for row in rows], [_words(row)[0].upper() for row in rows]
    numbers = {label: str(n) for n, label in enumerate(labels, 1) if labels.count(label) == 1}
    numbers = {label: number for label, number in numbers.items() if not label.isdecimal()}
    for row in rows:
        words = [word.upper() for word in _words(row)]
        if words[7:8] == ["1"]:
            raise ValueError(f"{quoted(row)} has two angles; give a dihedral angle instead")
        if words[1:2] == ["0"]:
            values = [_value(word, variables, row) for word in words[2:]]
            table.append(["0", *map(str, values)])
            continue
        table.append(words[1:7])
        table[-1][::2] = [numbers.get(word, word) for word in words[1:7:2]]
        table[-1][1::2] = [str(_value(word, variables, row)) for word in words[2:7:2]]
    lines = [" ".join([symbol, *words]) for (symbol, _), words in zip(nuclei, table, strict=True)]
    try:
        with np.errstate(all="ignore"):
            atoms = parse_zmatrix(lines, angle_units="radians" if radians else "degrees")
    except (AssertionError, LookupError, RuntimeError, ValueError) as error:
        raise ValueError(f"its Z-matrix is not valid: {error or 'check its references'}") from error
    atoms.positions *= length
    reading = Reading(atoms[atoms.numbers > 0])
    reading.set_isotopes([isotope for symbol, isotope in nuclei if symbol != "X"])
    return reading


def _value(word: str, variables: dict[str, float], row: str) -> float:
    if re.fullmatch(NUMBER, word):
        return float(word)
    if (name := word.lstrip("+-")) not in variables:
        raise ValueError(f"the variable {quoted(name)} in {quoted(row)} has no value")
    return -variables[name] if word.startswith("-") else variables[name]
