"""Calling a kernel: it is compiled on first use, and its machine code is kept in the user's cache.

A kernel's positional arguments are arrays, records of arrays, numbers and None. It is compiled anew
for each set of their types, and for each value of its keyword arguments. It runs without the
interpreter's lock.
"""

import ctypes
import struct
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cache, cached_property, update_wrapper, wraps
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir

from ase_clusteres.solver.compiled import machine_code, processor
from ase_clusteres.solver.compiled.tensors import KINDS, POINTER, Tensor
from ase_clusteres.solver.compiled.values import INDEX, INTEGER, Value, builder, intrinsic, writing

_Function = Callable[[bytes], None]
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ + 8 * field for field in (0, 2, 3))
"""Where an array holds these three addresses: ``PyArrayObject`` in NumPy's C interface."""
_FLUSH_TO_ZERO = 0x8040
"""The bits of an x86 processor's control register that make denormal results and operands zero."""


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays and numbers that go to kernels together. In a kernel, they keep their names."""

    @cached_property
    def packed(self) -> tuple[str, list[int]]:
        types, words = _packed([getattr(self, field.name) for field in fields(self)])
        names = (field.name for field in fields(self))
        return " ".join(f"{n}={kind}" for n, kind in zip(names, types, strict=True)), words

    def __getstate__(self) -> dict[str, Any]:
        """Without ``packed``, whose addresses would be wrong in a copy."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


class kernel:
    """A decorator. The function is given a ``Tensor`` for each array, and ``Value`` for numbers."""

    def __init__(self, body: Callable[..., None]) -> None:
        update_wrapper(self, body)
        self._body, self._functions = body, dict[Hashable, _Function]()

    def __call__(self, *arguments: Any, **constants: Hashable) -> None:
        types, words = _packed(arguments)
        key = types, *constants.items(), processor.host()
        if key not in self._functions:
            self._functions[key] = self._function(types, constants)
        self._functions[key](struct.pack(f"{len(words)}q", *words))

    def _function(self, types: tuple[str, ...], constants: dict[str, Hashable]) -> _Function:
        variant, used = (types, _DATA, *constants.items()), map(type, constants.values())
        name = machine_code.symbol(self._body, variant, used)

        def write(module: ir.Module) -> None:
            function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER]), name)
            with writing(function), _without_denormals():
                start = function.args[0]
                words = (builder().gep(start, [INTEGER(i)], source_etype=INTEGER) for i in count())
                self._body(*(_unpacked(kind, words) for kind in types), **constants)

        return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(machine_code.address(name, write))


def subroutine(body: Callable[..., None]) -> Callable[..., None]:
    """A decorator, for a function of tensors that is compiled once for all its callers.

    It may call no other.
    """

    @wraps(body)
    def call(*tensors: Tensor) -> None:
        types = [(tensor.kind, len(tensor.shape)) for tensor in tensors]
        codes = [code for tensor in tensors for code in tensor.codes]
        name, caller = machine_code.symbol(body, tuple(types)), builder().module
        signature = ir.FunctionType(ir.VoidType(), [code.type for code in codes])

        def write(module: ir.Module) -> None:
            with writing(function := ir.Function(module, signature, name)):
                given = iter(function.args)
                body(*(Tensor.of(*each, given) for each in types))

        machine_code.address(name, write)
        builder().call(caller.globals.get(name) or ir.Function(caller, signature, name), codes)

    return call


@contextmanager
def _without_denormals() -> Iterator[None]:
    """They count as zero meanwhile, on the processors that take a hundred times longer over one."""
    if not processor.host().has("sse2"):
        yield
        return
    write = builder()
    before, during = write.alloca(INDEX), write.alloca(INDEX)
    intrinsic("llvm.x86.sse.stmxcsr", ir.VoidType(), before)
    write.store(write.or_(write.load(before), INDEX(_FLUSH_TO_ZERO)), during)
    intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), during)
    yield
    intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), before)


def _packed(arguments: Iterable[Any]) -> tuple[tuple[str, ...], list[int]]:
    """The type of each in words, and their content as integers of eight bytes.

    An array is given by its own address. To ask it for its parts would take longer than many a
    kernel runs, so the kernel reads them itself.
    """
    types, words = [], []
    for each in arguments:
        if isinstance(each, np.ndarray):
            if each.strides[-1] != each.itemsize and each.shape[-1] > 1 and each.size:
                raise ValueError("a kernel needs the last axis of an array to be contiguous")
            types.append(_array_type(each.dtype, each.ndim))
            words.append(id(each))
        elif isinstance(each, Record):
            types.append(each.packed[0])
            words += each.packed[1]
        elif isinstance(each, float):
            types.append("real")
            words += struct.unpack("q", struct.pack("d", each))
        else:
            types.append("none" if each is None else "integer")
            words.append(each or 0)
    return tuple(types), words


@cache
def _array_type(dtype: np.dtype, axes: int) -> str:
    if dtype.name not in KINDS or not dtype.isnative:
        raise TypeError(f"a kernel cannot take an array of {dtype}")
    probe = np.empty(1)
    if ctypes.c_void_p.from_address(id(probe) + _DATA).value != probe.ctypes.data:
        raise RuntimeError("ClusterES needs the arrays of NumPy on a 64-bit CPython.")
    return f"{dtype.name}:{axes}"


def _unpacked(kind: str, words: Iterator[ir.Value]) -> Any:
    if "=" in kind:
        parts = (part.split("=") for part in kind.split())
        return SimpleNamespace(**{name: _unpacked(each, words) for name, each in parts})
    word = next(words)
    if ":" not in kind:
        number = Value(_read(word, 0, ir.DoubleType() if kind == "real" else INTEGER))
        return None if kind == "none" else number
    (name, axes), array = kind.split(":"), _read(word, 0, POINTER)
    shape, strides = (
        [Value(_read(_read(array, field, POINTER), 8 * axis, INTEGER)) for axis in range(int(axes))]
        for field in (_SHAPE, _STRIDES)
    )
    shift = INTEGER(np.dtype(name).itemsize.bit_length() - 1)
    steps = [Value(builder().ashr(in_bytes.code, shift)) for in_bytes in strides[:-1]]
    return Tensor(name, _read(array, _DATA, POINTER), shape, steps)


def _read(start: ir.Value, offset: int, kind: ir.Type) -> ir.Value:
    address = builder().gep(start, [INTEGER(offset)], source_etype=ir.IntType(8))
    return builder().load(address, align=1, typ=kind)
