"""From LLVM's instructions to machine code in this process, by way of the user's cache."""

import hashlib
import inspect
import struct
import threading
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding, ir

from ase_clusteres.solver import cache as user_cache
from ase_clusteres.solver.compiled import processor
from ase_clusteres.solver.compiled.processor import Processor

_LOCK = threading.RLock()
_HEADER = struct.Struct("<39sq")
"""Of each function in a file of the cache: its name, and the length of its code."""
_loaded: dict[str, dict[str, bytes]] = {}
"""For each function: the code of those that it calls, and then its own."""


def symbol(body: Callable[..., Any], variant: Hashable, used: Iterable[type] = ()) -> str:
    """A name for a function, which changes with all that its code depends on.

    That includes the source in this folder, and in those of ``body`` and the ``used`` classes.
    """
    owners: list[Any] = [symbol, body, *(each for each in used if each.__module__ != "builtins")]
    sources = sorted({_digest(Path(inspect.getfile(owner)).parent) for owner in owners})
    identity = body.__module__, body.__qualname__, variant, sources
    text = repr((identity, processor.host(), binding.llvm_version_info))
    return f"kernel_{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def address(name: str, write: Callable[[ir.Module], None]) -> int:
    """That of the function ``name``. If it is new, ``write`` is asked to put it into a module."""
    with _LOCK:
        engine = _engine(processor.host())
        if name not in _loaded:
            stored = user_cache.load(name, private=True)
            codes = _parsed(stored) if stored else _compiled(name, write)
            for each, code in codes.items():
                if each not in _loaded:
                    engine.add_object_file(binding.ObjectFileRef.from_data(code))
                    _loaded[each] = codes if each == name else {each: code}
            engine.finalize_object()
        return int(engine.get_function_address(name))


def _compiled(name: str, write: Callable[[ir.Module], None]) -> dict[str, bytes]:
    write(source := ir.Module())
    target, module = _target(processor.host()), binding.parse_assembly(str(source))
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    # A kernel is unrolled and vectorized as it is written.
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    passes = binding.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)

    codes = {each: _loaded[each][each] for each in source.globals if each in _loaded}
    codes[name] = target.emit_object(module)
    parts = (_HEADER.pack(each.encode(), len(code)) + code for each, code in codes.items())
    user_cache.store(name, b"".join(parts))
    return codes


def _parsed(content: bytes) -> dict[str, bytes]:
    codes = {}
    while content:
        name, size = _HEADER.unpack_from(content)
        codes[name.decode()] = content[_HEADER.size :][:size]
        content = content[_HEADER.size + size :]
    return codes


@cache
def _digest(folder: Path) -> str:
    files = sorted(folder.glob("*.py*"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _target(host: Processor) -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(host.name, host.features, jit=True)


@cache
def _engine(host: Processor) -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _target(host))
