"""Systems that use a restart file's own pseudopotentials, whose files may be gone."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ase import Atoms

from ase_clusteres._system import make_system
from ase_clusteres.solver.domain.system import System
from ase_clusteres.solver.pseudo.model import Pseudopotential


def system_with(
    stored: Iterable[Pseudopotential], atoms: Atoms, parameters: Mapping[str, Any]
) -> tuple[System, list[str]]:
    """``make_system``, with the ``stored`` pseudopotentials for the elements that have one."""
    known, spec = {pseudo.symbol: pseudo for pseudo in stored}, parameters["pseudopotentials"]
    if not known:
        return make_system(atoms, parameters)
    # Only the valences enter the checks, so ions of the same charge stand in and no file is read.
    stand_ins = {s: {"z": p.valence, "alpha": 3.5, "radius": 0.25} for s, p in known.items()}
    others = spec if isinstance(spec, Mapping) and "file" not in spec else {"default": spec}
    system, remarks = make_system(
        atoms, {**parameters, "pseudopotentials": {**others, **stand_ins}}
    )
    return replace(system, pseudos=tuple(known.get(p.symbol, p) for p in system.pseudos)), remarks
