"""Imports run one way: down through the solver's folders, and never out of it to ASE."""

import ast
import sys
from pathlib import Path

import pytest

from ase_clusteres import solver

ROOT = Path(solver.__file__).parent
TOP_TO_BOTTOM = [
    "properties",
    "scf",
    "terms",
    "planning",
    "discretization",
    "system",
    "eigen",
    "pseudo",
    "transforms",
    "symmetry",
    "basis",
    "parallel",
    "functionals",
    "arrays",
]
LIBRARIES = {"numpy", "scipy", "spglib", "threadpoolctl", "mpi4py", "shtns"}


def imported_names(source):
    """The dotted name of everything imported, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from (f"{module}.{alias.name}" for alias in node.names)


def forbidden_imports(source, layer):
    below = TOP_TO_BOTTOM[TOP_TO_BOTTOM.index(layer) :]
    allowed = [*sys.stdlib_module_names, *LIBRARIES, *(f"{solver.__name__}.{b}" for b in below)]
    prefixes = tuple(f"{name}." for name in allowed)
    return [name for name in imported_names(source) if not f"{name}.".startswith(prefixes)]


def test_every_module_has_a_layer():
    layers = {Path(path.relative_to(ROOT).parts[0]).stem for path in ROOT.rglob("*.py")}
    assert layers == {*TOP_TO_BOTTOM, "__init__"}
    assert not list(imported_names((ROOT / "__init__.py").read_bytes()))


@pytest.mark.parametrize("layer", TOP_TO_BOTTOM)
def test_layer_imports_only_what_lies_below(layer):
    paths = [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]
    found = [(p.name, name) for p in paths for name in forbidden_imports(p.read_bytes(), layer)]
    assert paths
    assert not found


@pytest.mark.parametrize(
    "source",
    [
        "import ase.units",
        "from ase_clusteres import calculator",
        "from ase_clusteres.solver import scf",
        "from ..scf import loop",
        "def late():\n    from ase_clusteres.solver.terms.xc import ExchangeCorrelation",
    ],
)
def test_the_check_sees_every_kind_of_import(source):
    assert forbidden_imports(source, "planning")
