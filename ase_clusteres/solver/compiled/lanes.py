"""Moving numbers between the lanes of vectors."""

from collections.abc import Sequence

from ase_clusteres.solver.compiled.values import INDEX, Value, builder, shuffled


def transposed(vectors: Sequence[Value]) -> list[Value]:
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
