import os
import sys
import tempfile
from pathlib import Path

# Tests run side by side, one to a core; those of threads ask for them by name.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# They neither read nor fill the user's cache of potentials.
_CACHE = tempfile.TemporaryDirectory()
os.environ["XDG_CACHE_HOME"] = _CACHE.name
# For the benchmarks. It comes last, so that an installed ase_clusteres is the one that is tested.
sys.path.append(str(Path(__file__).parents[1]))
