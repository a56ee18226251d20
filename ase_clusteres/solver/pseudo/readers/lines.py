"""Numbers as Fortran writes them, and a cursor over the lines of a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.model import ABSURD, PseudopotentialError, require
from ase_clusteres.solver.pseudo.text import printable

FETCH_AGAIN = "The file is truncated or damaged: fetch it again."

# Fortran drops the letter of an exponent that has three digits: 1.5-101.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:[eEdD]([-+]?[0-9]++)|([-+][0-9]{3}))?"
)


@dataclass(frozen=True)
class Source:
    """What a reader is given: the decoded text, and the file's base name and SHA-256."""

    text: str
    name: str
    digest: str


def is_number(word: str) -> bool:
    """Whether Fortran could have written this word for a finite number."""
    return _NUMBER.fullmatch(word) is not None


def to_floats(words: Sequence[str], what: str) -> Array:
    """The numbers that ``words`` spell; ``what`` names them in an error."""
    try:
        values = np.array(" ".join(words).upper().replace("D", "E").split(), dtype=float)
    except ValueError:
        values = np.array([_to_float(word, what) for word in words])
    require(
        np.all(np.abs(values) < ABSURD), f"A number in {what} is NaN or too large. {FETCH_AGAIN}"
    )
    return values


def to_count(value: float, what: str, most: int, least: int = 0) -> int:
    """``value`` as a whole number within bounds."""
    require(
        value == int(value) and least <= value <= most,
        f"Expected a whole number from {least} to {most} for {what}, but found {value:g}.",
    )
    return int(value)


def _to_float(word: str, what: str) -> float:
    match = _NUMBER.fullmatch(word)
    if match is None:
        raise PseudopotentialError(
            f"Expected a number in {what}, but found '{printable(word, 30)}'. {FETCH_AGAIN}"
        )
    return float(f"{match[1]}e{match[2] or match[3] or 0}")


class Lines:
    """A cursor over the lines of a text that hold more than blanks and ``#`` comments.

    As in Fortran, whatever follows the values wanted from a line is a comment.
    """

    def __init__(self, text: str, first: int = 1) -> None:
        """``first`` is the number, in its file, of the text's first line."""
        rows = enumerate((line.partition("#")[0].split() for line in text.split("\n")), first)
        self._rows = [(number, words) for number, words in rows if words]
        self._next = 0

    def __len__(self) -> int:
        """How many lines are left."""
        return len(self._rows) - self._next

    def peek(self, ahead: int = 0) -> list[str]:
        """The words of a coming line, or none past the end."""
        return self._rows[self._next + ahead][1] if ahead < len(self) else []

    def words(self, what: str, count: int = 1) -> list[str]:
        """All the words of the next line, which has at least ``count``."""
        require(len(self), f"The data ends before {what}. {FETCH_AGAIN}")
        self._next += 1
        words = self.peek(-1)
        if len(words) < count:
            raise PseudopotentialError(
                f"Expected {count} values in {self.locate(what)}, but found {len(words)}. "
                f"{FETCH_AGAIN}"
            )
        return words

    def numbers(self, what: str, count: int) -> list[float]:
        """The first ``count`` numbers of the next line."""
        return [float(x) for x in to_floats(self.words(what, count)[:count], self.locate(what))]

    def count(self, what: str, most: int, least: int = 0) -> int:
        """The whole number that starts the next line."""
        return to_count(self.numbers(what, 1)[0], self.locate(what), most, least)

    def counted(self, what: str, most: int) -> tuple[float, list[float]]:
        """r and the c_i of a line that reads ``r n c_1 ... c_n``."""
        radius, count = self.numbers(what, 2)
        size = to_count(count, f"the number of terms in {self.locate(what)}", most)
        self._next -= 1
        return radius, self.numbers(what, 2 + size)[2:]

    def table(self, what: str, rows: int, columns: int) -> Array:
        """The first numbers of several lines, (rows, columns)."""
        words = [word for _ in range(rows) for word in self.words(what, columns)[:columns]]
        return to_floats(words, what).reshape(rows, columns)

    def stream(self, what: str, count: int) -> Array:
        """``count`` numbers, over as many lines as they fill. Opium pads the last with more."""
        words: list[str] = []
        while len(words) < count:
            words += self.words(f"the end of {what}")
        return to_floats(words[:count], what)

    def locate(self, what: str) -> str:
        """``what``, with the number of the line that was read last."""
        return f"{what} (line {self._rows[self._next - 1][0]})"
