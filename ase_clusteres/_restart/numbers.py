"""Checks of the numbers in a restart file's header.

A wrong one would else show later as an obscure error, or ask for tables without end.
"""

from collections.abc import Iterable
from typing import Any

from ase_clusteres._restart.archive import Record, require

_HUGE = 1e15
"""No energy, length or count in atomic units comes near this."""
_FINEST_GRID = 8
"""The largest oversampling, twice what the parameter allows."""
_HARDEST_CORE = 1e3
"""In 1/bohr, far above the wave number of any model core."""


def check_numbers(record: Record) -> None:
    """Refuse a ``solution`` whose scalars have the wrong type, or a value that cannot be."""
    system, scf, resolution, request = (
        record[key] for key in ("system", "scf", "resolution", "request")
    )
    for table in "energies", "errors", "caution":
        _check(record[table], record[table], -_HUGE)
    _check(system, ["smearing"])
    _check(system, ["spins"], 1, 2, whole=True)
    _check(system, ["fixed_moment"], -_HUGE, optional=True)
    require(system.get("atom_kmax") is None, "it holds a draft")
    _check(scf, ["smearing"])
    _check(scf, ["step"], whole=True)
    _check(record, ["bands"], 1, whole=True, optional=True)
    _check(request, ["accuracy"])
    _check(request, ["ecut", "vacuum", "radius", "oversampling", "symmetry"], optional=True)
    _check(request, ["lmax", "nradial"], whole=True, optional=True)
    _check(resolution, ["lmax"], whole=True)
    # The grid, which the file must really hold, bounds the size of the tables.
    _check(resolution, ["nradial"], 1, len(record["fields"]["radii"]), whole=True, optional=True)
    _check(resolution, ["ecut", "tolerance", "core_reach", "contraction"], optional=True)
    _check(
        resolution,
        ["oversampling", "xc_oversampling", "pair_oversampling"],
        1,
        _FINEST_GRID,
        optional=True,
    )
    _check(resolution, ["core_kmax"], 0, _HARDEST_CORE, optional=True)
    require(resolution["ecut"] or resolution["nradial"], "its basis has no cutoff")


def _check(
    record: Record,
    names: Iterable[str],
    least: float = 0,
    most: float = _HUGE,
    *,
    whole: bool = False,
    optional: bool = False,
) -> None:
    require(isinstance(record, dict), "a table of numbers is something else")
    for name in names:
        value: Any = record.get(name)
        if value is not None or not optional:
            sound = type(value) in ((int,) if whole else (int, float)) and least <= value <= most
            require(sound, f"its {name!r} is not a possible number")
