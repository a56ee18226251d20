"""ASE's entry point: it declares the ``.ces`` format, and the calculator's name for ``ase run``.

``import ase.io`` runs this module for everyone, so it imports only what ASE has already loaded.
"""

from typing import IO, Any

from ase import Atoms
from ase.calculators.calculator import external_calculators, register_calculator_class
from ase.utils.plugins import ExternalIOFormat

CES = ExternalIOFormat("ClusterES restart file", "1B", module=__name__, glob="*.ces", ext="ces")


def read_ces(file: IO[bytes]) -> Atoms:
    """The atoms of a restart file with their results, for ``ase.io.read``."""
    from ase_clusteres._restart.archive import reading
    from ase_clusteres._restart.summary import single_point

    with reading(file) as archive:
        return single_point(archive)


class _LazyClusterES:
    """Calling this makes a ClusterES, which is only then imported."""

    def __new__(cls, *arguments: Any, **parameters: Any) -> Any:
        from ase_clusteres.calculator import ClusterES

        return ClusterES(*arguments, **parameters)


if "clusteres" not in external_calculators:
    register_calculator_class("clusteres", _LazyClusterES)
