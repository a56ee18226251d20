"""Kohn-Sham DFT for molecules and clusters in spherical waves, as an ASE calculator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ase_clusteres._errors import ClusterESWarning, InputError
    from ase_clusteres.calculator import ClusterES

__all__ = ["ClusterES", "ClusterESWarning", "InputError"]
__version__ = "1.2.0"

_HOMES = {"ClusterES": "calculator", "ClusterESWarning": "_errors", "InputError": "_errors"}


def __getattr__(name: str) -> Any:
    # ASE imports this package for its file format, and the solver runs without ASE. So neither is
    # loaded until it is needed.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
