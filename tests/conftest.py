import os
import sys
import tempfile
from pathlib import Path

import pytest

# Tests run side by side, one to a core; those of threads ask for them by name.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# They neither read nor fill the user's cache.
_CACHE = tempfile.TemporaryDirectory()
os.environ["XDG_CACHE_HOME"] = _CACHE.name
# For the benchmarks. It comes last, so that an installed ase_clusteres is the one that is tested.
sys.path.append(str(Path(__file__).parents[1]))


@pytest.fixture(params=["haswell", "nehalem"])
def older_processor(request, monkeypatch):
    """Kernels are compiled for vectors of 32 and of 16 bytes, if this processor can run them."""
    from ase_clusteres.solver.compiled import processor

    features = {"haswell": ["sse2", "avx", "avx2", "fma"], "nehalem": ["sse2", "sse4.2"]}
    listed = [f"+{feature}" for feature in features[request.param]]
    if not set(listed) <= set(processor.host().features.split(",")):
        pytest.skip(f"this processor cannot stand in for {request.param}")
    older = processor.Processor(request.param, ",".join(listed))
    monkeypatch.setattr(processor, "host", lambda: older)
