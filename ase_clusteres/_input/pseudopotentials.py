"""The ``pseudopotentials`` parameter: from what a user writes to the solver's models."""

import os
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from ase.units import Bohr

from ase_clusteres._errors import ClusterESWarning
from ase_clusteres._input.flaws import doubt_about
from ase_clusteres._input.generated import generated_potential
from ase_clusteres.solver.functionals import Functional, functional
from ase_clusteres.solver.pseudo.bundled import FAMILY_FOR_XC, bundled_gth, gth_family, gth_valences
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.evanescent import EvanescentCore, evanescent_core
from ase_clusteres.solver.pseudo.model import Pseudopotential, PseudopotentialError, require
from ase_clusteres.solver.pseudo.nucleus import bare_nucleus
from ase_clusteres.solver.pseudo.oncv.recipe import recipes

_GTH_NAME = re.compile(r"gth(?:-(pade|pbe|blyp))?(?:-q([0-9]{1,3}))?")
_ONCV_NAME = re.compile(r"oncv(?:-q([0-9]{1,3}))?")
_CHOICES = (
    "'oncv', 'gth', a valence such as 'oncv-q1', 'ec', 'ae', a file or directory, "
    "{'file': ..., 'name': ...} or {'z': ..., 'alpha': ..., 'radius': ...}"
)


@dataclass(frozen=True)
class _Location:
    """A file or a directory, and the entry to take from a CP2K file."""

    path: Path
    entry: str | None = None


# A string here is the name of a bundled kind, in lower case.
_Choice = str | _Location | EvanescentCore


class Implied(str):
    """The table of a functional. Unlike one that the user has named, it follows ``xc``."""


def implied_by(xc: str) -> Implied:
    """The first release's functionals keep its table, so that its scripts keep their energies."""
    return Implied("gth" if functional(xc).name in FAMILY_FOR_XC else "oncv")


def validate(spec: Any) -> None:
    """Check the form of the parameter, without touching any file."""
    _parse(spec)


def resolve(spec: Any, symbols: Iterable[str], xc: str) -> dict[str, Pseudopotential]:
    """The pseudopotential of each element, for the functional with the canonical name ``xc``.

    A hybrid or a meta-GGA takes those of its base functional.
    """
    choices, pseudos = {"default": implied_by(xc)} | _parse(spec), {}
    xc = functional(xc).base.name
    for symbol in dict.fromkeys(symbols):
        require(symbol in NUMBERS, f"{symbol!r} is not an element, so it has no pseudopotential.")
        pseudos[symbol] = _load(choices.get(symbol, choices["default"]), NUMBERS[symbol], xc)
    return pseudos


def lacks_waves(pseudo: Pseudopotential) -> bool:
    """Whether it is the table's, as release 2 stored it: without its partial waves."""
    return bool(_ONCV_NAME.fullmatch(pseudo.name)) and not pseudo.partial_waves


def unsuited(pseudos: Collection[Pseudopotential], xc: Functional) -> str | None:
    """A warning, if ``xc`` needs cores of its own and some of these cannot be given them."""
    names = [p.symbol for p in pseudos if p.number > p.valence and not p.partial_waves]
    if not (names and xc.has_own_cores):
        return None
    cure = "Use the default, pseudopotentials='oncv'."
    if any(map(lacks_waves, pseudos)):
        cure = "They come from an earlier release's file: calc.reset() replaces them."
    return (
        f"The potentials of {', '.join(names)} cannot be remade for {xc.name}, which may put "
        f"atomization energies off by 0.3 eV per atom. {cure}"
    )


def notes(pseudo: Pseudopotential, xc: str) -> list[str]:
    """What the log should say about a pseudopotential, beyond its name and valence."""
    xc = functional(xc).base.name
    if pseudo.bare or isinstance(pseudo.local, EvanescentCore):
        return []
    if _ONCV_NAME.fullmatch(pseudo.name):
        return _softer(pseudo, "oncv", recipes().get(pseudo.number, {}))
    bundled = _GTH_NAME.fullmatch(pseudo.name)
    if not (bundled and bundled[1]):
        lines = [f"{pseudo.name} has SHA-256 {pseudo.digest}"]
        if pseudo.made_from and (doubt := doubt_about(pseudo, xc)):
            lines.append(doubt)
        return [*lines, _mismatch(pseudo, xc)] if pseudo.xc not in (None, xc) else lines
    family = bundled[1]
    prefix = "gth" if family == gth_family(xc) else f"gth-{family}"
    lines = [] if prefix == "gth" else [_mismatch(pseudo, xc)]
    return lines + _softer(pseudo, prefix, gth_valences(pseudo.number, family))


