"""The numbers of a kernel. Arithmetic on them computes nothing, but writes instructions.

A value is an integer, a truth, a real number, or a vector of either of the last two. As in NumPy, a
scalar that meets a vector is repeated in each of its lanes.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

from llvmlite import ir

INTEGER, INDEX = ir.IntType(64), ir.IntType(32)
_FLAGS = ("contract",)
"""A product and a sum may be fused, and nothing else may change the rounding."""
_builders: list[ir.IRBuilder] = []


def builder() -> ir.IRBuilder:
    """That of the function being written."""
    return _builders[-1]


@contextmanager
def writing(function: ir.Function) -> Iterator[None]:
    """Instructions go into ``function`` meanwhile. Only one thread may write at a time."""
    _builders.append(ir.IRBuilder(function.append_basic_block()))
    try:
        yield
        builder().ret_void()
    finally:
        _builders.pop()


class Value:
    """The result of an instruction."""

    __array_priority__ = 1
    """NumPy's numbers leave their arithmetic with it to this class."""

    def __init__(self, code: ir.Value) -> None:
        self._code = code

    @property
    def code(self) -> ir.Value:
        return self._code

    def __add__(self, other: "Number") -> "Value":
        return _arithmetic("add", "fadd", self, other)

    def __sub__(self, other: "Number") -> "Value":
        return _arithmetic("sub", "fsub", self, other)

    def __rsub__(self, other: "Number") -> "Value":
        return _arithmetic("sub", "fsub", other, self)

    def __mul__(self, other: "Number") -> "Value":
        return _arithmetic("mul", "fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "Number") -> "Value":
        return Value(builder().fdiv(*alike(self, other)))

    def __rtruediv__(self, other: "Number") -> "Value":
        return Value(builder().fdiv(*alike(other, self)))

    def __floordiv__(self, other: "Number") -> "Value":
        """Of integers that are not negative."""
        return Value(builder().udiv(*alike(self, other)))

    def __neg__(self) -> "Value":
        return self * -1

    def __lt__(self, other: "Number") -> "Value":
        return _comparison("<", self, other)

    def __gt__(self, other: "Number") -> "Value":
        return _comparison(">", self, other)

    def __bool__(self) -> bool:
        raise TypeError("a kernel's value is not known yet: use `when` or `where`")


class Variable(Value):
    """A value that a loop can change, with ``+=`` or ``set``."""

    def __init__(self, first: "Number") -> None:
        (code,) = alike(first)
        with builder().goto_entry_block():
            self._place = builder().alloca(code.type)
        builder().store(code, self._place)

    @property
    def code(self) -> ir.Value:
        return builder().load(self._place)

    def set(self, value: "Number") -> None:
        builder().store(converted(value, self._place.allocated_type), self._place)

    def __iadd__(self, other: "Number") -> Self:
        self.set(self + other)
        return self


Number = Value | int | float


def element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def alike(*numbers: Number) -> list[ir.Value]:
    """In one type: that of a vector before a scalar's, and a wider real number's before others."""
    kinds = [n.code.type for n in numbers if isinstance(n, Value)] or [INTEGER]
    order = [ir.IntType, ir.FloatType, ir.DoubleType]
    kind = max(kinds, key=lambda k: (isinstance(k, ir.VectorType), order.index(type(element(k)))))
    return [converted(number, kind) for number in numbers]


def converted(number: Number, kind: ir.Type) -> ir.Value:
    if not isinstance(number, Value):
        scalar = int(number) if isinstance(element(kind), ir.IntType) else float(number)
        return ir.Constant(kind, [scalar] * kind.count if kind != element(kind) else scalar)
    code, write = number.code, builder()
    if code.type == kind:
        return code
    if kind != element(kind) and code.type == element(code.type):
        first = write.insert_element(kind(None), converted(number, kind.element), INDEX(0))
        return shuffled(Value(first), Value(first), [0] * kind.count).code
    if isinstance(element(code.type), ir.IntType):
        if not isinstance(element(kind), ir.IntType):
            return (write.uitofp if element(code.type).width == 1 else write.sitofp)(code, kind)
        return (write.sext if element(kind) == INTEGER else write.trunc)(code, kind)
    return (write.fpext if element(kind) == ir.DoubleType() else write.fptrunc)(code, kind)


def widened(x: Value) -> Value:
    """A vector in double precision."""
    return Value(converted(x, ir.VectorType(ir.DoubleType(), x.code.type.count)))


def truncated(x: Value) -> Value:
    """The whole part of real numbers, as integers."""
    kind = x.code.type
    whole = INTEGER if kind == element(kind) else ir.VectorType(INTEGER, kind.count)
    return Value(builder().fptosi(x.code, whole))


def dot(first: Sequence[Value], second: Sequence[Value]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def where(condition: Value, first: Number, second: Number) -> Value:
    return Value(builder().select(condition.code, *alike(first, second)))


def minimum(first: Number, second: Number) -> Value:
    return where(_comparison("<", second, first), second, first)


def maximum(first: Number, second: Number) -> Value:
    return where(_comparison(">", second, first), second, first)


def shuffled(first: Value, second: Value, lanes: Sequence[int]) -> Value:
    """A vector of some ``lanes``, counted through both vectors."""
    mask = ir.Constant(ir.VectorType(INDEX, len(lanes)), list(lanes))
    return Value(builder().shuffle_vector(first.code, second.code, mask))


def intrinsic(name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """A call of one of LLVM's own functions."""
    module, kind = builder().module, ir.FunctionType(result, [a.type for a in arguments])
    function = module.globals.get(name) or ir.Function(module, kind, name)
    return builder().call(function, arguments)


def suffix(kind: ir.Type) -> str:
    """How the name of such a function spells a type."""
    return f"v{kind.count}{suffix(kind.element)}" if kind != element(kind) else kind.intrinsic_name


def _arithmetic(on_integers: str, on_reals: str, first: Number, second: Number) -> Value:
    codes: Any = alike(first, second)
    if isinstance(element(codes[0].type), ir.IntType):
        return Value(getattr(builder(), on_integers)(*codes))
    return Value(getattr(builder(), on_reals)(*codes, flags=_FLAGS))


def _comparison(operator: str, first: Number, second: Number) -> Value:
    left, right = alike(first, second)
    if isinstance(element(left.type), ir.IntType):
        return Value(builder().icmp_signed(operator, left, right))
    return Value(builder().fcmp_ordered(operator, left, right))
