"""From the name that a chemist writes to libxc's full names, such as MGGA_X_TPSS."""

import difflib
import re
from collections.abc import Collection

OWN_DISPERSION = r"(_D|_3C|VDW|COACH)$"
"""How the full names end of functionals that were fitted together with such a correction."""
_DOUBLE_HYBRID = r"^(W?B2|DSD|REVDSD|DOD|PWPB95|XYG|MPW2|PBE02|WB97[XM]2$)|(?<!BHAN)DH$"
_FULL_NAME = re.compile(r"(?:HYB_)?(?:LDA|GGA|MGGA)_(X|C|XC|K)(?:_(.*))?")
_PAIRS = {
    "BP86": "B88+P86",
    "BPW91": "B88+PW91",
    "BPBE": "B88+PBE",
    "BOP": "B88+OP_B88",
    "OLYP": "OPTX+LYP",
    "OPBE": "OPTX+PBE",
    "LSDA": "LDA+VWN_RPA",
    "THCTHHYB": "HYB_MGGA_X_TAU_HCTH+HYB_TAU_HCTH",
    "SCANVV10": "SCAN+SCAN_VV10",
    "SCANRVV10": "SCAN+SCAN_RVV10",
    "REVSCANVV10": "REVSCAN+REVSCAN_VV10",
}
"""Common names of an exchange with a correlation, which libxc lacks."""
_SPELLINGS = {
    "B1B95": "B88B95",
    "BHLYP": "BHANDHLYP",
    "BHHLYP": "BHANDHLYP",
    "BP": "BP86",
    "HSE": "HSE06",
    "HSEH1PBE": "HSE06",
    "MPW1PW91": "MPW1PW",
    "PBE1PBE": "PBEH",
    "PW91PW91": "PW91",
    "REVTPSSREVTPSS": "REVTPSS",
    "SVWN": "LSDA",
    "THCTH": "TAU-HCTH",
    "TPSSTPSS": "TPSS",
}
"""Those of Gaussian, ORCA and PySCF."""
_PARTS = {
    ("X", "LDA"): "LDA_X",
    ("X", "SLATER"): "LDA_X",
    ("C", "VWN5"): "LDA_C_VWN",
    # These short names each fit two of libxc's.
    ("X", "TAUHCTH"): "MGGA_X_TAU_HCTH",
    ("X", "ERF"): "HYB_LDA_X_ERF",
    ("X", "PBEERFGWS"): "HYB_GGA_X_PBE_ERF_GWS",
    ("C", "CHACHIYO"): "GGA_C_CHACHIYO",
    ("XC", "ZLP"): "LDA_XC_ZLP",
}
_EXCHANGE_ALONE = "B88"
"""libxc has a correlation of that name too, but nobody means the two together."""


def refuse_incomplete(name: str) -> None:
    """Raise ValueError for a double hybrid, which libxc does not list."""
    if re.search(_DOUBLE_HYBRID, key_of(name)):
        raise ValueError(
            f"{name} is a double hybrid, which needs MP2 correlation, so ClusterES cannot run it "
            "whole. Choose a hybrid, such as PBE0 or wB97X."
        )


def resolve(name: str, known: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """The name to store, and the parts that it stands for among the ``known`` full names.

    A name is that of a whole functional, one that exchange and correlation share, that of either
    alone, or such parts joined by + or a comma.
    """
    short, name = _by_short_name(known), _SPELLINGS.get(key_of(name), name)
    pair = _PAIRS.get(key_of(name))
    words = [word.strip().upper() for word in re.split("[+,]", pair or name)]
    key = key_of(words[0])
    if len(words) == 1 and words[0] not in known:
        for kinds in ["XC"], ["X", "C"], ["X"], ["C"]:
            parts = tuple(short.get((kind, key), "") for kind in kinds)
            if all(parts) and (key != _EXCHANGE_ALONE or kinds == ["X"]):
                return parts[0] if kinds in (["X"], ["C"]) else _spelled(parts[0]), parts
    else:
        kinds = ["X", "C"] if len(words) == 2 else [""] * len(words)
        pairs = zip(kinds, words, strict=True)
        parts = tuple(w if w in known else short.get((k, key_of(w)), "") for k, w in pairs if w)
        if parts and all(parts):
            return key_of(name) if pair else "+".join(parts), parts
    whole = [full for (kind, key), full in short.items() if kind == "XC" or (("C", key) in short)]
    names = {_spelled(full) for full in whole if full != "LDA_X"} | set(_PAIRS)
    nearest = difflib.get_close_matches(name.upper(), names, n=1)
    raise LookupError("Nor has libxc that name." + "".join(f" Did you mean {n}?" for n in nearest))


def short_name(parts: tuple[str, ...]) -> str:
    """What is left of each part's name without its family, as in ``B88+LYP``; one if they agree."""
    matches = filter(None, map(_FULL_NAME.fullmatch, parts))
    return "+".join(dict.fromkeys(key_of(match[2] or "LDA") for match in matches))


def key_of(name: str) -> str:
    """Without what people write in different ways."""
    return re.sub(r"[-_() ]", "", name.upper().replace("Ω", "W"))


def _by_short_name(known: Collection[str]) -> dict[tuple[str, str], str]:
    """Each full name by its kind and the rest of it. What two of them share stands for neither."""
    found: dict[tuple[str, str], list[str]] = {}
    for match in map(_FULL_NAME.fullmatch, known):
        if match and match[2]:
            found.setdefault((match[1], key_of(match[2])), []).append(match[0])
    unique = {short: full[0] for short, full in found.items() if len(full) == 1}
    return unique | {short: full for short, full in _PARTS.items() if full in known}


def _spelled(full: str) -> str:
    """As papers print it, more or less."""
    match = _FULL_NAME.fullmatch(full)
    assert match
    return re.sub("^(W(?=B97)|R(?=2?SCAN))", lambda m: m[0].lower(), match[2].replace("_", "-"))