def _softer(pseudo: Pseudopotential, table: str, valences: Iterable[int]) -> list[str]:
    """A line on the table's next potential with fewer electrons, if it has one."""
    fewer = [valence for valence in valences if valence < pseudo.valence]
    if not fewer:
        return []
    return [
        f"{pseudo.symbol} also has a softer potential with fewer electrons: "
        f"pseudopotentials={{'{pseudo.symbol}': '{table}-q{max(fewer)}'}}"
    ]


def _parse(spec: Any) -> dict[str, _Choice]:
    """The choice for each symbol that has its own, and any for ``default``."""
    if not isinstance(spec, Mapping) or "file" in spec:
        return {"default": _parse_choice(spec)}
    for key in spec:
        if key != "default" and key not in NUMBERS:
            guess = str(key).capitalize()
            raise PseudopotentialError(
                f"The keys of pseudopotentials are chemical symbols and 'default', not {key!r}."
                + (f" Did you mean {guess!r}?" if guess in NUMBERS else "")
            )
    return {key: _parse_choice(value) for key, value in spec.items()}


def _parse_choice(value: Any) -> _Choice:
    if isinstance(value, str):
        name = value.lower()
        if name in ("ec", "ae") or _GTH_NAME.fullmatch(name) or _ONCV_NAME.fullmatch(name):
            return name
    if _is_path(value):
        return _Location(Path(value))
    if isinstance(value, Mapping):
        entry = value.get("name")
        named = entry is None or (isinstance(entry, str) and entry)
        if value.keys() <= {"file", "name"} and _is_path(value.get("file")) and named:
            return _Location(Path(value["file"]), entry)
        numeric = all(isinstance(x, Real) and not isinstance(x, bool) for x in value.values())
        if value.keys() == {"z", "alpha", "radius"} and numeric:
            z, alpha, radius = (float(value[key]) for key in ("z", "alpha", "radius"))
            return EvanescentCore(z, alpha, radius / Bohr)
    raise PseudopotentialError(f"{value!r} is not a pseudopotential. Use {_CHOICES}.")


def _is_path(value: Any) -> bool:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    return isinstance(text, str) and bool(text.strip()) and "\0" not in text


def _load(choice: _Choice, number: int, xc: str) -> Pseudopotential:
    if isinstance(choice, _Location):
        return _load_file(choice, number, xc)
    if isinstance(choice, EvanescentCore):
        return evanescent_core(number, choice)
    if match := _ONCV_NAME.fullmatch(choice):
        return generated_potential(number, int(match[1]) if match[1] else None, xc)
    if match := _GTH_NAME.fullmatch(choice):
        valence = int(match[2]) if match[2] else None
        return bundled_gth(number, match[1] or gth_family(xc), valence)
    return evanescent_core(number) if choice == "ec" else bare_nucleus(number)


def _load_file(location: _Location, number: int, xc: str) -> Pseudopotential:
    # Imported late, so that a run with bundled potentials does not load the readers.
    from ase_clusteres.solver.pseudo.readers.detect import read_file
    from ase_clusteres.solver.pseudo.search import find_file

    path = Path(os.path.expanduser(location.path))  # noqa: PTH111 (Path's raises for ~nobody)
    if not path.exists():
        raise FileNotFoundError(
            f"There is no pseudopotential file or directory {str(path.absolute())!r}. "
            f"Use {_CHOICES}."
        )
    if path.is_dir():
        path = find_file(path, number)
    pseudo = read_file(path, number, location.entry, gth_family(xc))
    if doubt := doubt_about(pseudo, xc):
        warnings.warn(doubt, ClusterESWarning, stacklevel=4)
    if pseudo.xc not in (None, xc):
        warnings.warn(_mismatch(pseudo, xc), ClusterESWarning, stacklevel=4)
    return pseudo


def _mismatch(pseudo: Pseudopotential, xc: str) -> str:
    cure = f"Set xc='{pseudo.xc}', or use" if pseudo.xc in FAMILY_FOR_XC else "Use"
    return (
        f"{pseudo.name} was made for {pseudo.xc}, but xc is {xc}. "
        f"{cure} a pseudopotential for {pseudo.symbol} that was made for {xc}."
    )
