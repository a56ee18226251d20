"""From the name that a chemist writes to libxc's full names, such as MGGA_X_TPSS."""

import difflib
import re
from collections.abc import Collection

OWN_DISPERSION = r"(_D|_D3|_3C|VDW)$"
"""How the full names end of functionals that were fitted together with such a correction."""
_DOUBLE_HYBRID = r"^(W?B2|DSD|REVDSD|DOD|PWPB95|XYG|MPW2|PBE02|WB97[XM]2$)|DH$"
_FULL_NAME = re.compile(r"(?:HYB_)?(?:LDA|GGA|MGGA)_(X|C|XC|K)(?:_(.*))?")
_ALIASES = {
    "BP86": "B88+P86",
    "BPW91": "B88+PW91",
    "OLYP": "OPTX+LYP",
    "OPBE": "OPTX+PBE",
    "HSE": "HSE06",
    "PBE1PBE": "PBEH",
}
"""Common names that libxc lacks."""


def refuse_incomplete(name: str) -> None:
    """Raise ValueError for a double hybrid, which libxc does not list."""
    if re.search(_DOUBLE_HYBRID, _key(name)):
        raise ValueError(
            f"{name} is a double hybrid, which needs MP2 correlation, so ClusterES cannot run it "
            "whole. Choose a hybrid, such as PBE0 or wB97X."
        )


def resolve(name: str, known: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """The name to store, and the parts that it stands for among the ``known`` full names.

    A name is that of a whole functional, one that exchange and correlation share, or such parts
    joined by + or a comma.
    """
    short = {(m[1], _key(m[2] or "")): m[0] for m in map(_FULL_NAME.fullmatch, known) if m}
    words = [word.strip().upper() for word in re.split("[+,]", _ALIASES.get(_key(name), name))]
    kinds: tuple[str, ...]
    if len(words) == 1 and words[0] not in known:
        key = _key(words[0])
        for kinds in ("XC",), ("X", "C"):
            parts = tuple(short.get((kind, key), "") for kind in kinds)
            if key and all(parts):
                return _spelled(parts[0]), parts
    else:
        kinds = ("X", "C") if len(words) == 2 else ("",) * len(words)
        pairs = zip(kinds, words, strict=True)
        parts = tuple(
            w if w in known else short.get((kind, _key(w) or "?"), "") for kind, w in pairs
        )
        if all(parts):
            return _key(name) if _key(name) in _ALIASES else "+".join(parts), parts
    whole = [
        full for (kind, key), full in short.items() if kind == "XC" or (("C", key) in short and key)
    ]
    nearest = difflib.get_close_matches(name.upper(), {_spelled(full) for full in whole}, n=1)
    raise LookupError("Nor has libxc that name." + "".join(f" Did you mean {n}?" for n in nearest))


def _key(name: str) -> str:
    return re.sub(r"[-_() ]", "", name.upper().replace("Ω", "W"))


def _spelled(full: str) -> str:
    """As papers print it, more or less."""
    match = _FULL_NAME.fullmatch(full)
    assert match
    return re.sub("^(W(?=B97)|R(?=2?SCAN))", lambda m: m[0].lower(), match[2].replace("_", "-"))
