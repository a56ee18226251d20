"""What the files of earlier releases lack, or hold in another form."""

from ase_clusteres._restart.archive import Record
from ase_clusteres.solver.discretization.resolution import Resolution
from ase_clusteres.solver.system import System

PARAMETERS_BEFORE_THEY_EXISTED = {"open_shell": "shared"}
"""How a file that lacks these parameters was computed."""
CUT_CORES = (
    "holds a result of release 1 with a core correction, which may be wrong by 0.1 eV per atom and "
    "1 eV/Å. It is opened as it was stored. To compute it again, call calc.reset()."
)
_MISREAD_NAMES = {
    "B88": "GGA_X_B88+MGGA_C_B88",
    "CF22D": "MGGA_C_CF22D+HYB_MGGA_X_CF22D",
    "TAU-HCTH": "HYB_MGGA_X_TAU_HCTH+GGA_C_TAU_HCTH",
}
"""What release 2 computed under these names. Its CF22D had no dispersion, which the parts
in their usual order would bring in."""


def current_solution(record: Record, version: int) -> Record:
    """The ``solution`` of a file of this ``version``, as the present version would hold it."""
    if version >= 3:
        return record
    system = {"keeps_shares": True} | record["system"]
    system["functional"] = _MISREAD_NAMES.get(system["functional"], system["functional"])
    model, field = system.pop("dispersion", None), system.pop("electric_field")
    terms = ({"dispersion": {"model": model}} if model else {}) | {"field": {"vector": field}}
    return {"unbroken": None, "rides": False} | record | {"system": system | {"terms": terms}}


def ignored_info(header: Record) -> bool:
    """Whether a file was computed without the charge and spin in its atoms' ``info``."""
    return header["version"] == 1 or bool(header["info_ignored"])


def cuts_cores(resolution: Resolution, system: System) -> bool:
    """Whether it comes from release 1, which cut model cores at the density's wave number."""
    return not resolution.core_kmax and any(pseudo.core for pseudo in system.species)
