"""Loops and branches in a kernel.

Python's own ``for`` and ``if`` act while the kernel is written, so they unroll and specialize it.
Those here act when it runs. Python passes through their bodies once, to write them down.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ase_clusteres.solver.compiled.values import (
    INTEGER,
    Number,
    Value,
    Variable,
    builder,
)


def loop(start: Number, stop: Number, step: Number = 1) -> Iterator[Value]:
    """As ``range``, upwards."""
    write, counter = builder(), Variable(start)
    test, body, end = (write.append_basic_block() for _ in range(3))
    write.branch(test)
    write.position_at_end(test)
    index = Value(counter.code)
    write.cbranch((index < stop).code, body, end)
    write.position_at_end(body)
    yield index
    counter.set(index + step)
    write.branch(test)
    write.position_at_end(end)


@contextmanager
def when(condition: Value) -> Iterator[None]:
    with builder().if_then(condition.code):
        yield


def cases(value: Value, choices: Sequence[int]) -> Iterator[int]:
    """A copy of the body for each of the ``choices``, of which that for ``value`` runs."""
    write = builder()
    end = write.append_basic_block()
    switch = write.switch(value.code, end)
    for choice in choices:
        block = write.append_basic_block()
        switch.add_case(INTEGER(choice), block)
        write.position_at_end(block)
        yield choice
        write.branch(end)
    write.position_at_end(end)


def tiles(size: Value, most: int) -> Iterator[tuple[Value, int]]:
    """The start and the width of each of the fewest, nearly equal tiles that cover ``size``."""
    count, start = (size + (most - 1)) // most, Variable(0)
    for done in loop(0, count):
        width = (size - start) // (count - done)
        for choice in cases(width, range(1, most + 1)):
            yield Value(start.code), choice
        start += width
