"""The ``pseudopotentials`` parameter: from what a user writes to the solver's models."""

import re
from collections.abc import Iterable
from typing import Any

from ase_clusteres.solver.pseudo.bundled import FAMILY_FOR_XC, bundled_gth
from ase_clusteres.solver.pseudo.elements import NUMBERS
from ase_clusteres.solver.pseudo.evanescent import evanescent_core
from ase_clusteres.solver.pseudo.model import Pseudopotential, PseudopotentialError
from ase_clusteres.solver.pseudo.nucleus import bare_nucleus

_GTH_NAME = re.compile(r"gth(?:-(pade|pbe|blyp))?(?:-q([0-9]{1,3}))?")


def validate(spec: Any) -> None:
    """Check the form of the parameter, without touching any file."""
    for choice in spec.values() if isinstance(spec, dict) else [spec]:
        if not (choice.lower() in ("ec", "ae") or _GTH_NAME.fullmatch(choice.lower())):
            raise PseudopotentialError(f"Unknown pseudopotential {choice!r}.")


def resolve(spec: Any, symbols: Iterable[str], xc: str) -> dict[str, Pseudopotential]:
    """The pseudopotential of each element."""
    validate(spec)
    choices = spec if isinstance(spec, dict) else {"default": spec}
    return {
        symbol: _load(choices.get(symbol, choices.get("default", "gth")), symbol, xc)
        for symbol in dict.fromkeys(symbols)
    }


def notes(pseudo: Pseudopotential, xc: str) -> list[str]:
    """Lines for the log."""
    return [f"{pseudo.name}, SHA-256 {pseudo.digest}"]


def _load(choice: str, symbol: str, xc: str) -> Pseudopotential:
    number = NUMBERS[symbol]
    if match := _GTH_NAME.fullmatch(choice.lower()):
        valence = int(match[2]) if match[2] else None
        return bundled_gth(number, match[1] or FAMILY_FOR_XC[xc], valence)
    return evanescent_core(number) if choice.lower() == "ec" else bare_nucleus(number)
