"""Grimme's corrections for dispersion, from their makers' packages ``dftd3`` and ``dftd4``.

D3: J. Chem. Phys. 132, 154104 (2010), with Becke and Johnson's damping from J. Comput. Chem. 32,
1456 (2011), and no three-body term. D4: J. Chem. Phys. 150, 154122 (2019), with that term.
"""

import re
from importlib import import_module
from types import ModuleType
from typing import Any

from ase_clusteres.solver.arrays import Array

MODELS = {"d3bj": "D3(BJ)", "d3zero": "D3(0)", "d4": "D4"}
"""Each parameter's value, and how papers write it."""
_OTHER_NAMES = {("d4", "wb97x"): "wb97x-2008"}
_NOT_THE_SAME = {("d3bj", "wb97x"), ("d3zero", "wb97x"), ("d4", "b97")}
"""The packages list other functionals under these names: refits of wB97X, and B97-D."""


def check(model: str, xc: str) -> None:
    """Raise ValueError, with the cure, unless this model can be used with the functional."""
    if _damping(model, xc) is None:
        others = [repr(other) for other in MODELS if _damping(other, xc) is not None]
        cure = f"Use dispersion={' or '.join(others)}." if others else "Use another functional."
        raise ValueError(f"No damping parameters of {MODELS[model]} are published for {xc}. {cure}")


def energy_and_gradient(
    model: str, xc: str, numbers: Array, positions: Array, charge: float
) -> tuple[float, Array]:
    """In atomic units. Only D4 depends on the net charge."""
    check(model, xc)
    atoms = _package(model).DispersionModel(numbers, positions, *[charge] * (model == "d4"))
    found = atoms.get_dispersion(_damping(model, xc), grad=True)
    return float(found["energy"]), found["gradient"]


def _package(model: str) -> ModuleType:
    try:
        return import_module(f"dft{model[:2]}.interface")
    except ImportError:
        raise ValueError(
            f"dispersion={model!r} needs the extra: pip install 'ase-clusteres[dispersion]'"
        ) from None


def _damping(model: str, xc: str) -> Any:
    package, name = _package(model), re.sub(r"^(hyb_)?m?gga_xc_|[-_]", "", xc.lower())
    if (model, name) in _NOT_THE_SAME:
        return None
    try:
        if model == "d4":
            return package.DampingParam(method=_OTHER_NAMES.get((model, name), name))
        kind = package.RationalDampingParam if model == "d3bj" else package.ZeroDampingParam
        return kind(method=name, atm=False)
    except RuntimeError:
        return None
