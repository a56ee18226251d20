"""MOL and SDF files, V2000 and V3000, with their formal charges, radicals and isotopes."""

import re
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

from ase_clusteres._input.structures.reading import (
    Reading,
    coordinates,
    element,
    frame,
    quoted,
)

_CHARGE_CODES = {1: 3, 2: 2, 3: 1, 5: -1, 6: -2, 7: -3}
_DOUBLET_CODE = 4
"""In the column of the charge."""
_UNPAIRED = {2: 1, 3: 2}
"""By the code of a radical: 1 is a singlet, 2 a doublet and 3 a triplet."""
_BOND_ORDERS = {1: 1.0, 2: 2.0, 3: 3.0, 4: 1.5}
_VALENCE_ELECTRONS = {"B": 3, "C": 4, "Si": 4, "N": 5, "P": 5, "O": 6, "S": 6}
_VALENCE_ELECTRONS |= dict.fromkeys(["F", "Cl", "Br", "I"], 7)
"""The elements on which the format implies hydrogens."""
_CURE = "Add the hydrogens and make a 3D structure first, as with 'obabel -h --gen3d'"


@dataclass
class _Atom:
    symbol: str
    isotope: float | None
    position: list[float]
    charge: int = 0
    radical: int = 0
    valence_given: bool = False
    bonds: float = 0.0


def read(text: str, index: int | None) -> Reading:
    """By default the first record, as ASE reads."""
    records = [part for part in re.split(r"(?m)^\$\$\$\$.*\n?", text) if part.strip()]
    record, taken = frame(records, index or 0)
    lines = record.upper().split("\n")
    start = next((i for i, line in enumerate(lines) if re.search(r"\d *V[23]000\s*$", line)), 3)
    body = [line for line in lines[start:] if line.strip()]
    if not body:
        raise ValueError("it ends before the line that counts the atoms")
    table = _version_3(body) if "V3000" in body[0] else _version_2(body)

    atoms = Atoms([a.symbol for a in table], np.reshape([a.position for a in table], (-1, 3)))
    reading = Reading(atoms, taken)
    reading.set_isotopes([atom.isotope for atom in table])
    if any(atom.charge for atom in table):
        atoms.info["charge"] = sum(atom.charge for atom in table)
    if radicals := [_UNPAIRED[atom.radical] for atom in table if atom.radical in _UNPAIRED]:
        atoms.info["multiplicity"] = sum(radicals) + 1
        if len(radicals) > 1:
            taken.append(f"{len(radicals)} radical centres, taken to have parallel spins")
    if not re.search(r"(?m)^[ \t]*M\s+END", "\n".join(body)):
        reading.doubts.append("It ends without 'M  END', so its charges may have been cut off.")
    marked = re.search(r"(?:\b|(?<=\d{10}))([23])D", " ".join(lines[1:start][:1]))
    _check_whole(table, marked[1] if marked else None, reading)
    return reading


def _check_whole(table: list[_Atom], dimensions: str | None, reading: Reading) -> None:
    """Refuse a drawing. Writers that know no bond orders seem to imply hydrogens, so only warn."""
    missing = sum(map(_implied_hydrogens, table))
    stripped = missing and any(a.bonds for a in table) and all(a.symbol != "H" for a in table)
    flat = not reading.atoms.positions[:, 2].any()
    if flat and ((dimensions == "2" and missing) or (dimensions is None and stripped)):
        raise ValueError(f"it is a flat (2D) drawing that leaves out {missing} hydrogens. {_CURE}")
    if stripped:
        reading.doubts.append(f"It has no hydrogens, but its bonds imply {missing}. {_CURE}.")
    elif flat and dimensions == "2" and len(table) > 1:
        reading.doubts.append("It is a flat (2D) drawing, so its lengths and angles may be wrong.")


def _implied_hydrogens(atom: _Atom) -> int:
    if atom.symbol not in _VALENCE_ELECTRONS or atom.valence_given:
        return 0
    electrons = _VALENCE_ELECTRONS[atom.symbol] - atom.charge
    unbonded = _UNPAIRED.get(atom.radical, 2 if atom.radical else 0)
    return max(int(min(electrons, 8 - electrons) - unbonded - atom.bonds), 0)


