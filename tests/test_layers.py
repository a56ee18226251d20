"""Imports run one way, no module touches another's private names, and the solver knows no ASE."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import ase_clusteres

PACKAGE = ase_clusteres.__name__
ROOT = Path(ase_clusteres.__file__).parent
TOP_TO_BOTTOM = [
    "_cli",
    "plot",
    "scan",
    "optimize",
    "_geometry",
    "response",
    "calculator",
    "_embedding",
    "_protocol",
    "_engine",
    "_restart",
    "_log",
    "_output",
    "_input",
    "_machine",
    "_errors",
    "solver.linear_response",
    "solver.response",
    "solver.ground_state",
    "solver.open_shell",
    "solver.converge",
    "solver.job",
    "solver.events",
    "solver.failures",
    "solver.properties",
    "solver.scf",
    "solver.planning",
    "solver.terms",
    "solver.discretization",
    "solver.system",
    "solver.specification",
    "solver.eigen",
    "solver.pseudo",
    "solver.transforms",
    "solver.symmetry",
    "solver.basis",
    "solver.parallel",
    "solver.functionals",
    "solver.compiled",
    "solver.cache",
    "solver.arrays",
]
SOLVER_LIBRARIES = {"numpy", "scipy", "llvmlite", "spglib", "threadpoolctl", "mpi4py", "shtns"}
ENTRY_POINTS = {PACKAGE, f"{PACKAGE}._restart.ase_format"}
"""Python and ASE come in here. Each hands on to the calculator, but only when it is asked for."""
MODULES = {
    ".".join([PACKAGE, *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__"): (
        path.read_bytes()
    )
    for path in ROOT.rglob("*.py")
}


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def layer_of(name):
    return next((layer for layer in TOP_TO_BOTTOM if within(name, f"{PACKAGE}.{layer}")), None)


def imported_names(source):
    """The dotted name of everything imported, inside functions and for annotations too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from (f"{module}.{alias.name}" for alias in node.names)


def forbidden_imports(source, layer):
    def allowed(name):
        library, in_solver = name.split(".")[0], within(layer, "solver")
        if name in (PACKAGE, f"{PACKAGE}.__version__"):
            return not in_solver
        if library in (PACKAGE, ""):
            return layer_of(name) in TOP_TO_BOTTOM[TOP_TO_BOTTOM.index(layer) :]
        return not in_solver or library in {*sys.stdlib_module_names, *SOLVER_LIBRARIES}

    return [name for name in imported_names(source) if not allowed(name)]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(source):
    """The private names that a module imports, or uses as attributes without defining them."""
    own, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.ClassDef):
            parts = (part for line in node.body for part in ast.iter_child_nodes(line))
            own.update(part.id for part in parts if isinstance(part, ast.Name))
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            defined = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (own if defined else used).add(node.attr)
    imported = {name for name in imported_names(source) if name not in MODULES}
    return (used - own) | {name for name in imported if is_private(name.rpartition(".")[2])}


def import_order(modules):
    """The modules with each after those that it imports. A circle raises CycleError."""
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported_names(s)}
        for module, s in modules.items()
    }
    return list(TopologicalSorter(graph).static_order())


def test_every_module_has_a_layer():
    assert {name for name in MODULES if not layer_of(name)} == {PACKAGE, f"{PACKAGE}.solver"}
    assert not list(imported_names(MODULES[f"{PACKAGE}.solver"]))


@pytest.mark.parametrize("layer", TOP_TO_BOTTOM)
def test_layer_imports_only_what_lies_below(layer):
    names = [name for name in MODULES if layer_of(name) == layer and name not in ENTRY_POINTS]
    assert names
    assert not [(name, bad) for name in names for bad in forbidden_imports(MODULES[name], layer)]


def test_no_module_uses_the_private_names_of_another():
    found = {name: foreign_private_names(source) for name, source in MODULES.items()}
    assert not {name: private for name, private in found.items() if private}


def test_there_is_no_circle_of_imports():
    # The package's own module, which holds the version, imports the others only on demand.
    assert set(import_order(MODULES | {PACKAGE: ""})) >= set(MODULES)


@pytest.mark.parametrize(
    ("source", "layer"),
    [
        ("import ase.units", "solver.planning"),
        ("from ase_clusteres import calculator", "solver.planning"),
        ("from ase_clusteres.solver import scf", "solver.planning"),
        ("from ..scf import loop", "solver.planning"),
        ("def late():\n    from ase_clusteres.solver.scf.state import State", "solver.planning"),
        ("from ase_clusteres import InputError", "solver.ground_state"),
        ("from ase_clusteres import ClusterES", "_output"),
        ("if TYPE_CHECKING:\n    from ase_clusteres.calculator import ClusterES", "_restart"),
    ],
)
def test_the_check_sees_every_kind_of_import(source, layer):
    assert forbidden_imports(source, layer)


@pytest.mark.parametrize(
    "source",
    [
        "calc._engine.last",
        "calc._live = None",
        "from ase_clusteres.scan import _fit",
        "class Mixin:\n    def get(self):\n        return self._solution()",
    ],
)
def test_the_check_sees_every_kind_of_private_name(source):
    assert foreign_private_names(source)


def test_the_check_sees_a_circle():
    with pytest.raises(CycleError):
        import_order({"a": "from b import x", "b": "def late():\n    import a"})
