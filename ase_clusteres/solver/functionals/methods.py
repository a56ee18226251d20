"""From the name of a method, as a paper or another code writes it, to what is computed."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ase_clusteres.solver.functionals import built_in, libxc
from ase_clusteres.solver.functionals.dispersion import MODELS
from ase_clusteres.solver.functionals.libxc_names import key_of
from ase_clusteres.solver.functionals.model import Functional


class Method(NamedTuple):
    """A functional, with the model of dispersion that its ``name`` includes, if any."""

    name: str
    functional: Functional
    dispersion: str | None = None


class _Fit(NamedTuple):
    """A functional that was published together with a correction for dispersion."""

    parts: tuple[str, ...]
    model: str
    damping: str


_FITS = {
    "wB97X-D": _Fit(("HYB_GGA_XC_WB97X_D",), "chg", "wb97xd"),
    "wB97X-D3": _Fit(("HYB_GGA_XC_WB97X_D3",), "d3zero", "wb97x"),
    "CF22D": _Fit(("HYB_MGGA_X_CF22D", "MGGA_C_CF22D"), "d3zero", "cf22d"),
    "B97-D3(0)": _Fit(("GGA_XC_B97_D",), "d3zero", "b97d"),
    "B97-D3(BJ)": _Fit(("GGA_XC_B97_D",), "d3bj", "b97d"),
    "B97-D4": _Fit(("GGA_XC_B97_D",), "d4", "b97d"),
    # In these, the correction takes the place of VV10.
    "wB97X-D3(BJ)": _Fit(("HYB_GGA_XC_WB97X_V",), "d3bj", "wb97x"),
    "wB97X-D4": _Fit(("HYB_GGA_XC_WB97X_V",), "d4", "wb97x"),
    "wB97M-D3(BJ)": _Fit(("HYB_MGGA_XC_WB97M_V",), "d3bj", "wb97m"),
    "wB97M-D4": _Fit(("HYB_MGGA_XC_WB97M_V",), "d4", "wb97m"),
    "B97M-D3(BJ)": _Fit(("MGGA_XC_B97M_V",), "d3bj", "b97m"),
    "B97M-D4": _Fit(("MGGA_XC_B97M_V",), "d4", "b97m"),
}
_SPELLINGS = {
    "PBEPBE": "PBE",
    "B3LYPG": "B3LYP",
    "B3LYP/G": "B3LYP",
    "B3LYP*": built_in.name_with_share("B3LYP", 0.15),
    "LDA,PZ": "LDA",
    "LDA,PW": "PW92",
    "PWLDA": "PW92",
    "LDA,VWN": "VWN",
    "LDA,VWN5": "VWN",
    "SVWN5": "VWN",
    "WB97XD30": "wB97X-D3",
    "HYBGGAXCWB97XD": "wB97X-D",
    "HYBGGAXCWB97XD3": "wB97X-D3",
    "HYBMGGAXCF22D+MGGACCF22D": "CF22D",
}
"""Those of Gaussian, ORCA, PySCF and libxc for what is built in or fitted, by their keys."""
_WITH_DISPERSION = re.compile(r"(.+?)[-+/ ]?(D4|D3(?:[- (]?(?:BJ|0|zero)\)?)?)", re.IGNORECASE)


def functional(name: str) -> Functional:
    """That of the ``method`` of this name."""
    return method(str(name)).functional


@lru_cache(maxsize=256)
def method(name: str) -> Method:
    """The method of that name, in any letter case; or a ``ValueError`` that gives the cure."""
    spelled = _SPELLINGS.get(key_of(name).replace("ZERO", "0"), name.strip())
    if found := built_in.named(spelled):
        return Method(found.name, found)
    try:
        for fitted, fit in _FITS.items():
            if key_of(fitted) == key_of(spelled).replace("ZERO", "0"):
                whole = libxc.from_parts(fitted, fit.parts, built_in.PBE)
                alone = replace(whole, non_local=None, damping=fit.damping, fitted_with=fit.model)
                return Method(fitted, alone, fit.model)
        if joined := _WITH_DISPERSION.fullmatch(spelled):
            return _corrected(*joined.groups())
        found = libxc.functional(spelled, built_in.PBE)
    except LookupError as error:
        names = ", ".join(each.name for each in built_in.FUNCTIONALS)
        raise ValueError(f"unknown functional {name!r}; choose one of {names}. {error}") from None
    return Method(found.name, found)


def _corrected(stem: str, suffix: str) -> Method:
    model = re.sub(r"\W", "", suffix).lower().replace("d30", "d3zero")
    if model not in MODELS:
        raise ValueError(
            f"Codes differ in the damping that {stem}-D3 stands for. Give '{stem}-D3(BJ)', which "
            f"is the usual choice, or '{stem}-D3(0)'."
        )
    plain = method(stem)
    if plain.dispersion:
        raise ValueError(f"{plain.name} already includes a correction for dispersion.")
    return Method(f"{plain.name}-{MODELS[model]}", plain.functional, model)
