"""The systems on which the accuracy promise is checked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.cluster import Icosahedron
from ase.data import chemical_symbols, ground_state_magnetic_moments

from ase_clusteres.solver.pseudo.bundled import gth_valences
from benchmarks.shared.clusters import cubic_cluster, octahedron

MOLECULES = """
    H2 LiH BeH CH CH2_s3B1d CH2_s1A1d CH3 CH4 NH NH2 NH3 OH H2O HF SiH2_s1A1d SiH3 SiH4 PH2 PH3 SH2
    HCl Li2 LiF C2H2 C2H4 C2H6 CN HCN CO HCO H2CO CH3OH N2 NO O2 H2O2 F2 CO2 Si2 P2 S2 Cl2 NaCl SiO
    CS SO ClO CH3Cl SO2 BF3 AlCl3 C6H6
"""


@dataclass(frozen=True)
class Entry:
    name: str
    kind: str
    atoms: Atoms
    parameters: dict[str, Any] = field(default_factory=dict)


def entries() -> list[tuple[Entry, bool]]:
    """Each system, and whether it is held out. Every other one of each kind is."""
    kinds = (
        _atoms(),
        [Entry(n, "molecule", molecule(n)) for n in MOLECULES.split()],
        _ions(),
        _metals(),
    )
    return [(entry, index % 2 == 1) for kind in kinds for index, entry in enumerate(kind)]


def _atoms() -> list[Entry]:
    """They keep equal shares, so that every accuracy finds the same state of an open f level."""
    moments = np.nan_to_num(ground_state_magnetic_moments)
    return [
        Entry(symbol, "atom", Atoms(symbol, magmoms=[moments[number]]), {"open_shell": "shared"})
        for number, symbol in enumerate(chemical_symbols)
        if number and gth_valences(number, "pade")
    ]


def _tetrahedron(symbol: str, edge: float, center: str = "") -> Atoms:
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * edge / np.sqrt(8)
    return Atoms(f"{symbol}4", corners) + Atoms(center)


def _dimer(symbol: str, length: float, moment: float = 0) -> Atoms:
    return Atoms([symbol] * 2, [[0, 0, 0], [0, 0, length]], magmoms=[moment] * 2)


def _ions() -> list[Entry]:
    ions = [
        ("Li+", Atoms("Li"), 1, None),
        ("Ca2+", Atoms("Ca"), 2, None),
        ("H2+", _dimer("H", 1.06), 1, 1),
        ("NH4+", _tetrahedron("H", 1.68, "N"), 1, None),
        ("H2O+", molecule("H2O"), 1, 1),
        ("NO+", Atoms("NO", [[0, 0, 0], [0, 0, 1.06]]), 1, None),
        ("AlH4-", _tetrahedron("H", 2.68, "Al"), -1, None),
        ("BH4-", _tetrahedron("H", 2.02, "B"), -1, None),
        ("AlCl4-", _tetrahedron("Cl", 3.5, "Al"), -1, None),
        ("Al13-", Icosahedron("Al", 2, latticeconstant=3.8), -1, None),
    ]
    return [Entry(n, "ion", atoms, {"charge": q, "magmom": m}) for n, atoms, q, m in ions]


def _metals() -> list[Entry]:
    soft = {"pseudopotentials": {"Na": "gth-q1", "Mg": "gth-q2"}}
    return [
        Entry("Li6", "metal", octahedron("Li", 3.0), {"pseudopotentials": "ec"}),
        Entry("Na9", "metal", cubic_cluster("Na", "bcc", 1, 4.0), soft),
        Entry("Mg4", "metal", _tetrahedron("Mg", 3.05), soft),
        Entry("Al14", "metal", cubic_cluster("Al", "fcc", 1, 3.9)),
        Entry("Al13", "metal", Icosahedron("Al", 2, latticeconstant=3.8)),
        Entry("Fe2", "metal", _dimer("Fe", 2.0, 3)),
        Entry("Cu4", "metal", _tetrahedron("Cu", 2.35)),
        Entry("Pd4", "metal", _tetrahedron("Pd", 2.6)),
        Entry("Ag6", "metal", octahedron("Ag", 2.75)),
        Entry("Au13", "metal", Icosahedron("Au", 2, latticeconstant=3.9)),
    ]
