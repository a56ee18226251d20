"""Distorted molecules, radicals and clusters that between them hold every element of "oncv"."""

import numpy as np
from ase import Atoms
from ase.build import molecule

from benchmarks.shared.validation_set import Entry

_RATTLE = 0.05
"""In Å, for each coordinate. It leaves forces of about an eV/Å."""

# fmt: off
_FROM_G2 = (
    "H2O", "NH3", "CH3", "H2O2", "HCO", "SO2", "NO2", "CO2", "SiH4", "PH3", "CH3Cl", "H2CO",
    "CH3CH2OH", "O2", "LiF",
)
_DIATOMIC = {  # The bond, and the moment.
    "RbBr": (2.9, 0), "CsI": (3.3, 0), "SrO": (1.95, 0), "BaS": (2.5, 0), "ScF": (1.8, 0),
    "YCl": (2.4, 0), "LaF": (2.05, 0), "LuH": (1.9, 0), "ZrO": (1.7, 0), "HfO": (1.7, 0),
    "VO": (1.6, 3), "NbO": (1.7, 3), "TaN": (1.7, 0), "CrH": (1.65, 5), "MoC": (1.7, 2),
    "WO": (1.65, 2), "MnH": (1.7, 6), "TcH": (1.75, 6), "ReH": (1.8, 6), "RuC": (1.6, 0),
    "RhC": (1.6, 1), "OsC": (1.7, 2), "IrC": (1.7, 1), "PtC": (1.7, 0), "GaCl": (2.2, 0),
    "InBr": (2.55, 0), "TlF": (2.1, 0), "PbTe": (2.6, 0), "SnSe": (2.3, 0), "BiSb": (2.6, 0),
    "CuH": (1.5, 0), "CaH": (2.0, 1), "CdH": (1.8, 1), "AlAu": (2.35, 0), "BN": (1.3, 2),
}
_PROTONATED = {"He": 0.8, "Ne": 1.0, "Ar": 1.3, "Kr": 1.45, "Xe": 1.6, "Rn": 1.7}
_BENT = {  # The first atom is the apex: its two bonds, their angle, and the moment.
    "TiO2": (1.65, 1.65, 112, 0), "BeH2": (1.35, 1.35, 165, 0), "MgH2": (1.7, 1.7, 165, 0),
    "ZnH2": (1.55, 1.55, 165, 0), "HgH2": (1.65, 1.65, 165, 0), "GeH2": (1.6, 1.6, 92, 0),
    "AsH2": (1.55, 1.55, 91, 1), "PoH2": (1.75, 1.75, 90, 0), "FeH2": (1.6, 1.6, 110, 4),
    "CoH2": (1.5, 1.5, 100, 1), "CNiO": (1.68, 1.17, 165, 0), "OKH": (2.2, 0.97, 160, 0),
    "Na3": (3.2, 3.2, 80, 1), "Al3": (2.5, 2.5, 60, 1), "Au3": (2.6, 2.6, 70, 1),
    "PdAg2": (2.6, 2.6, 62, 0),
}
# fmt: on


def entries() -> list[tuple[Entry, bool]]:
    """Each system, and whether it is held out. Every third one is."""
    made = [Entry(name, "molecule", molecule(name)) for name in _FROM_G2]
    for name, (length, moment) in _DIATOMIC.items():
        atoms = Atoms(name, [[0, 0, 0], [0, 0, length]])
        made.append(Entry(name, "diatomic", atoms, {"magmom": moment or None}))
    for symbol, length in _PROTONATED.items():
        atoms = Atoms([symbol, "H"], [[0, 0, 0], [0, 0, length]])
        made.append(Entry(f"{symbol}H+", "ion", atoms, {"charge": 1}))
    for name, (first, second, angle, moment) in _BENT.items():
        across, along = second * np.sin(np.radians(angle)), second * np.cos(np.radians(angle))
        atoms = Atoms(name, [[0, 0, 0], [0, 0, first], [across, 0, along]])
        made.append(Entry(name, "triatomic", atoms, {"magmom": moment or None}))
    for seed, entry in enumerate(made):
        entry.atoms.rattle(_RATTLE, seed)
    return [(entry, index % 3 == 2) for index, entry in enumerate(made)]
