"""Moving numbers between the lanes of vectors."""

from collections.abc import Sequence

from ase_clusteres.solver.compiled.flow import loop, when
from ase_clusteres.solver.compiled.kernel import subroutine
from ase_clusteres.solver.compiled.tensors import Tensor, vector
from ase_clusteres.solver.compiled.values import INDEX, Value, builder, minimum, shuffled


def _transposed(vectors: Sequence[Value]) -> list[Value]:
    """The columns of a square of numbers, given its rows: riffle them, once for each bit."""
    rows, count = list(vectors), len(vectors)
    riffle = [lane // 2 + lane % 2 * count for lane in range(2 * count)]
    for _ in range(count.bit_length() - 1):
        pairs = zip(rows[: count // 2], rows[count // 2 :], strict=True)
        rows = [
            shuffled(*pair, half) for pair in pairs for half in (riffle[:count], riffle[count:])
        ]
    return rows


def sums(vectors: Sequence[Value]) -> list[Value]:
    """The sum over the lanes of each. Folding two vectors into one shares the work among them."""
    rows, count = list(vectors), vectors[0].code.type.count
    for _ in range(count.bit_length() - 1):
        pairs = zip(rows[::2], [*rows[1::2], rows[-1]], strict=False)
        even, odd = range(0, 2 * count, 2), range(1, 2 * count, 2)
        rows = [shuffled(*pair, even) + shuffled(*pair, odd) for pair in pairs]
    places = (divmod(index, count) for index in range(len(vectors)))
    return [Value(builder().extract_element(rows[row].code, INDEX(lane))) for row, lane in places]


@subroutine
def to_rows(values: Tensor, rows: Tensor) -> None:
    """From ``values`` [point, lane], which have a vector's length to spare, to [lane, point]."""
    for start in loop(0, rows.shape[1], rows.lanes):
        square = [values[start + lane, vector()] for lane in range(rows.lanes)]
        for lane, row in enumerate(_transposed(square)):
            with when(rows.shape[0] > lane):
                rows[lane, vector(start, rows.shape[1])] = row


@subroutine
def from_rows(rows: Tensor, values: Tensor) -> None:
    """The way back. The lanes that have no row repeat the last one."""
    for start in loop(0, rows.shape[1], rows.lanes):
        run = vector(start, rows.shape[1])
        square = [rows[minimum(lane, rows.shape[0] - 1), run] for lane in range(rows.lanes)]
        for lane, value in enumerate(_transposed(square)):
            values[start + lane, vector()] = value


def joined(vectors: Sequence[Value]) -> Value:
    """One vector, with an equal share of the first lanes of each."""
    result, size = vectors[0], vectors[0].code.type.count
    width = size // len(vectors)
    for start, other in zip(range(width, size, width), vectors[1:], strict=True):
        result = shuffled(result, other, [*range(start), *range(size, 2 * size - start)])
    return result


def share_of(whole: Value, index: int, count: int) -> Value:
    """A vector that begins with one of the ``count`` shares that were ``joined``."""
    size = whole.code.type.count
    return shuffled(whole, whole, [index * size // count + lane for lane in range(size)])
