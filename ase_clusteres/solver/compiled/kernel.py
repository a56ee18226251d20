"""Calling a kernel: it is compiled on first use, and its machine code is kept in the user's cache.

A kernel's positional arguments are arrays, records of arrays, numbers and None. It is
compiled anew for each set of their types, and for each value of its keyword arguments. It runs
without the interpreter's lock.
"""

import ctypes
import struct
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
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
_FLUSH_TO_ZERO = 0x8040
"""The bits of an x86 processor's control register that do so for results and for operands."""


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays and numbers that go to kernels together. In a kernel, they keep their names."""

    @cached_property
    def packed(self) -> tuple[str, bytes]:
        parts = {field.name: _packed(getattr(self, field.name)) for field in fields(self)}
        types = " ".join(f"{name}={kind}" for name, (kind, _) in parts.items())
        return types, b"".join(content for _, content in parts.values())


class kernel:
    """A decorator. The function is given a ``Tensor`` for each array, and ``Value`` for numbers."""

    def __init__(self, body: Callable[..., None]) -> None:
        update_wrapper(self, body)
        self._body, self._functions = body, dict[Hashable, _Function]()

    def __call__(self, *arguments: Any, **constants: Hashable) -> None:
        types, contents = zip(*map(_packed, arguments), strict=True)
        key = types, *constants.items(), processor.host()
        if key not in self._functions:
            self._functions[key] = self._function(types, constants)
        self._functions[key](b"".join(contents))

    def _function(self, types: tuple[str, ...], constants: dict[str, Hashable]) -> _Function:
        variant, used = (types, *constants.items()), map(type, constants.values())
        name = machine_code.symbol(self._body, variant, used)

        def write(module: ir.Module) -> None:
            function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER]), name)
            with writing(function), _without_denormals():
                (start,), step = function.args, builder().gep
                words = (step(start, [INTEGER(i)], source_etype=INTEGER) for i in count())
                self._body(*(_unpacked(kind, words) for kind in types), **constants)

        return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(machine_code.address(name, write))


def subroutine(body: Callable[..., None]) -> Callable[..., None]:
    """A decorator, for a function of tensors that is compiled once for all its callers.

    It may call no other.
    """

    @wraps(body)
    def call(*tensors: Tensor) -> None:
        types, codes = (
            [(t.kind, len(t.shape)) for t in tensors],
            [c for t in tensors for c in t.codes],
        )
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


def _packed(argument: Any) -> tuple[str, bytes]:
    """Its type in words, and its content as numbers of eight bytes."""
    if isinstance(argument, np.ndarray):
        (kind, pack), shape, strides = (
            _layout(argument.dtype, argument.ndim),
            argument.shape,
            argument.strides,
        )
        if strides[-1] != argument.itemsize and shape[-1] > 1 and argument.size:
            raise ValueError("a kernel needs the last axis of an array to be contiguous")
        return kind, pack(argument.ctypes.data, *shape, *strides[:-1])
    if isinstance(argument, Record):
        return argument.packed
    if argument is None:
        return "none", b""
    if isinstance(argument, float):
        return "real", struct.pack("d", argument)
    return "integer", struct.pack("q", argument)


@cache
def _layout(dtype: np.dtype, axes: int) -> tuple[str, Callable[..., bytes]]:
    if dtype.name not in KINDS or not dtype.isnative:
        raise TypeError(f"a kernel cannot take an array of {dtype}")
    return f"{dtype.name}:{axes}", struct.Struct(f"{2 * axes}q").pack


def _unpacked(kind: str, words: Iterator[ir.Value]) -> Any:
    def read(kind: ir.Type) -> ir.Value:
        return builder().load(next(words), align=1, typ=kind)

    if "=" in kind:
        parts = (part.split("=") for part in kind.split())
        return SimpleNamespace(**{name: _unpacked(each, words) for name, each in parts})
    if ":" in kind:
        name, axes = kind.split(":")
        tensor = Tensor.of(name, int(axes), (read(INTEGER if i else POINTER) for i in count()))
        shift = INTEGER(np.dtype(name).itemsize.bit_length() - 1)
        strides = [Value(builder().ashr(in_bytes.code, shift)) for in_bytes in tensor.strides]
        return replace(tensor, strides=strides)
    return None if kind == "none" else Value(read(ir.DoubleType() if kind == "real" else INTEGER))
