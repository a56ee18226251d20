"""The arrays of a kernel. They are indexed like NumPy's, but no index is checked.

The last axis is contiguous, and ``vector`` as its index reads or writes a whole vector from there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import mul
from typing import Any, Self

from llvmlite import ir

from ase_clusteres.solver.compiled import processor
from ase_clusteres.solver.compiled.values import (
    INDEX,
    INTEGER,
    Number,
    Value,
    builder,
    converted,
    element,
    intrinsic,
    minimum,
    suffix,
)

KINDS = {"float32": ir.FloatType(), "float64": ir.DoubleType(), "int32": INDEX, "int64": INTEGER}
POINTER = ir.PointerType()


@dataclass(frozen=True, eq=False)
class vector:
    """The lanes from ``start`` on. From ``stop`` on, they read as zero and are not written."""

    start: Number = 0
    stop: Number | None = None


Index = Number | slice | vector


@dataclass(frozen=True, eq=False)
class Tensor:
    """Numbers of one ``kind``. The ``strides`` count numbers, and leave out the last axis."""

    kind: str
    address: ir.Value
    shape: Sequence[Value]
    strides: Sequence[Value]

    @classmethod
    def of(cls, kind: str, axes: int, codes: Iterator[ir.Value]) -> Self:
        """The inverse of ``codes``."""
        address, *numbers = (next(codes) for _ in range(2 * axes))
        values = [Value(number) for number in numbers]
        return cls(kind, address, values[:axes], values[axes:])

    @property
    def codes(self) -> list[ir.Value]:
        return [self.address, *(converted(n, INTEGER) for n in [*self.shape, *self.strides])]

    @property
    def lanes(self) -> int:
        return processor.lanes(self.kind)

    def filled(self, number: Number) -> Value:
        """A vector of its kind."""
        return Value(converted(number, ir.VectorType(KINDS[self.kind], self.lanes)))

    def aligned(self) -> "Tensor":
        """A flat tensor from where a whole vector first lies in one line of the cache."""
        size = processor.host().vector_bytes
        address = Value(builder().ptrtoint(self.address, INTEGER))
        return self[((address + (size - 1)) // size * size - address) // (size // self.lanes) :]

    def shaped(self, *shape: Number) -> "Tensor":
        """The start of a flat tensor in that shape."""
        sizes = [Value(converted(size, INTEGER)) for size in shape]
        return Tensor(self.kind, self.address, sizes, list(accumulate(sizes[:0:-1], mul))[::-1])

    def __getitem__(self, key: Index | tuple[Index, ...]) -> Any:
        """A number, a vector, or a tensor of the axes that are left."""
        part, last = self._part(key)
        if part.shape:
            return part
        if not isinstance(last, vector):
            number = Value(builder().load(part.address, typ=KINDS[self.kind]))
            return Value(converted(number, INTEGER)) if self.kind == "int32" else number
        zeros = self.filled(0).code
        if last.stop is None:
            return Value(builder().load(part.address, align=1, typ=zeros.type))
        name, mask = f"llvm.masked.load.{suffix(zeros.type)}.p0", _mask(last, self.lanes)
        return Value(intrinsic(name, zeros.type, part.address, INDEX(1), mask, zeros))

    def __setitem__(self, key: Index | tuple[Index, ...], value: Number) -> None:
        part, last = self._part(key)
        if not isinstance(last, vector):
            builder().store(converted(value, KINDS[self.kind]), part.address)
            return
        given = value.code.type if isinstance(value, Value) else INTEGER
        count = self.lanes if given == element(given) else given.count
        code = converted(value, ir.VectorType(KINDS[self.kind], count))
        if last.stop is None:
            builder().store(code, part.address, align=1)
        else:
            name, mask = f"llvm.masked.store.{suffix(code.type)}.p0", _mask(last, count)
            intrinsic(name, ir.VoidType(), code, part.address, INDEX(1), mask)

    def gathered(self, places: Value) -> Value:
        """From a flat tensor, the number at each lane's place."""
        write, result = builder(), self.filled(0).code
        for lane in map(INDEX, range(self.lanes)):
            number = self[Value(write.extract_element(places.code, lane))]
            result = write.insert_element(result, number.code, lane)
        return Value(result)

    def prefetch(self, *key: Number) -> None:
        """Ask for a number to be brought to the second-level cache. It need not exist."""
        read, second_level, data = INDEX(0), INDEX(2), INDEX(1)
        address = self._part(key)[0].address
        intrinsic("llvm.prefetch.p0", ir.VoidType(), address, read, second_level, data)

    def _part(self, key: Index | tuple[Index, ...]) -> tuple["Tensor", Index]:
        indices = list(key) if isinstance(key, tuple) else [key]
        indices += [slice(None)] * (len(self.shape) - len(indices))
        address, shape, strides, steps = self.address, [], [], [*self.strides, Value(INTEGER(1))]
        for index, size, stride in zip(indices, self.shape, steps, strict=True):
            start = index.start if isinstance(index, slice | vector) else index
            start = 0 if start is None else start
            offset = converted(stride * start, INTEGER)
            address = builder().gep(address, [offset], source_etype=KINDS[self.kind])
            if isinstance(index, slice):
                stop = size if index.stop is None else index.stop
                shape.append(Value(converted(stop - start, INTEGER)))
                strides.append(stride)
        assert not shape or isinstance(indices[-1], slice), "a part must keep the last axis"
        return Tensor(self.kind, address, shape, strides[:-1]), indices[-1]


def _mask(span: vector, lanes: int) -> ir.Value:
    assert span.stop is not None
    positions = Value(ir.Constant(ir.VectorType(INDEX, lanes), list(range(lanes))))
    return (positions < minimum(span.stop - span.start, lanes)).code
