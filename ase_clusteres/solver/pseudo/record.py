"""A pseudopotential as plain data, for restart files.

This is a stored format: keys and kinds may be added, but never changed or removed. A record is a
dict of JSON values and one-dimensional float arrays, in Hartree and bohr:

    number, name, digest, valence, occupations, xc    as in ``Pseudopotential``
    kmax                                              None for a bare nucleus
    local                                             a potential
    projectors                                        [{"strength": ..., "function": ...}, ...]
    core, density                                     a function, or None
    orbitals                                          [function, ...]
    core_tau                                          a function, or None; it may be missing
    partial_waves                                     likewise a dict of ``PartialWaves``' fields

Each potential and function is a dict with its ``kind`` and the fields listed for that kind below.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from numbers import Integral, Real
from typing import Any

import numpy as np

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.pseudo.evanescent import EvanescentCore
from ase_clusteres.solver.pseudo.gth import Gaussian, GaussianIon
from ase_clusteres.solver.pseudo.model import (
    MAX_L,
    Projector,
    Pseudopotential,
    PseudopotentialError,
    require,
)
from ase_clusteres.solver.pseudo.nucleus import Coulomb
from ase_clusteres.solver.pseudo.partial_waves import PartialWaves, Wave
from ase_clusteres.solver.pseudo.tabulated import Table, TabulatedIon

Kinds = dict[str, tuple[type, tuple[str, ...]]]

_POTENTIALS: Kinds = {
    "coulomb": (Coulomb, ("charge",)),
    "evanescent-core": (EvanescentCore, ("charge", "alpha", "radius")),
    "gaussian": (GaussianIon, ("charge", "radius", "coefficients")),
    "table": (TabulatedIon, ("charge", "step", "values")),
}
_FUNCTIONS: Kinds = {
    "gaussian": (Gaussian, ("l", "radius", "coefficients")),
    "table": (Table, ("l", "step", "values")),
}
_MESH, _WAVES = ("radius", "first", "step"), ("smooth", "true", "core")


def to_record(pseudo: Pseudopotential) -> dict[str, Any]:
    """The record of a pseudopotential, from which ``from_record`` rebuilds it exactly."""
    return {
        "number": pseudo.number,
        "name": pseudo.name,
        "digest": pseudo.digest,
        "valence": pseudo.valence,
        "occupations": list(pseudo.occupations),
        "xc": pseudo.xc,
        "kmax": None if pseudo.bare else pseudo.kmax,
        "local": _store(pseudo.local, _POTENTIALS),
        "projectors": [
            {"strength": projector.strength, "function": _store(projector.function, _FUNCTIONS)}
            for projector in pseudo.projectors
        ],
        "core": pseudo.core and _store(pseudo.core, _FUNCTIONS),
        "density": pseudo.density and _store(pseudo.density, _FUNCTIONS),
        "orbitals": [_store(orbital, _FUNCTIONS) for orbital in pseudo.orbitals],
        "core_tau": pseudo.core_tau and _store(pseudo.core_tau, _FUNCTIONS),
        "partial_waves": pseudo.partial_waves and _store_waves(pseudo.partial_waves),
    }


def from_record(record: Mapping[str, Any]) -> Pseudopotential:
    """Check a record and rebuild its pseudopotential; lists serve as well as arrays."""
    try:
        return _rebuild(record)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        problem = f"{error} is missing or unknown." if isinstance(error, KeyError) else error
        raise PseudopotentialError(f"The stored pseudopotential is damaged: {problem}") from error


def _rebuild(record: Mapping[str, Any]) -> Pseudopotential:
    local = _restore(record["local"], _POTENTIALS)
    bare = isinstance(local, Coulomb)
    core, density, core_tau = (
        None if entry is None else _restore(entry, _FUNCTIONS)
        for entry in (record["core"], record["density"], record.get("core_tau"))
    )
    waves = record.get("partial_waves")
    pseudo = Pseudopotential(
        number=_integer(record["number"]),
        name=_text(record["name"]),
        digest=_text(record["digest"]),
        valence=_real(record["valence"]),
        occupations=_reals(record["occupations"]),
        xc=None if record["xc"] is None else _text(record["xc"]),
        local=local,
        kmax=math.inf if bare else _real(record["kmax"]),
        projectors=tuple(
            Projector(_restore(entry["function"], _FUNCTIONS), _real(entry["strength"]))
            for entry in record["projectors"]
        ),
        core=core,
        density=density,
        orbitals=tuple(_restore(entry, _FUNCTIONS) for entry in record["orbitals"]),
        bare=bare,
        partial_waves=None if waves is None else _restore_waves(waves),
        core_tau=core_tau,
    )
    require(local.charge == pseudo.valence, "its local potential belongs to another valence.")
    require(
        math.isclose(sum(pseudo.occupations), pseudo.valence)
        and min(pseudo.occupations) >= 0
        and len(pseudo.occupations) <= MAX_L + 1,
        "its occupations are not those of a neutral atom.",
    )
    require(pseudo.kmax > 0, "its kmax is not positive.")
    require(all(f.l == 0 for f in (core, density, core_tau) if f), "a density is not spherical.")
    return pseudo


def _store(part: object, kinds: Kinds) -> dict[str, Any]:
    kind = {cls: kind for kind, (cls, _) in kinds.items()}[type(part)]
    fields = {name: getattr(part, name) for name in kinds[kind][1]}
    return {"kind": kind} | {k: list(v) if isinstance(v, tuple) else v for k, v in fields.items()}


def _restore(entry: Mapping[str, Any], kinds: Kinds) -> Any:
    cls, names = kinds[entry["kind"]]
    return cls(**{name: _CONVERTERS.get(name, _real)(entry[name]) for name in names})


def _store_waves(partial: PartialWaves) -> dict[str, Any]:
    lists = {name: [asdict(wave) for wave in getattr(partial, name)] for name in _WAVES}
    return {name: getattr(partial, name) for name in _MESH} | lists


def _restore_waves(entry: Mapping[str, Any]) -> PartialWaves:
    radius, first, step = (_real(entry[name]) for name in _MESH)
    smooth, true, core = (
        tuple(Wave(_integer(w["l"]), _real(w["electrons"]), _array(w["values"])) for w in waves)
        for waves in (entry[name] for name in _WAVES)
    )
    partial = PartialWaves(radius, first, step, smooth, true, core)
    require(
        0 < first < radius < first * math.exp(step * true[0].values.size)
        and [wave.l for wave in smooth] == [wave.l for wave in true]
        and all(
            0 <= w.l <= MAX_L
            and w.values.shape == partial.radii.shape
            and np.isfinite(w.values).all()
            for w in (*smooth, *true, *core)
        ),
        "its partial waves do not fit each other or their mesh.",
    )
    return partial


def _integer(value: Any) -> int:
    require(isinstance(value, Integral), "a whole number was expected.")
    return int(value)


def _real(value: Any) -> float:
    require(isinstance(value, Real) and math.isfinite(value), "a finite number was expected.")
    return float(value)


def _reals(values: Any) -> tuple[float, ...]:
    return tuple(_real(value) for value in values)


def _array(values: Any) -> Array:
    return np.array(values, dtype=float)


def _text(value: Any) -> str:
    require(isinstance(value, str) and value.isprintable(), "one line of text was expected.")
    return str(value)


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "l": _integer,
    "coefficients": _reals,
    "values": _array,
}
