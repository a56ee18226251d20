"""The calculator's parameters: their defaults and their checks."""

import difflib
import io
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from ase.units import Bohr, Hartree

from ase_clusteres._errors import InputError
from ase_clusteres._input import foreign
from ase_clusteres._input import pseudopotentials as _pseudopotentials
from ase_clusteres.solver.basis.quadrature import RADIAL_RULES
from ase_clusteres.solver.functionals import Functional, functional, method
from ase_clusteres.solver.functionals.built_in import SHARES, name_with_share
from ase_clusteres.solver.functionals.dispersion import MODELS
from ase_clusteres.solver.scf.settings import EIGENSOLVERS, QUANTITIES
from ase_clusteres.solver.specification import Specification, Units
from ase_clusteres.solver.terms.dispersion import DispersionModel
from ase_clusteres.solver.terms.electric_field import UniformField
from ase_clusteres.solver.terms.point_charges import FixedCharges
from ase_clusteres.solver.transforms.angular import BACK_ENDS

Check = Callable[[str, Any], Any]
"""Takes a parameter's name and value; returns the value in plain Python types, or raises."""


class Parameter(NamedTuple):
    default: Any
    check: Check
    specification: type[Specification] | None = None
    """That of the optional term which it switches on."""


UNITS = Units(Bohr, Hartree)
_LARGEST = sys.float_info.max
_HUGE = 1e100
"""A coordinate above this would overflow when it is squared."""