def _version_2(lines: list[str]) -> list[_Atom]:
    count, bonds = _integers(lines[0], 2)
    if len(lines) <= count + bonds:
        raise ValueError(f"it ends before its {count} atoms and {bonds} bonds do")
    table = [_atom_2(line) for line in lines[1 : count + 1]]
    numbered = dict(enumerate(table, 1))
    for line in lines[count + 1 : count + bonds + 1]:
        _add_bond(numbered, *_integers(line, 3))
    properties = [line.split() for line in lines[count + bonds + 1 :]]
    if ["M", "END"] in properties:
        properties = properties[: properties.index(["M", "END"])]
    # Either kind of line replaces all the charges and radicals of the atoms' own lines.
    if any(words[:2] in (["M", "CHG"], ["M", "RAD"]) for words in properties):
        for atom in table:
            atom.charge = atom.radical = 0
    names = {"CHG": "charge", "RAD": "radical", "ISO": "isotope"}
    for words in properties:
        if len(words) > 1 and words[0] == "M" and words[1] in names:
            numbers = [int(word) for word in words[2:]]
            if not numbers or len(numbers) != 2 * numbers[0] + 1:
                raise ValueError(f"{quoted(' '.join(words))} has the wrong number of entries")
            for number, value in zip(numbers[1::2], numbers[2::2], strict=True):
                setattr(_numbered(numbered, number), names[words[1]], value)
    return table


def _integers(line: str, count: int) -> list[int]:
    """The first few fields. They are three columns wide, and touch from 100 on."""
    fields = [line[3 * i : 3 * i + 3] for i in range(count)]
    if not all(re.fullmatch(r" *\d+", field) and len(field) == 3 for field in fields):
        fields = line.split()[:count]
    if len(fields) < count or not all(field.strip().isdecimal() for field in fields):
        raise ValueError(f"{quoted(line)} should begin with {count} whole numbers")
    return [int(field) for field in fields]


def _atom_2(line: str) -> _Atom:
    words = re.sub(r"(?<=\d)-", " -", line).split()
    position = coordinates(words[:3] if len(words) > 3 else [], line)
    atom = _Atom(*element(words[3]), position)
    shift, code, _, _, _, valence = (int(word) for word in (words[4:] + ["0"] * 6)[:6])
    atom.charge, atom.radical = _CHARGE_CODES.get(code, 0), 2 * (code == _DOUBLET_CODE)
    atom.valence_given = valence != 0
    if shift:
        atom.isotope = round(atomic_masses[atomic_numbers[atom.symbol]]) + shift
    return atom


def _version_3(lines: list[str]) -> list[_Atom]:
    entries = [match[1] for line in lines if (match := re.match(r"\s*M\s+V30\s(.*)", line))]
    rows = [row.split() for row in re.sub(r"- *\n", "", "\n".join(entries)).split("\n")]
    if ["END", "CTAB"] not in rows:
        raise ValueError("it ends without 'END CTAB'")

    def block(name: str) -> list[list[str]]:
        if ["BEGIN", name] not in rows:
            return []
        return rows[rows.index(["BEGIN", name]) + 1 : rows.index(["END", name])]

    table = {}
    for words in block("ATOM"):
        position = coordinates(words[2:5], " ".join(words))
        atom = table[int(words[0])] = _Atom(*element(words[1]), position)
        options = dict(word.split("=", 1) for word in words if "=" in word)
        atom.charge, atom.radical = int(options.get("CHG", 0)), int(options.get("RAD", 0))
        atom.isotope = float(options.get("MASS", 0)) or atom.isotope
        atom.valence_given = options.get("VAL", "0") != "0"
    for words in block("BOND"):
        kind, first, second = map(int, words[1:4])
        _add_bond(table, first, second, kind)
    return list(table.values())


def _add_bond(table: dict[int, _Atom], first: int, second: int, kind: int) -> None:
    for number in first, second:
        _numbered(table, number).bonds += _BOND_ORDERS.get(kind, 1.0)


def _numbered(table: dict[int, _Atom], number: int) -> _Atom:
    if number not in table:
        raise ValueError(f"it refers to atom {number}, which it does not have")
    return table[number]
