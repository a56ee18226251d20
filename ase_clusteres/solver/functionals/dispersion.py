"""Grimme's corrections for dispersion, from their makers' packages ``dftd3`` and ``dftd4``.

D3: J. Chem. Phys. 132, 154104 (2010), with Becke and Johnson's damping from J. Comput. Chem. 32,
1456 (2011), and no three-body term. D4: J. Chem. Phys. 150, 154122 (2019), with that term.
"""

from importlib import import_module
from types import ModuleType
from typing import Any

from ase_clusteres.solver.arrays import Array
from ase_clusteres.solver.functionals import damped_c6
from ase_clusteres.solver.functionals.model import Functional

MODELS = {"d3bj": "D3(BJ)", "d3zero": "D3(0)", "d4": "D4"}
"""Each parameter's value, and how papers write it."""
HEAVIEST = {"d3bj": 103, "d3zero": 103, "d4": 118, "chg": damped_c6.C6.size}
"""The last element that each model covers. That of ``damped_c6`` only comes with wB97X-D."""
_OTHER_NAMES = {
    "pbeh": "pbe0",
    "bhandhlyp": "bhlyp",
    "b3lyp5": "b3lyp",
    "b3p86": "b3p",
    "b88b95": "b1b95",
    "b88+lyp": "blyp",
    "b88+opb88": "bop",
    "b88+p86": "bp",
    "b88+pbe": "bpbe",
    "b88+pw91": "bpw",
    "optx+lyp": "olyp",
    "optx+pbe": "opbe",
    "pber+pbe": "revpbe",
    "rpbe+pbe": "rpbe",
    "tauhcth+hybtauhcth": "tauhcthhyb",
}
"""The packages' names, where they are not libxc's."""
_NOT_THE_SAME = {
    ("d3bj", "wb97x"): None,
    ("d3zero", "wb97x"): None,
    ("d4", "wb97x"): "wb97x-2008",
    ("d4", "b97"): None,
}
"""The packages list other functionals under these names: refits of wB97X, and B97-D."""


def check(model: str, xc: Functional, numbers: Array) -> None:
    """Raise ValueError, with the cure, unless this model suits the functional and the elements."""
    if numbers.max() > HEAVIEST[model]:
        cure = "wB97X-D3 or wB97X-D4" if model == "chg" else "dispersion='d4'"
        raise ValueError(
            f"This correction for dispersion ends at element {HEAVIEST[model]}, so it does not "
            f"cover element {numbers.max()}. Use {cure}."
        )
    if xc.non_local:
        raise ValueError(f"{xc.name} has dispersion in its non-local correlation. Add no more.")
    if model != "chg" and _damping(model, xc) is None:
        others = [repr(other) for other in MODELS if _damping(other, xc) is not None]
        cure = f"Use dispersion={' or '.join(others)}." if others else "Use another functional."
        raise ValueError(
            f"The package dft{model[:2]} has no damping parameters of {MODELS[model]} for "
            f"{xc.name}. {cure}"
        )


def energy_and_gradient(
    model: str, xc: Functional, numbers: Array, positions: Array, charge: float
) -> tuple[float, Array]:
    """In atomic units. Only D4 depends on the net charge."""
    check(model, xc, numbers)
    if model == "chg":
        return damped_c6.energy_and_gradient(numbers, positions)
    atoms = _package(model).DispersionModel(numbers, positions, *[charge] * (model == "d4"))
    found = atoms.get_dispersion(_damping(model, xc), grad=True)
    return float(found["energy"]), found["gradient"]


def _package(model: str) -> ModuleType:
    try:
        return import_module(f"dft{model[:2]}.interface")
    except ImportError:
        raise ValueError(
            f"{MODELS[model]} needs the extra: pip install 'ase-clusteres[dispersion]'"
        ) from None


def _damping(model: str, xc: Functional) -> Any:
    package, own = _package(model), (xc.damping or xc.name).lower()
    name = own if xc.fitted_with else _NOT_THE_SAME.get((model, own), _OTHER_NAMES.get(own, own))
    if name is None:
        return None
    try:
        if model == "d4":
            return package.DampingParam(method=name)
        kind = package.RationalDampingParam if model == "d3bj" else package.ZeroDampingParam
        return kind(method=name, atm=False)
    except RuntimeError:
        return None
