"""A formula that is written for NumPy, as part of a kernel.

It is given stand-ins for its arrays [..., point]. They have one point, which is a vector in the
kernel, so the formula may not choose among points other than by ``np.where``.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.compiled import elementary, values
from ase_clusteres.solver.compiled.tensors import KINDS, Tensor, vector
from ase_clusteres.solver.compiled.values import Value, converted

_UNIVERSAL: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.square: lambda x: x * x,
    np.minimum: values.minimum,
    np.maximum: values.maximum,
    np.absolute: elementary.absolute,
    np.copysign: elementary.copysign,
    np.sqrt: elementary.sqrt,
    np.cbrt: elementary.cbrt,
    np.exp: elementary.exp,
    np.expm1: elementary.expm1,
    np.log: elementary.log,
    np.log1p: elementary.log1p,
    np.arcsinh: elementary.arcsinh,
    np.arctan: elementary.arctan,
}


class Points(NDArrayOperatorsMixin):
    """One of those stand-ins. Plain numbers and arrays that meet it take its precision."""

    def __init__(self, items: Array) -> None:
        self.items = items

    @classmethod
    def read(cls, tensor: Tensor, rows: int, run: vector, dtype: DTypeLike) -> Self:
        """The ``run`` of a tensor [row, point], in that precision."""
        items = np.empty((rows, 1), object)
        items[:, 0] = [tensor[row, run] for row in range(rows)]
        return cls(items).astype(dtype)

    def write(self, tensor: Tensor, rows: int, run: vector) -> None:
        for row, (value,) in enumerate(np.broadcast_to(self.items, (rows, 1))):
            tensor[row, run] = value

    @property
    def shape(self) -> tuple[int, ...]:
        return self.items.shape

    @property
    def dtype(self) -> np.dtype:
        kind = self.items.flat[0].code.type.element
        return np.dtype(next(name for name, each in KINDS.items() if each == kind))

    def astype(self, dtype: DTypeLike) -> Self:
        def convert(x: Value) -> Value:
            kind = ir.VectorType(KINDS[np.dtype(dtype).name], x.code.type.count)
            return Value(converted(x, kind))

        return self._each(convert, self)

    def sum(self, axis: int) -> Self:
        return type(self)(self.items.sum(axis))

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self.items[key])

    def __setitem__(self, key: Any, other: Self) -> None:
        self.items[key] = other.items

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, out: Any = None) -> Self:
        result = self._each(_UNIVERSAL[function], *operands)
        if out:
            out[0].items[...] = result.items
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Self:
        """``np.where``, or a function such as ``np.stack`` that only rearranges."""
        if function is np.where:
            return self._each(values.where, *arguments)
        return type(self)(function(*map(_items, arguments), **keywords).copy())

    def _each(self, function: Callable[..., Any], *operands: Any) -> Self:
        return type(self)(np.frompyfunc(function, len(operands), 1)(*map(_items, operands)))


def _items(operand: Any) -> Any:
    if isinstance(operand, list):
        return [_items(each) for each in operand]
    return operand.items if isinstance(operand, Points) else operand
