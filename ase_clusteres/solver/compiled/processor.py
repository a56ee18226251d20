"""The vector unit that kernels are compiled for."""

from functools import cache
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numpy.typing import DTypeLike


class Processor(NamedTuple):
    """Its name and features as LLVM spells them."""

    name: str
    features: str

    @property
    def vector_bytes(self) -> int:
        return 64 if self.has("avx512f") else 32 if self.has("avx") else 16

    @property
    def registers(self) -> int:
        """The number of vectors that it holds at once."""
        return 16 if self.has("sse2") and not self.has("avx512f") else 32

    def has(self, feature: str) -> bool:
        return f"+{feature}," in f"{self.features},"


@cache
def host() -> Processor:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        # On some systems LLVM knows the features only by the processor's name.
        features = ""
    return Processor(binding.get_host_cpu_name(), features)


def lanes(dtype: DTypeLike) -> int:
    """The numbers in one vector."""
    return _lanes(host(), np.dtype(dtype).itemsize)


@cache
def _lanes(processor: Processor, itemsize: int) -> int:
    return processor.vector_bytes // itemsize
