"""Each code's names for the functionals, translated into ours; other names pass through."""

import re
from collections.abc import Iterable

from ase_clusteres.solver.pseudo.text import printable

# The words that Quantum ESPRESSO may use for each; the first functional that covers all wins.
_ESPRESSO = {
    "LDA": {"LDA", "PZ"},
    "PW92": {"LDA", "PW"},
    "VWN": {"LDA", "VWN"},
    "PBE": {"PW", "PBX", "PBC", "PBE"},
    "PBEsol": {"PW", "PSX", "PSC", "PBESOL"},
    "revPBE": {"PW", "REVX", "RPB", "PBC", "PBE", "REVPBE"},
    "RPBE": {"PW", "HHNX", "PBC", "RPBE"},
    "BLYP": {"LYP", "B88", "BLYP"},
    "BP86": {"PZ", "B88", "P86", "BP"},
    "PW91": {"PW", "GGX", "GGC", "PW91"},
}
_ABINIT = {1: "LDA", 2: "LDA", 7: "PW92", 11: "PBE", 14: "revPBE", 15: "RPBE", 18: "BLYP"}
_CP2K = {"PADE": "LDA", "LDA": "LDA", "PBESOL": "PBEsol", "REVPBE": "revPBE"}
_LIBXC = {
    (20,): "LDA",
    (1, 9): "LDA",
    (1, 12): "PW92",
    (1, 13): "PW92",
    (1, 7): "VWN",
    (101, 130): "PBE",
    (116, 133): "PBEsol",
    (102, 130): "revPBE",
    (117, 130): "RPBE",
    (106, 131): "BLYP",
}


def from_espresso(text: str) -> str | None:
    """From a UPF header, such as ``SLA PW PBX PBC`` or ``XC-000I-000I-116L-133L``."""
    words = re.findall(r"[A-Z0-9]+", text.upper())
    if not words:
        return None
    if words[0] == "XC" and (numbers := re.findall(r"\b([0-9]{3})L\b", text.upper())):
        return _from_libxc(map(int, numbers))
    parts = set(words) - {"SLA", "NOGX", "NOGC"}
    known = (name for name, allowed in _ESPRESSO.items() if parts and parts <= allowed)
    return next(known, printable(" ".join(words), 40))


def from_abinit(code: int) -> str | None:
    """From ``pspxc``, which when negative holds two libxc numbers of three digits each."""
    if code < 0:
        return _from_libxc(divmod(-code, 1000))
    return _ABINIT.get(code, f"ABINIT's ixc {code}") if code else None


def from_cp2k(name: str) -> str | None:
    """From an entry's name, such as ``GTH-PBE-q4`` or ``GTH-NLCC-PBE``."""
    match = re.match(r"GTH-(?:NLCC[0-9]*-)?(?!Q[0-9]|NLCC)([A-Z0-9]{1,20})", name.upper())
    return _CP2K.get(match[1], match[1]) if match else None


def _from_libxc(numbers: Iterable[int]) -> str:
    key = tuple(sorted(filter(None, numbers)))
    return _LIBXC.get(key, printable(f"libxc's {' + '.join(map(str, key))}", 40))
