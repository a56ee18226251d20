"""XYZ files, plain or extended. ASE reads the comment line, and the columns that it declares."""

import io
import re
from collections.abc import Iterator

import ase.io

from ase_clusteres._input.info import SPIN_KEYS
from ase_clusteres._input.structures.reading import NUMBER, Reading, element, frame, quoted

_ATOM = re.compile(rf"\s*\w+(?:\s+{NUMBER}){{3}}(?:\s|$)")
_PROPERTIES = re.compile(r"""(?i)\bproperties\s*=\s*["']?([\w:.-]+)["']?""")
_STATED = re.compile(rf"(?i)(?<![\w-])(charge|{'|'.join(SPIN_KEYS)}) *= *({NUMBER})(?![\w.])")
_SIMILAR = re.compile(r"(?i)\b(?:charge|chrg|mult\w*|spin|uhf)[ :=]+[-+]?\d|^[-+]?\d +[1-9]$")
_KNOWN_COLUMNS = {"species", "pos", "masses", "initial_charges", "initial_magmoms", "move_mask"}


def read(text: str, index: int | None) -> Reading:
    """By default the last frame."""
    (comment, rows, vectors), taken = frame(list(_frames(text)), -1 if index is None else index)
    comment = _in_standard_case(comment)
    column, isotopes = _species_column(comment), []
    table = [row.split() for row in rows]
    for words, row in zip(table, rows, strict=True):
        if len(words) < max(4, 1 + (column or 0)):
            raise ValueError(f"{quoted(row)} is not an atom with three coordinates")
        if column is not None:
            words[column], isotope = element(words[column])
            isotopes.append(isotope)
    lines = [str(len(rows)), comment, *map(" ".join, table), *vectors]
    atoms = ase.io.read(io.StringIO("\n".join(lines) + "\n"), format="extxyz", parallel=False)
    assert isinstance(atoms, ase.Atoms)
    reading = Reading(atoms, taken)
    reading.set_isotopes([] if atoms.has("masses") else isotopes)
    _read_comment(comment, reading)
    return reading


def _read_comment(comment: str, reading: Reading) -> None:
    """In free text, ASE takes every word for a flag, and loses what follows an apostrophe."""
    info, ours = reading.atoms.info, ("charge", *SPIN_KEYS)
    for key in [key for key in info if key.lower() in ours]:
        value = info.pop(key)
        if re.search(rf"(?i)\b{key}\s*=", comment):
            info[key.lower()] = value
    for key, number in _STATED.findall(comment):
        if isinstance(info.get(key.lower(), ""), str):
            info[key.lower()] = float(number)
    if not info.keys() & set(ours) and _SIMILAR.search(comment.strip()) and comment != "0 1":
        reading.doubts.append(
            f"The comment line, {quoted(comment)}, may give a charge or a spin, but is not used. "
            "Write them as charge=1 multiplicity=2."
        )


def _in_standard_case(comment: str) -> str:
    """ASE knows the keys of the extended format in one spelling only."""

    def columns(match: re.Match[str]) -> str:
        parts = match[1].split(":")
        parts[::3] = [
            name.lower() if name.lower() in _KNOWN_COLUMNS else "Z" if name == "z" else name
            for name in parts[::3]
        ]
        parts[1::3] = [kind.upper() for kind in parts[1::3]]
        return "Properties=" + ":".join(parts)

    comment = re.sub(r"(?i)\blattice(?= *=)", "Lattice", _PROPERTIES.sub(columns, comment.strip()))
    return re.sub(r'(?i)\bpbc *= *("[a-z ]*"|[a-z]+)', lambda m: f"pbc={m[1].upper()}", comment)


def _species_column(comment: str) -> int | None:
    if not (declared := _PROPERTIES.search(comment)):
        return 0
    parts = declared[1].split(":")
    names, widths = parts[::3], parts[2::3]
    # ASE would set aside room for every column that is declared.
    if len(parts) % 3 or not all(re.fullmatch(r"\d{1,4}", width) for width in widths):
        raise ValueError(f"{quoted(declared[0])} is not a list of name:type:columns")
    return sum(map(int, widths[: names.index("species")])) if "species" in names else None


def _frames(text: str) -> Iterator[tuple[str, list[str], list[str]]]:
    """The comment, the atoms' lines and the cell's lines. Only a comment may be blank."""
    rows = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()][::-1]
    while rows:
        number, line = rows.pop()
        if not line.strip().isdecimal():
            raise ValueError(f"line {number} should be the number of atoms, not {quoted(line)}")
        count = int(line)
        displaced = len(rows) > count and not _ATOM.match(rows[-1][1])
        commented = displaced or (rows and rows[-1][0] == number + 1)
        comment = rows.pop()[1] if commented else ""
        if len(rows) < count:
            raise ValueError(
                f"line {number} announces {count} atoms, but {len(rows)} follow the comment line"
            )
        atoms, vectors = [rows.pop()[1] for _ in range(count)], []
        while rows and rows[-1][1].lstrip().upper().startswith("VEC"):
            vectors.append(rows.pop()[1].upper())
        yield comment, atoms, vectors
