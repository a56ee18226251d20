"""Kohn-Sham DFT for molecules and clusters in spherical waves, as an ASE calculator."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ase_clusteres.calculator import ClusterES

__all__ = ["ClusterES"]
__version__ = "1.0.0"


def __getattr__(name: str) -> Any:
    # ASE imports this package for its file format, so the solver loads on first use only.
    if name == "ClusterES":
        from ase_clusteres.calculator import ClusterES

        return ClusterES
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