def _refuse(name: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{name} must be {wanted}, not {value!r}.")


def _number(
    wanted: str = "a finite number", holds: Callable[[float], bool] = math.isfinite
) -> Check:
    def check(name: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise _refuse(name, wanted, value)
        if not (abs(value) <= _LARGEST and holds(float(value))):
            raise _refuse(name, wanted, value)
        return float(value)

    return check


def _positive(unit: str) -> Check:
    return _number(f"a positive number, in {unit}", lambda value: value > 0)


def _integer(least: int) -> Check:
    def check(name: str, value: Any) -> int:
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not whole or not least <= value <= _LARGEST:
            raise _refuse(name, f"a whole number, at least {least}", value)
        return int(value)

    return check


def _several(count: int, each: Check) -> Check:
    def check(name: str, value: Any) -> list[Any]:
        if not isinstance(value, list | tuple) or len(value) != count:
            raise _refuse(name, f"{count} numbers", value)
        return [each(f"each part of {name}", part) for part in value]

    return check


def _one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise _refuse(name, "one of " + ", ".join(map(repr, choices)), value)
        return value.lower()

    return check


def _table(**checks: Check) -> Check:
    def check(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise _refuse(name, "a dict with any of the keys " + ", ".join(checks), value)
        _reject_unknown(value, checks, f"key of {name}")
        return {key: checks[key](f"{name}[{key!r}]", part) for key, part in value.items()}

    return check


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, int) or value not in (0, 1):
        raise _refuse(name, "True or False", value)
    return bool(value)


def _symmetry(name: str, value: Any) -> bool | float:
    wanted = "True, False or a tolerance between 0 and 0.5 Å"
    return (
        value if isinstance(value, bool) else _number(wanted, lambda x: 0 < x <= 0.5)(name, value)
    )


def _direction(name: str, value: Any) -> list[float]:
    vector = _several(3, _number())(name, value)
    if not any(vector):
        raise _refuse(name, "a direction, so not all zero", value)
    return vector


def _rows(*columns: str) -> Check:
    def check(name: str, value: Any) -> list[list[float]]:
        wanted = f"{len(columns)} finite numbers: {', '.join(columns)}"
        if not isinstance(value, list):
            raise _refuse(name, f"a list of rows, each of {wanted}", value)
        for index, row in enumerate(value):
            complete = isinstance(row, list) and len(row) == len(columns)
            if not complete or not all(type(x) in (int, float) and abs(x) < _HUGE for x in row):
                raise _refuse(f"Row {index} of {name}", wanted, row)
        return [[float(x) for x in row] for row in value]

    return check


def _xc(name: str, value: Any) -> str:
    try:
        return method(str(value)).name
    except ValueError as error:
        raise InputError(str(error)) from None


def _dispersion(name: str, value: Any) -> str:
    spelled = re.sub(r"[-_() ]", "", value).replace("30", "3zero") if isinstance(value, str) else ""
    return _one_of(*MODELS)(name, spelled if spelled.lower() in MODELS else value)


def _pseudos(name: str, value: Any) -> Any:
    _pseudopotentials.validate(value)
    return value


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise _refuse(name, "a path", value)
    return value


def _log(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return _path(name, value)
    if not hasattr(value, "write") or isinstance(value, io.RawIOBase | io.BufferedIOBase):
        raise _refuse(name, "'-', a path, a file that is open in text mode, or None", value)
    return value


def _communicator(name: str, value: Any) -> Any:
    if not (hasattr(value, "rank") and hasattr(value, "size")):
        raise _refuse(name, "an mpi4py communicator", value)
    return value


PARAMETERS = {
    "xc": Parameter("LDA", _xc),
    "exact_exchange": Parameter(None, _number("a share between 0 and 1", lambda x: 0 <= x <= 1)),
    "dispersion": Parameter(None, _dispersion, DispersionModel),
    "pseudopotentials": Parameter(_pseudopotentials.implied_by("LDA"), _pseudos),
    "accuracy": Parameter(0.01, _number("at least 1e-6, in eV per atom", lambda x: x >= 1e-6)),
    "ecut": Parameter(None, _positive("eV")),
    "lmax": Parameter(None, _integer(0)),
    "mmax": Parameter(None, _integer(0)),
    "axis": Parameter(None, _direction),
    "nradial": Parameter(None, _integer(1)),
    "vacuum": Parameter(None, _positive("Å")),
    "radius": Parameter(None, _positive("Å")),
    "center": Parameter(None, _several(3, _number())),
    "oversampling": Parameter(None, _number("between 1 and 4", lambda x: 1 <= x <= 4)),
    "quadrature": Parameter("auto", _one_of("auto", *RADIAL_RULES)),
    "charge": Parameter(None, _number()),
    "spinpol": Parameter(None, _flag),
    "magmom": Parameter(None, _number()),
    "multiplicity": Parameter(None, _integer(1)),
    "open_shell": Parameter("lowest", _one_of("lowest", "shared")),
    "smearing": Parameter(0.01, _number("zero or positive, in eV", lambda x: x >= 0)),
    "nbands": Parameter(None, _integer(1)),
    "field": Parameter(None, _several(3, _number()), UniformField),
    "point_charges": Parameter(None, _rows("x", "y", "z", "charge"), FixedCharges),
    "symmetry": Parameter(True, _symmetry),
    "eigensolver": Parameter("auto", _one_of("auto", *EIGENSOLVERS)),
    "subspace": Parameter("auto", _one_of("auto", "lapack", "scalapack")),
    "mixer": Parameter(
        None,
        _table(
            quantity=_one_of(*QUANTITIES),
            beta=_number("above 0 and at most 1", lambda x: 0 < x <= 1),
            history=_integer(1),
        ),
    ),
    "convergence": Parameter(
        None,
        _table(energy=_positive("eV per atom"), density=_positive("electrons per electron")),
    ),
    "maxiter": Parameter(200, _integer(1)),
    "transform": Parameter("auto", _one_of("auto", *BACK_ENDS)),
    "threads": Parameter(None, _integer(1)),
    "comm": Parameter(None, _communicator),
    "process_grid": Parameter(None, _several(2, _integer(1))),
    "checkpoint": Parameter(None, _path),
    "txt": Parameter("-", _log),
}
DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}
INCIDENTAL = frozenset({"txt", "checkpoint", "maxiter", "threads"})
"""A change of these leaves the results valid."""
_ALTERNATIVES = (("ecut", "nradial"), ("vacuum", "radius"))


def specifications() -> list[type[Specification]]:
    """Those of all the optional terms, in the order in which their energies are listed."""
    return [each.specification for each in PARAMETERS.values() if each.specification]


def optional_terms(parameters: Mapping[str, Any]) -> tuple[Specification, ...]:
    """Those that the parameters switch on."""
    try:
        return tuple(filter(None, (kind.given(parameters, UNITS) for kind in specifications())))
    except ValueError as error:
        raise InputError(str(error)) from None


def checked(current: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``changes`` in plain types, once they are known to be valid beside the ``current`` ones."""
    changes = _without_alias(changes)
    for name in changes:
        if name not in DEFAULTS and (answer := foreign.KEYWORDS.get(str(name).lower())):
            raise InputError(f"{name!r} is not a parameter of ClusterES. {answer}")
    _reject_unknown(changes, DEFAULTS, "parameter of ClusterES")
    result = {}
    for name, value in changes.items():
        default, check, _ = PARAMETERS[name]
        optional = value is None and (default is None or name in ("txt", "pseudopotentials"))
        result[name] = None if optional else check(name, _plain(value))
    for pair in _ALTERNATIVES:
        given = [name for name in pair if result.get(name) is not None]
        if len(given) == 2:
            raise InputError(f"Give {pair[0]} or {pair[1]}, not both.")
        if given:
            result |= {name: None for name in pair if name not in given}
    merged = as_given({**current, **result})
    _check_spin(merged)
    functional_of(merged)
    optional_terms(merged)
    if merged["pseudopotentials"] is None:
        result["pseudopotentials"] = _pseudopotentials.implied_by(merged["xc"])
    return result


def functional_of(parameters: Mapping[str, Any]) -> Functional:
    """That of ``xc``, with any other share of ``exact_exchange``."""
    named, share = functional(parameters["xc"]), parameters["exact_exchange"]
    if share is None:
        return named
    if named.name not in SHARES:
        raise InputError(
            f"exact_exchange changes the share in {' or '.join(SHARES)}, but xc is {named.name}. "
            "Choose one of those, or set exact_exchange=None."
        )
    return functional(name_with_share(named.name, share))


def as_given(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """With None for a table that the user has not named. ``checked`` fills it in again."""
    implied = isinstance(parameters["pseudopotentials"], _pseudopotentials.Implied)
    return {**parameters, "pseudopotentials": None} if implied else dict(parameters)


def without_defaults(parameters: Mapping[str, Any]) -> dict[str, Any]:
    defaults = DEFAULTS | {"pseudopotentials": _pseudopotentials.implied_by(parameters["xc"])}
    return {name: value for name, value in parameters.items() if value != defaults[name]}


def _without_alias(changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """``mult``, which geomeTRIC passes, is a second name for ``multiplicity``."""
    if "mult" not in changes:
        return changes
    given = [_plain(changes[k]) for k in ("multiplicity", "mult") if changes.get(k) is not None]
    if len(given) == 2 and given[0] != given[1]:
        raise InputError("mult is a second name for multiplicity: give only one of them.")
    others = {name: value for name, value in changes.items() if name != "mult"}
    return others | {"multiplicity": given[0] if given else None}


def _check_spin(parameters: Mapping[str, Any]) -> None:
    magmom, multiplicity = parameters["magmom"], parameters["multiplicity"]
    if parameters["spinpol"] is False and magmom:
        raise InputError("A non-zero magmom needs spin: remove spinpol=False, or magmom.")
    if multiplicity is None:
        return
    if parameters["spinpol"] is False and multiplicity > 1:
        raise InputError(f"multiplicity={multiplicity} needs spin: remove spinpol=False.")
    if magmom is not None and abs(magmom) != multiplicity - 1:
        raise InputError(
            f"multiplicity={multiplicity} means magmom={multiplicity - 1}, not {magmom:g}. "
            "Give one of them, and leave the other out or set it to None."
        )


def _plain(value: Any) -> Any:
    """Paths and NumPy's types as Python's own, which trajectories and databases can store."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {_plain(key): _plain(part) for key, part in value.items()}
    return [_plain(part) for part in value] if isinstance(value, list | tuple) else value


def _reject_unknown(given: Iterable[Any], known: Mapping[str, Any], what: str) -> None:
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
            cure = f"Did you mean {nearest[0]!r}?" if nearest else f"There are: {', '.join(known)}."
            raise InputError(f"{name!r} is not a {what}. {cure}")
