"""What the two versions of Quantum ESPRESSO's Unified Pseudopotential Format share.

Real files are often not well-formed XML, so the tags are found by scanning. No entity is ever
expanded. Energies are in Rydberg.
"""

import re
from dataclasses import dataclass

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.model import require
from ase_clusteres.solver.pseudo.readers import refusals
from ase_clusteres.solver.pseudo.readers.lines import FETCH_AGAIN, Lines, to_floats
from ase_clusteres.solver.pseudo.text import printable

RYDBERG = 0.5

LOCAL_RANGE = 10.0
"""From here on Quantum ESPRESSO takes the local potential to be -Z/r, since tails are noisy."""

_MAX_TAGS = 10_000
_FREE_TEXT = re.compile(r"<!--|<PP_INFO\b", re.IGNORECASE)
_END_OF_INFO = re.compile(r"</PP_INFO\s*+>", re.IGNORECASE)
_END_OF_COMMENT = re.compile("-->")
_TAG = re.compile(
    r"""<(PP_\w++)[.\d*]*+((?:[^<>"']++|"[^"]{0,2000}+"|'[^']{0,2000}+'){0,200}+)>([^<]*+)(?=(</)?)""",
    re.IGNORECASE,
)
_ATTRIBUTE = re.compile(r"""\b(\w++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")


@dataclass(frozen=True)
class Tag:
    """An opening tag, without the ``.1`` of ``PP_BETA.1``, and the text up to the next tag."""

    name: str
    attributes: dict[str, str]
    body: str
    closed: bool
    line: int

    def lines(self) -> Lines:
        """A cursor over the body."""
        require(self.closed, f"<{self.name}> has no end. {FETCH_AGAIN}")
        return Lines(self.body, self.line)

    def values(self, size: int, least: int | None = None) -> Array:
        """The body's numbers, of which there are ``size``, or from ``least`` up to that."""
        require(self.closed, f"<{self.name}> has no end. {FETCH_AGAIN}")
        words = self.body.replace(",", " ").split()
        require(
            (size if least is None else least) <= len(words) <= size,
            f"Expected {size} numbers in <{self.name}>, but found {len(words)}. {FETCH_AGAIN}",
        )
        return to_floats(words, f"<{self.name}>")


class Document:
    """The tags of a file, outside its comments and free text."""

    def __init__(self, text: str) -> None:
        text = _without_free_text(text)
        self._tags: list[Tag] = []
        line, position = 1, 0
        for match in _TAG.finditer(text):
            require(len(self._tags) < _MAX_TAGS, refusals.UNKNOWN)
            line += text.count("\n", position, match.start(3))
            position = match.start(3)
            attributes = {
                key.lower(): (double or single).strip()
                for key, double, single in _ATTRIBUTE.findall(match[2])
            }
            self._tags.append(Tag(match[1].upper(), attributes, match[3], bool(match[4]), line))

    def find(self, name: str) -> list[Tag]:
        """The tags of this name, in order."""
        return [tag for tag in self._tags if tag.name == name]

    def exactly(self, count: int, name: str) -> list[Tag]:
        """The tags of this name, of which there are ``count``."""
        tags = self.find(name)
        require(
            len(tags) == count, f"Expected {count} <{name}>, but found {len(tags)}. {FETCH_AGAIN}"
        )
        return tags

    def one(self, name: str) -> Tag:
        """The only tag of this name."""
        return self.exactly(1, name)[0]


def atomic_number(element: str) -> int:
    """From the header's element, which may carry a label: ``Fe``, ``FE``, ``H.75``."""
    symbol = re.split("[^A-Za-z]", element, maxsplit=1)[0].capitalize()
    require(symbol in NUMBERS, f"The header names no known element: '{printable(element, 20)}'.")
    return NUMBERS[symbol]


def require_norm_conserving(kind: str) -> None:
    """Refuse every type but NC, and SL, which adds semilocal potentials to the same projectors."""
    kind = kind.upper()
    require(kind != "PAW", refusals.PAW)
    require(kind not in ("US", "USPP"), refusals.ULTRASOFT)
    require(kind != "1/R", refusals.ALL_ELECTRON)
    require(kind in ("NC", "SL"), f"Unknown type '{printable(kind, 20)}'. {FETCH_AGAIN}")


def to_flag(word: str, what: str) -> bool:
    """A Fortran or XML logical: ``T``, ``.true.``, ``false``, ``0``."""
    letter = word.lstrip(".")[:1].upper()
    require(letter in ("T", "F", "1", "0"), f"Expected T or F for {what}. {FETCH_AGAIN}")
    return letter in "T1"


def _without_free_text(text: str) -> str:
    """The text with its comments and <PP_INFO> reduced to their line breaks."""
    pieces: list[str] = []
    position = 0
    while start := _FREE_TEXT.search(text, position):
        require(len(pieces) < _MAX_TAGS, refusals.UNKNOWN)
        end = (_END_OF_COMMENT if start[0] == "<!--" else _END_OF_INFO).search(text, start.end())
        stop = end.end() if end else start.end()
        pieces += [text[position : start.start()], "\n" * text.count("\n", start.start(), stop)]
        position = stop
        if end is None:
            break
    return "".join([*pieces, text[position:]])
