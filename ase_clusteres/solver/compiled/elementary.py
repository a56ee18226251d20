"""Elementary functions of a kernel's vectors, good to a few units of rounding.

Each reduces its argument until a Taylor series converges quickly. LLVM's own would call the C
library for one lane at a time.
"""

import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from ase_clusteres.solver.compiled.values import (
    Number,
    Value,
    alike,
    builder,
    converted,
    element,
    intrinsic,
    maximum,
    minimum,
    suffix,
    where,
)

_LN2_HEAD, _LN2_TAIL = 0.693359375, -2.1219444005469058e-4
"""Their sum is ln 2. The first has so few bits that its multiples are exact."""
_HALVINGS = 3
"""Of an arctangent. Its series then starts from tan(π/16) at most."""


def sqrt(x: Value) -> Value:
    return _own("sqrt", x)


def absolute(x: Value) -> Value:
    return _own("fabs", x)


def floor(x: Value) -> Value:
    return _own("floor", x)


def copysign(x: Number, sign: Number) -> Value:
    return _own("copysign", x, sign)


def exp(x: Value) -> Value:
    power, excess = _exponential(x)
    return power * excess + power


def expm1(x: Value) -> Value:
    power, excess = _exponential(x)
    return power * excess + (power - 1)


def log(x: Value) -> Value:
    """k ln 2 + 2 artanh((m - 1) / (m + 1)), for a positive x = 2^k m with m near 1."""
    limits, write, bits = _limits(x), builder(), _bits(x)
    root = int(np.sqrt(limits.dtype.type(0.5)).view(f"i{limits.dtype.itemsize}"))
    k = Value(write.ashr(*alike(bits - root, limits.nmant)))
    m = Value(write.bitcast((bits - k * 2**limits.nmant).code, x.code.type))
    s, largest = (m - 1) / (m + 1), (math.sqrt(2) - 1) ** 4
    series = _polynomial([2 / (2 * n + 1) for n in range(_terms(x, largest))], s * s)
    return Value(converted(k, x.code.type)) * math.log(2) + s * series


def log1p(x: Value) -> Value:
    """The second term restores what the sum 1 + x has rounded off."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


def cbrt(x: Value) -> Value:
    """Of x ≥ 0. One step of Newton's restores the digits that a large logarithm loses."""
    root = exp(log(x) * (1 / 3))
    return where(x > 0, root + (x / (root * root) - root) * (1 / 3), 0)


def arcsinh(x: Value) -> Value:
    return copysign(log1p(absolute(x) + x * x / (1 + sqrt(1 + x * x))), x)


def arctan(x: Value) -> Value:
    for _ in range(_HALVINGS):
        x = x / (1 + sqrt(1 + x * x))
    count = _terms(x, math.tan(math.pi / 2 ** (_HALVINGS + 1)) ** 2)
    return x * _polynomial([(-1) ** n * 2**_HALVINGS / (2 * n + 1) for n in range(count)], x * x)


def _exponential(x: Value) -> tuple[Value, Value]:
    """2^k and exp(r) - 1, for x = k ln 2 + r. The first is 0 or infinite past the range."""
    limits = _limits(x)
    x = maximum(minimum(x, limits.maxexp * math.log(2)), (1 - limits.maxexp) * math.log(2))
    # In a sum with this number, the last bits are the nearest integer with an exponent's bias.
    rounder = 1.5 * 2**limits.nmant + limits.maxexp - 1
    shifted = x * (1 / math.log(2)) + rounder
    k = shifted - rounder
    r = x - k * _LN2_HEAD - k * _LN2_TAIL
    terms = (1 / math.factorial(n + 1) for n in range(limits.nmant))
    kept = [c for n, c in enumerate(terms) if c * (math.log(2) / 2) ** n > limits.eps / 4]
    power = builder().bitcast((_bits(shifted) * 2**limits.nmant).code, x.code.type)
    return Value(power), r * _polynomial(kept, r)


def _terms(x: Value, ratio: float) -> int:
    """Of a series whose terms fall by ``ratio``."""
    return math.ceil(math.log(_limits(x).eps) / math.log(ratio))


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def _limits(x: Value) -> np.finfo:
    return np.finfo(np.float32 if element(x.code.type) == ir.FloatType() else np.float64)


def _bits(x: Value) -> Value:
    kind = ir.VectorType(ir.IntType(_limits(x).bits), x.code.type.count)
    return Value(builder().bitcast(x.code, kind))


def _own(name: str, *numbers: Number) -> Value:
    codes = alike(*numbers)
    return Value(intrinsic(f"llvm.{name}.{suffix(codes[0].type)}", codes[0].type, *codes))
